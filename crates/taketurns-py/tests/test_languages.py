"""A Rust, a C, a Python and a shell process at one gate.

Each program prints a line when its turn comes, and ends the turn when it reads one.
scripts/test-python.sh builds them and says where they are.
"""

import os
import pickle
import signal
import subprocess
import sys
from pathlib import Path

import pytest
from support import DEADLINE, eventually, until_waiting

import taketurns

PYTHON = """
import taketurns
with (lock := taketurns.Lock("g")):
    input("recovered\\n" if lock.recovered else "clean\\n")
"""
SHELL = 'if [ "$TAKETURNS_RECOVERED" ]; then echo recovered; else echo clean; fi; read -r _'
LANGUAGES = ["rust", "c", "python", "shell"]


@pytest.fixture
def queue(start):
    """Lines the programs up in the given order, and lets the first one in."""
    programs = Path(os.environ["TAKETURNS_TEST_PROGRAMS"])
    commands = {
        "rust": [programs / "hold-rust", "g"],
        "c": [programs / "hold-c", "g"],
        "python": [sys.executable, "-c", PYTHON],
        "shell": [programs / "taketurns", "run", "g", "-c", SHELL],
    }

    def queue(lock, first):
        processes = []
        with lock:
            for language in (LANGUAGES * 2)[LANGUAGES.index(first) :][:4]:
                processes.append(start(*commands[language], start_new_session=True))
                until_waiting(lock, len(processes))
        return processes

    return queue


def expect_turn(lock, process, behind, word):
    assert process.stdout.readline() == f"{word}\n"
    status = lock.status()
    assert [it["pid"] for it in status["holders"]] == [process.pid]
    assert [it["pid"] for it in status["waiters"]] == [it.pid for it in behind]


@pytest.mark.parametrize("first", LANGUAGES)
def test_they_are_served_in_order(queue, first):
    lock = taketurns.Lock("g")
    line = queue(lock, first)
    while line:
        process = line.pop(0)
        expect_turn(lock, process, line, "clean")
        process.stdin.write("\n")
        assert process.wait(DEADLINE) == 0


@pytest.mark.parametrize("first", LANGUAGES)
def test_killing_any_of_them_frees_its_turn(queue, first):
    lock = taketurns.Lock("g")
    line = queue(lock, first)
    for word in ["clean", "recovered", "recovered", "recovered"]:
        process = line.pop(0)
        expect_turn(lock, process, line, word)
        # The whole group: a shell command keeps the turn if only its wrapper dies.
        os.killpg(process.pid, signal.SIGKILL)
    eventually(lambda: lock.acquire(False))
    assert (lock.recovered, lock.status()["deaths"]) == (True, 4)
    lock.release()


@pytest.mark.parametrize("text", ["a b", "J2024.png"])
def test_a_message_from_the_shell_is_refused_and_kept(text):
    command = [Path(os.environ["TAKETURNS_TEST_PROGRAMS"]) / "taketurns", "queue"]
    subprocess.run([*command, "put", "q", text], check=True)
    with pytest.raises(pickle.UnpicklingError, match="not put by Python"):
        taketurns.Queue("q").get()
    assert subprocess.check_output([*command, "get", "-n", "q"], text=True).strip() == text

import multiprocessing
import subprocess
import sys

import pytest


@pytest.fixture(autouse=True)
def gates(tmp_path, monkeypatch):
    """Each test has a directory of gates to itself."""
    directory = tmp_path / "gates"
    monkeypatch.setenv("TAKETURNS_DIR", str(directory))
    return directory


@pytest.fixture
def start():
    """Starts a program with pipes for its input and output, and ends it after the test."""
    started = []

    def start(*command, **options):
        pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True, "bufsize": 1}
        started.append(subprocess.Popen(command, **pipes, **options))
        return started[-1]

    yield start
    for process in started:
        with process:
            process.kill()


@pytest.fixture
def script(start):
    """Starts Python on some text, with `taketurns` imported."""
    return lambda text: start(sys.executable, "-uc", f"import taketurns\n{text}")


@pytest.fixture
def holder(script):
    """Starts a process that holds the lock that an expression makes, until it reads a line."""

    def holder(expression):
        process = script(f"with taketurns.{expression}: print('in'); input()")
        assert process.stdout.readline() == "in\n"
        return process

    return holder


@pytest.fixture(params=["fork", "spawn", "forkserver"])
def context(request):
    return multiprocessing.get_context(request.param)

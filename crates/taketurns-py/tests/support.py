import asyncio
import importlib
import os
import subprocess
import sys
import time
import traceback
from concurrent.futures import ThreadPoolExecutor

import pytest

DEADLINE = int(os.environ.get("TAKETURNS_TEST_DEADLINE", "60"))

# Where files go: in memory if the system has such a place.
SCRATCH = "/dev/shm" if sys.platform == "linux" else "/private/tmp"

needs_proc = pytest.mark.skipif(sys.platform != "linux", reason="macOS has no /proc")
needs_root = pytest.mark.skipif(os.geteuid() != 0, reason="changing account needs root")


def skip(what):
    """Skips for lack of `what`. In CI on Linux, fails instead."""
    assert "CI" not in os.environ or sys.platform != "linux", f"CI must provide {what}"
    pytest.skip(f"needs {what}")


def cpython_tests(name):
    """A module of CPython's own tests, or None if there is none.

    conda-forge's Pythons have only their helpers, so TAKETURNS_TEST_CPYTHON may name the `test`
    directory of another.
    """
    try:
        import test.support.threading_helper

        if borrowed := os.environ.get("TAKETURNS_TEST_CPYTHON"):
            test.__path__.append(borrowed)
            # Python 3.10's helpers lack these.
            vars(test.support).setdefault("has_fork_support", True)
            vars(test.support).setdefault("sleeping_retry", retries)
            vars(test.support.threading_helper).setdefault("requires_working_threading", dict)
        return importlib.import_module(f"test.{name}")
    except ImportError:
        return None


def retries(*_, **__):
    deadline = time.monotonic() + DEADLINE
    while True:
        yield
        assert time.monotonic() < deadline, "the condition never came true"
        time.sleep(0.002)


def eventually(condition):
    next(True for _ in retries() if condition())


def waiting(lock):
    return len(lock.status()["waiters"])


def until_waiting(lock, count):
    eventually(lambda: waiting(lock) == count)


async def until_tasks_wait(lock, count):
    await asyncio.to_thread(until_waiting, lock, count)


def is_idle(lock):
    status = lock.status()
    return not status["holders"] and not status["waiters"]


def in_thread(call, *arguments):
    with ThreadPoolExecutor(1) as pool:
        return pool.submit(call, *arguments).result(DEADLINE)


def in_fork(call):
    if (child := os.fork()) == 0:
        try:
            call()
            os._exit(0)
        except BaseException:
            traceback.print_exc()
        finally:
            os._exit(1)
    assert os.waitpid(child, 0)[1] == 0


def is_asleep(process):
    state = subprocess.check_output(["ps", "-o", "state=", "-p", str(process.pid)], text=True)
    return state.strip().startswith("S")


def kill(process):
    process.kill()
    process.wait()


def others_can_enter(name):
    """Whether a new process's try succeeds."""
    text = """
import sys, taketurns
if (lock := taketurns.Lock(sys.argv[1])).acquire(False):
    lock.release()
    print("in")
"""
    return subprocess.check_output([sys.executable, "-c", text, name], timeout=DEADLINE) != b""

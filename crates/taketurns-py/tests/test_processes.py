"""Pools, forks, signals and the end of the interpreter."""

import os
import signal
import sys
import threading
import time

import pytest
from support import DEADLINE, eventually, in_fork, is_idle, needs_proc, until_waiting, waiting

from taketurns import Lock, RLock, RWLock, Semaphore

MAKERS = [Lock, RLock, Semaphore, lambda: RWLock().read()]


def hold_for_good(lock):
    with lock:
        time.sleep(10 * DEADLINE)


def count(lock, path):
    with lock:
        path.write_text(str(int(path.read_text()) + 1))
        if recovered := lock.recovered:
            lock.mark_repaired()
        return recovered


@pytest.mark.parametrize(
    ("make", "reports"),
    [(Lock, 1), (lambda: RLock("named"), 1), (lambda: Semaphore(value=1), 0)],
    ids=["Lock", "RLock", "Semaphore"],
)
def test_a_pool_keeps_working_after_a_worker_is_killed_holding(context, make, reports, tmp_path):
    lock, total = make(), tmp_path / "total"
    total.write_text("0")
    with context.Pool(3) as pool:
        pool.apply_async(hold_for_good, [lock])
        eventually(lock.locked)
        results = pool.starmap_async(count, [(lock, total)] * 60, chunksize=1)
        until_waiting(lock, 2)
        os.kill(lock.status()["holders"][0]["pid"], signal.SIGKILL)
        assert sum(results.get(DEADLINE)) == reports
    assert (total.read_text(), lock.status()["deaths"]) == ("60", 1)


def test_a_process_takes_a_lock_as_an_argument(context, tmp_path):
    lock, total = Lock(), tmp_path / "total"
    total.write_text("0")
    process = context.Process(target=count, args=(lock, total))
    with lock:
        process.start()
        until_waiting(lock, 1)
        assert total.read_text() == "0"
    process.join(DEADLINE)
    assert (process.exitcode, total.read_text()) == (0, "1")


@pytest.mark.parametrize("make", MAKERS)
def test_a_forked_child_holds_nothing(make):
    lock = make()

    def child():
        with pytest.raises((RuntimeError, ValueError)):
            lock.release()
        assert not RLock(lock.name).acquire(False)
        lock.__exit__(None, None, None)  # The inherited block ends quietly,
        with pytest.raises((RuntimeError, ValueError)):
            lock.__exit__(None, None, None)  # once.
        lock.close()

    with lock:
        in_fork(child)
        assert [it["pid"] for it in lock.status()["holders"]] == [os.getpid()]
        assert os.path.exists(lock.path)


def test_forking_beside_busy_threads_gives_a_working_lock():
    lock, done = RLock(), threading.Event()

    def visit():
        with lock, RLock(lock.name):
            assert [it["pid"] for it in lock.status()["holders"]] == [os.getpid()]

    def churn():
        while not done.is_set():
            visit()

    threads = [threading.Thread(target=churn) for _ in range(3)]
    for thread in threads:
        thread.start()
    try:
        for _ in range(30):
            in_fork(visit)
    finally:
        done.set()
        for thread in threads:
            thread.join()


@pytest.mark.parametrize(
    "wait",
    ["lock.acquire()", "lock.acquire(timeout=600)", "with lock: pass", "asyncio.run(wait())"],
)
def test_one_ctrl_c_leaves_the_line(script, wait):
    lock = Lock("g")
    with lock:
        process = script(f"""
import asyncio, signal
signal.signal(signal.SIGINT, signal.default_int_handler)
lock = taketurns.Lock("g")
async def wait():
    async with lock: pass
try:
    {wait}
except KeyboardInterrupt:
    input("interrupted\\n")
""")
        until_waiting(lock, 1)
        process.send_signal(signal.SIGINT)
        assert process.stdout.readline() == "interrupted\n"
        assert (waiting(lock), process.poll()) == (0, None)


def test_handled_signals_neither_end_a_wait_nor_lose_its_place(script):
    lock = Lock("g")
    text = """
import signal
signal.signal(signal.SIGUSR1, lambda *_: print("handled"))
with taketurns.Lock("g"): print("in")
"""
    with lock:
        first = script(text)
        until_waiting(lock, 1)
        second = script(text)
        until_waiting(lock, 2)
        for _ in range(3):
            first.send_signal(signal.SIGUSR1)
            assert first.stdout.readline() == "handled\n"
        assert [it["pid"] for it in lock.status()["waiters"]] == [first.pid, second.pid]
    assert first.stdout.readline() == second.stdout.readline() == "in\n"


@pytest.mark.parametrize("work", ["block", "lambda: asyncio.run(wait())"])
def test_the_interpreter_can_end_under_waiting_threads(script, work):
    lock = Semaphore("g", 1)
    with lock:
        process = script(f"""
import asyncio, threading
lock = taketurns.Semaphore("g")
def block():
    while True:
        with lock: pass
async def wait():
    while True:
        async with lock: await asyncio.sleep(0)
for _ in range(4):
    threading.Thread(target={work}, daemon=True).start()
input()
""")
        until_waiting(lock, 4)
        process.stdin.write("\n")
    assert process.wait(DEADLINE) == 0
    assert is_idle(lock)


@needs_proc
@pytest.mark.parametrize(
    "wait", ["lock.acquire", "lambda **it: asyncio.run(lock.acquire_async(**it))"]
)
def test_fork_warns_of_the_programs_threads_and_not_of_ours(run, wait):
    text = f"""
    import asyncio, os, taketurns, threading, warnings
    def fork():
        if os.fork() == 0: os._exit(0)
        os.wait()
        print(len(caught))
    lock = taketurns.Lock("g")
    while len(os.listdir("/proc/self/task")) == 1: ({wait})(timeout=0.1)
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        fork()
        threading.Thread(target=threading.Event().wait, daemon=True).start()
        fork()
    """
    with Lock("g"):
        # Earlier versions never warn. `scripts/check.sh pythons` runs this on a later one.
        assert run(text) == ("0\n1\n" if sys.version_info >= (3, 12) else "0\n0\n")

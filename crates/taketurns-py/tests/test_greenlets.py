"""gevent, eventlet and bare greenlets. Each test is a program, since a hub lasts for good."""

import pytest
from support import kill, until_waiting

from taketurns import Lock

EVENTLET = """
import warnings
warnings.filterwarnings("ignore", "(?s).*Eventlet is deprecated")
import eventlet
{}
from eventlet import Timeout, sleep, spawn
def join(it): return it.wait()
"""
GEVENT = """
{}
from gevent import Timeout, sleep, spawn
def join(it): return it.get()
"""
PATCH = "from gevent import monkey; monkey.patch_all()"
HUBS = {
    "gevent": GEVENT.format(""),
    "gevent patched": GEVENT.format(PATCH),
    "gevent patched late": GEVENT.format(f"import taketurns; {PATCH}"),
    "eventlet": EVENTLET.format(""),
    "eventlet patched": EVENTLET.format("eventlet.monkey_patch()"),
}
HELPERS = """
from taketurns import *
def waiting(lock): return len(lock.status()["waiters"])
def until_waiting(lock, count):
    while waiting(lock) != count: sleep(0.001)
"""


@pytest.fixture(params=HUBS)
def hub(request):
    return HUBS[request.param] + HELPERS


@pytest.mark.parametrize(
    "make", ["Lock()", "RLock()", "Semaphore(value=1)", "RWLock()"], ids=lambda it: it[:5]
)
def test_five_greenlets_take_turns_in_order(run, hub, make):
    text = f"""
    lock, log = {make}, []
    def visit(name):
        with lock:
            log.append(name)
            sleep(0.002)
            log.append(name)
    with lock:
        greenlets = [spawn(visit, name) for name in range(5)]
        sleep(0.01)
    for it in greenlets: join(it)
    print(*log)
    """
    assert run(hub, text) == "0 0 1 1 2 2 3 3 4 4\n"


def test_an_rlock_belongs_to_its_greenlet(run, hub):
    text = """
    lock = RLock()
    def stranger():
        print(lock.acquire(False), lock.acquire(timeout=0.01))
        try: lock.release()
        except RuntimeError: print("refused")
    def owner():
        with lock, lock, lock.turn():
            join(spawn(stranger))
    join(spawn(owner))
    print(lock.locked())
    """
    assert run(hub, text) == "False False\nrefused\nFalse\n"


def test_a_greenlet_that_is_killed_or_timed_out_leaves_the_line(run, hub):
    text = """
    lock = RWLock()
    with lock:
        victim = spawn(lock.read().acquire)
        until_waiting(lock, 1)
        victim.kill()
        until_waiting(lock, 0)
        try:
            with Timeout(0.01), lock.turn(): print("in")
        except Timeout as kept:
            print(waiting(lock))
    print(lock.locked())
    """
    assert run(hub, text) == "0\nFalse\n"


def test_greenlets_run_while_one_waits_for_a_process_that_dies(script, holder, hub):
    process = holder("Lock('g')")
    waiter = script(f"""{hub}
lock = Lock("g")
spawn(lambda: (until_waiting(lock, 1), print("running")))
with lock: print(lock.recovered)
""")
    assert waiter.stdout.readline() == "running\n"
    kill(process)
    assert waiter.stdout.readline() == "True\n"


def test_a_child_forked_beside_a_waiting_greenlet_takes_none_of_its_wakeups(script):
    with (lock := Lock("g")):
        parent = script(f"""{HUBS["gevent patched"]}{HELPERS}
import os, sys
lock = Lock("g")
def visit():
    try:
        with lock: print("parent" if os.getpid() == pid else "child")
    except ValueError: pass  # The child's copy of the greenlet has no place.
pid, inherited = os.getpid(), spawn(visit)
until_waiting(lock, 1)
if os.fork() == 0:
    visit()
    os._exit(0)
join(inherited)
os.wait()
""")
        until_waiting(lock, 2)
    assert sorted(parent.stdout) == ["child\n", "parent\n"]


def test_a_real_thread_and_greenlets_exclude_each_other(run):
    text = """
    import threading, time
    lock, inside, peaks = RLock(), [], []
    def work(pause):
        for _ in range(50):
            with lock:
                inside.append(None)
                pause(0.0001)
                peaks.append(len(inside))
                inside.pop()
    thread = threading.Thread(target=work, args=[time.sleep])
    thread.start()
    for it in [spawn(work, sleep) for _ in range(3)]: join(it)
    thread.join()
    print(len(peaks), max(peaks))
    """
    assert run(HUBS["gevent"] + HELPERS, text) == "200 1\n"


@pytest.mark.parametrize("make", ["Lock", "RLock"])
def test_without_a_hub_a_wait_for_another_greenlet_is_refused(run, make):
    text = f"""
    import greenlet, taketurns
    lock = taketurns.{make}()
    def second():
        try:
            with lock: print("two holders")
        except RuntimeError as error:
            print("deadlock" in str(error))
    with lock:
        greenlet.greenlet(second).switch()
    """
    assert run(text) == "True\n"


def test_a_bare_greenlet_inside_a_task_is_part_of_that_task(run):
    text = """
    import asyncio, greenlet, taketurns
    lock = taketurns.RLock()
    def call():
        with lock: print("in")
    async def main():
        async with lock:
            greenlet.greenlet(call).switch()
    asyncio.run(main())
    """
    assert run(text) == "in\n"

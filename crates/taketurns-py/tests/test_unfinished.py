"""Which ways of leaving a block set `recovered`."""

import asyncio
import contextlib
import signal
import sys

import pytest
from support import DEADLINE, is_idle

from taketurns import Lock, RLock, RWLock, Semaphore

ENDINGS = [
    (KeyboardInterrupt(), True),
    (SystemExit(1), True),
    (SystemExit("no space"), True),
    (SystemExit(), False),
    (SystemExit(0), False),
    (ValueError(), False),
    (GeneratorExit(), False),
    (asyncio.CancelledError(), False),
]
if sys.version_info >= (3, 11):
    ENDINGS.append((BaseExceptionGroup("", [ValueError(), KeyboardInterrupt()]), True))  # noqa: F821
    ENDINGS.append((BaseExceptionGroup("", [SystemExit(0)]), False))  # noqa: F821


@pytest.mark.parametrize("make", [Lock, RLock, RWLock])
@pytest.mark.parametrize("block", [lambda it: it, lambda it: it.turn()], ids=["lock", "turn"])
@pytest.mark.parametrize(("error", "recovered"), ENDINGS, ids=repr)
def test_only_an_interrupt_or_a_failing_exit_does(make, block, error, recovered):
    lock = make()
    with pytest.raises(type(error)), block(lock):
        raise error
    assert (lock.recovered, is_idle(lock)) == (recovered, True)


@pytest.mark.parametrize("make", [Semaphore, lambda: RWLock().read()])
def test_a_turn_that_is_not_exclusive_never_does(make):
    lock = make()
    with pytest.raises(KeyboardInterrupt), lock:
        raise KeyboardInterrupt
    assert (lock.recovered, is_idle(lock)) == (False, True)


@pytest.mark.parametrize("repair", [False, True])
def test_an_inner_block_of_an_rlock_does_until_it_is_repaired(repair):
    with (lock := RLock()):
        with contextlib.suppress(KeyboardInterrupt), lock:
            raise KeyboardInterrupt
        assert (lock.locked(), lock.recovered) == (True, True)
        if repair:
            lock.mark_repaired()
    assert lock.recovered != repair


# Their sleeps are short, since CPython sleeps through a signal that comes just before the call.
PROGRAMS = {
    "thread": """
with lock:
    print('in')
    while True: time.sleep(0.05)
""",
    "asyncio": "asyncio.run(work(asyncio))",
    "asyncio, other task": """
async def main():
    task = asyncio.create_task(work(asyncio))
    await asyncio.sleep(600)
asyncio.run(main())
""",
    "trio": "import trio; trio.run(work, trio)",
    "trio, other task": """
import trio
async def main():
    async with trio.open_nursery() as nursery:
        nursery.start_soon(work, trio)
trio.run(main)
""",
    "gevent": """
import gevent
with lock:
    print('in')
    while True: gevent.sleep(0.05)
""",
}


@pytest.mark.parametrize(
    ("program", "number"),
    [(it, signal.SIGINT) for it in PROGRAMS]
    + [(it, signal.SIGABRT) for it in ["thread", "asyncio", "gevent"]],
)
def test_a_signal_inside_a_block_is_reported_to_the_next_holder(script, program, number):
    """gunicorn ends a stuck worker by SIGABRT, whose handler calls `sys.exit(1)`."""
    process = script(f"""
import asyncio, os, signal, sys, time
os.dup2(os.open(os.devnull, os.O_WRONLY), 2)
signal.signal(signal.SIGINT, signal.default_int_handler)
signal.signal(signal.SIGABRT, lambda *_: sys.exit(1))
lock = taketurns.Lock("g")
async def work(loop):
    async with lock:
        print("in")
        while True: await loop.sleep(0.05)
{PROGRAMS[program]}
""")
    assert process.stdout.readline() == "in\n"
    process.send_signal(number)
    assert process.wait(DEADLINE) != 0
    with (lock := Lock("g")):
        assert lock.recovered

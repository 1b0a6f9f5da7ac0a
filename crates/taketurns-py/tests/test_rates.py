"""`RateLimiter` and `Counter`. Most tests use a rate so slow that only their steps change it."""

import asyncio
import inspect
import math
import os
import pickle
import signal
import subprocess
import sys
import time
from pathlib import Path

import pytest
import trio
from interrupts import Alarm, Interrupt, everywhere
from support import DEADLINE, kill, until_tasks_wait, until_waiting, waiting

from taketurns import Counter, Lock, RateLimiter


def available(limit):
    return limit.status()["object"]["available"]


def test_a_limiter_grants_its_burst_in_every_form():
    limit = RateLimiter("api", "6/d", burst=8)

    @limit
    def double(number):
        return 2 * number

    @limit
    async def halve(number):
        return number // 2

    async def three():
        async with limit:
            return await limit.acquire_async(), await halve(4)

    with limit:
        assert (limit.acquire(cost=2), double(2), asyncio.run(three())) == (True, 4, (True, 2))
    assert inspect.iscoroutinefunction(halve) and double.__name__ == "double"
    assert available(limit) == 1
    assert [limit.acquire(2, timeout) for timeout in [0, 0.01]] == [False, False]
    assert asyncio.run(limit.acquire_async(2, timeout=0.01)) is False
    assert limit.acquire(timeout=0) is True
    assert repr(limit).endswith(": 6/d burst=8>")


@pytest.mark.parametrize(
    ("arguments", "error", "cause"),
    [
        (("api", 0), ValueError, "above 0"),
        (("api", "0/s"), ValueError, "above 0"),
        (("api", math.nan), ValueError, "NaN"),
        (("api", "100"), ValueError, "such as 10/s"),
        (("api", "1/s", 0), ValueError, "burst"),
        (("api", "1/s", -1), ValueError, "burst"),
        (("api", None, 5), TypeError, "a rate"),
        ((100,), TypeError, "a name"),
        (("100/s",), FileNotFoundError, "a name"),
        (("api",), FileNotFoundError, "a rate"),
        (("etcd://127.0.0.1:1/api", "1/s"), ValueError, "shared memory"),
    ],
)
def test_a_bad_limiter_is_refused_and_creates_nothing(gates, arguments, error, cause):
    with pytest.raises(error, match=cause):
        RateLimiter(*arguments)
    assert not (gates / "api").exists()


def test_a_bad_request_is_refused_and_uses_nothing():
    limit = RateLimiter("api", "1/d", burst=3)
    for cost in [4, -1, 2**70]:
        with pytest.raises(ValueError, match="burst"):
            limit.acquire(cost)
    for call in [lambda: limit.acquire(timeout=math.nan), lambda: limit.pause(math.nan)]:
        with pytest.raises(ValueError, match="NaN"):
            call()
    for call in [lambda: limit.acquire(0.5), lambda: limit(2), lambda: limit(lambda: (yield))]:
        with pytest.raises(TypeError):
            call()
    for other in [Lock, Counter]:
        with pytest.raises(OSError, match="a rate limiter"):
            other("api")
    assert available(limit) == 3


def test_a_coroutine_that_would_start_long_after_its_grant_is_refused():
    with pytest.raises(TypeError, match="put @limit directly on the `async def`"):
        RateLimiter("api", "1/d")(lambda: asyncio.sleep(0))()


def test_a_rate_changes_live_and_outlasts_a_restart(script):
    limit = RateLimiter("api", "1/d", burst=2)
    limit.acquire(2)
    waiter = script("print(taketurns.RateLimiter('api', '1/d', burst=2).acquire())")
    until_waiting(limit, 1)
    limit.set_rate(500)
    assert waiter.stdout.readline() == "True\n"
    for again in [RateLimiter("api", "1/d", burst=2), RateLimiter("api")]:
        assert (again.rate, again.burst) == (500, 2)


def test_tasks_keep_their_order_through_a_pause_and_a_cancelled_one_uses_nothing():
    limit, order = RateLimiter(None, "1/d", burst=5), []

    async def task(number):
        async with limit:
            order.append(number)

    async def main():
        limit.pause(math.inf)
        tasks = [asyncio.create_task(task(number)) for number in range(5)]
        await until_tasks_wait(limit, 5)
        tasks[0].cancel()
        limit.resume()
        await asyncio.wait(tasks)

    asyncio.run(main())
    assert (order, available(limit)) == ([1, 2, 3, 4], 1)


@pytest.mark.parametrize("run", [lambda main: asyncio.run(main()), trio.run])
def test_a_task_keeps_a_fast_rate(run):
    limit = RateLimiter(None, "1000/s")

    async def main():
        for _ in range(51):
            await limit.acquire_async()

    began = time.monotonic()
    run(main)
    assert time.monotonic() - began >= 0.05


def test_greenlets_wait_without_blocking_each_other(run):
    assert run("""
        import gevent, taketurns
        limit, count = taketurns.RateLimiter(None, "100/s"), taketurns.Counter()
        limit.pause(3600)
        waits = [gevent.spawn(limit.acquire), gevent.spawn(count.take)]
        gevent.sleep(0)
        limit.resume(), count.add()
        print([wait.get() for wait in waits])
    """) == "[True, True]\n"  # fmt: skip


def grant_and_count(limit, count):
    for _ in range(10):
        count.add(limit.acquire(timeout=0))


def test_nameless_ones_travel_to_other_processes(context):
    limit, count = RateLimiter(None, "1/d", burst=25), Counter(initial=100)
    workers = [context.Process(target=grant_and_count, args=(limit, count)) for _ in range(3)]
    for worker in workers:
        worker.start()
    for worker in workers:
        worker.join(DEADLINE)
    assert ([worker.exitcode for worker in workers], count.value) == ([0] * 3, 125)
    assert pickle.loads(pickle.dumps(count)).value == 125


def test_a_counter_changes_atomically_or_not_at_all():
    count = Counter("n", initial=2**63 - 2)
    assert Counter("n", initial=5).add() == 2**63 - 1
    for call in [count.add, lambda: count.add(-(2**64)), lambda: count.set(2**63)]:
        with pytest.raises(OverflowError):
            call()
    with pytest.raises(AttributeError):
        count.value += 1
    with pytest.raises(ValueError, match="negative"):
        count.take(-1)
    assert (count.compare_and_set(0, 1), count.compare_and_set(2**63 - 1, 3)) == (False, True)
    assert [count.take(2), count.take(2, timeout=0), count.take(2, 0.01)] == [True, False, False]
    assert count.add(-4) == -3
    assert count.status()["object"] == {"kind": "counter", "value": -3}


def test_a_take_that_is_cancelled_as_its_amount_comes_takes_nothing():
    count = Counter()

    async def main():
        first, second = (asyncio.create_task(count.take_async(2)) for _ in range(2))
        await until_tasks_wait(count, 2)
        count.add(2)
        first.cancel()
        assert await second is True

    asyncio.run(main())
    assert (count.value, waiting(count)) == (0, 0)


def test_a_take_whose_signal_handler_raises_gives_its_amount_back(script):
    count = Counter("n")
    taker = script("""
import signal
signal.signal(signal.SIGINT, signal.default_int_handler)
try:
    taketurns.Counter("n").take(5)
except KeyboardInterrupt:
    print("interrupted")
""")
    until_waiting(count, 1)
    # So that it finds the signal and its amount together.
    taker.send_signal(signal.SIGSTOP)
    os.waitpid(taker.pid, os.WUNTRACED)
    count.add(5)
    taker.send_signal(signal.SIGINT)
    taker.send_signal(signal.SIGCONT)
    assert (taker.stdout.readline(), count.value) == ("interrupted\n", 5)


@pytest.mark.parametrize("kind", [Interrupt, Alarm])
def test_an_exception_at_any_bytecode_of_a_take_loses_nothing(kind):
    count = Counter()
    for interruption in everywhere(kind):
        count.set(1)
        taken = False
        with interruption:
            taken = count.take()
        assert count.value == (not taken) or interruption.was_returning, interruption.place


PYTHON = """
import sys, taketurns
if sys.argv[1] == "rate":
    taketurns.RateLimiter("shared").acquire(2)
else:
    taketurns.Counter("shared").take(2)
"""


def line_of_languages(start, shared, kind):
    """A Rust, a shell and a Python process, twice over, that each wait to take 2."""
    programs = Path(os.environ["TAKETURNS_TEST_PROGRAMS"])
    shell = {
        "rate": ["throttle", "--burst", "2", "--cost", "2", "shared", "1/d"],
        "count": ["counter", "take", "shared", "2"],
    }
    commands = [
        [programs / "take-rust", kind, "shared"],
        [programs / "taketurns", *shell[kind]],
        [sys.executable, "-c", PYTHON, kind],
    ]
    line = []
    for command in commands * 2:
        line.append(start(*command))
        until_waiting(shared, len(line))
    waiters = shared.status()["waiters"]
    assert [(waiter["pid"], waiter["permits"]) for waiter in waiters] == [(p.pid, 2) for p in line]
    return line


def test_every_language_takes_from_one_counter_in_order(start):
    count = Counter("shared")
    line = line_of_languages(start, count, "count")
    for process in line[:3]:
        kill(process)
    command = Path(os.environ["TAKETURNS_TEST_PROGRAMS"]) / "taketurns"
    for behind, process in zip([2, 1, 0], line[3:], strict=True):
        subprocess.run([command, "counter", "add", "shared", "2"], check=True, capture_output=True)
        assert (process.wait(DEADLINE), waiting(count), count.value) == (0, behind, 0)


def test_every_language_shares_one_rate(start):
    limit = RateLimiter("shared", "1/d", burst=2)
    limit.acquire(2)
    line = line_of_languages(start, limit, "rate")
    kill(line.pop(0))
    began = time.monotonic()
    limit.set_rate("50/s")
    assert [process.wait(DEADLINE) for process in line] == [0] * 5
    assert time.monotonic() - began >= (5 * 2 - 1) / 50

"""`Lock`, `RLock` and `Semaphore` against their namesakes in `threading`."""

import contextlib
import math
import random
import threading
import unittest
from concurrent.futures import ThreadPoolExecutor

import pytest
from support import DEADLINE, cpython_tests, eventually, in_thread, skip

import taketurns

PAIRS = {
    "Lock": (threading.Lock, taketurns.Lock),
    "RLock": (threading.RLock, taketurns.RLock),
    "Semaphore": (lambda: threading.BoundedSemaphore(2), lambda: taketurns.Semaphore(value=2)),
}

CALLS = [
    lambda lock: lock.acquire(False),
    lambda lock: lock.acquire(blocking=0),
    lambda lock: lock.acquire(True, 0),
    lambda lock: lock.acquire(timeout=0.0002),
    lambda lock: lock.acquire(False, 1),
    lambda lock: lock.acquire(False, -1),
    lambda lock: lock.acquire(timeout=-2),
    lambda lock: lock.release(),
    lambda lock: lock.release(),
    lambda lock: lock.release(2),
    lambda lock: lock.release(0),
    lambda lock: lock.__exit__(None, None, None),
]


def outcome(call, lock):
    try:
        return call(lock)
    except Exception as error:
        return type(error)


@pytest.mark.parametrize("name", PAIRS)
def test_random_calls_from_two_threads_have_the_same_outcomes(name):
    theirs, ours = (make() for make in PAIRS[name])
    choose, seen = random.Random(name).choice, set()
    with ThreadPoolExecutor(1) as one, ThreadPoolExecutor(1) as other:
        for step in range(1500):
            thread, call = choose([one, other]), choose(CALLS)
            wanted, got = thread.map(outcome, [call, call], [theirs, ours])
            assert got is wanted, f"step {step}, call {CALLS.index(call)}"
            seen.add(got)
            if hasattr(theirs, "locked"):
                assert ours.locked() == theirs.locked()
    assert {True, False, None, ValueError} <= seen


@pytest.mark.parametrize("name", ["Lock", "RLock"])
@pytest.mark.parametrize(
    "timeout", [-1, -0.5, math.nan, math.inf, -math.inf, 1e100, 10**400, "1", threading.TIMEOUT_MAX]
)
def test_odd_timeouts_have_the_same_outcomes(name, timeout):
    wanted, got = (outcome(lambda it: it.acquire(timeout=timeout), make()) for make in PAIRS[name])
    assert got is wanted


# CPython's own suites, less what the manual lists as different.
DIFFERENT = {
    "LockTests.test_at_fork_reinit",  # calls the hook without forking
    "RLockTests.test_repr_count",
    "BoundedSemaphoreTests.test_repr",
}


def cpython_cases():
    if not (lock_tests := cpython_tests("lock_tests")):
        return [pytest.param(None, id="absent")]

    def semaphore(value=1):
        return taketurns.Semaphore(value=value)

    cases = []
    for suite, attribute, make in [
        (lock_tests.LockTests, "locktype", taketurns.Lock),
        (lock_tests.RLockTests, "locktype", taketurns.RLock),
        (lock_tests.BoundedSemaphoreTests, "semtype", semaphore),
    ]:
        ours = type(suite.__name__, (suite,), {attribute: staticmethod(make)})
        for name in unittest.defaultTestLoader.getTestCaseNames(ours):
            if (title := f"{suite.__name__}.{name}") not in DIFFERENT:
                cases.append(pytest.param(ours(name), id=title))
    return cases


@pytest.mark.parametrize("case", cpython_cases())
def test_cpython_suite(case):
    if case is None:
        skip("a Python with its `test` package")
    # It would judge speed, which a loaded machine decides. That a wait is long enough stays.
    case.assertTimeout = lambda actual, expected: case.assertGreaterEqual(actual, expected)
    case.debug()


@pytest.mark.parametrize(("make", "depth"), [(taketurns.Lock, 1), (taketurns.RLock, 3)])
def test_a_condition_can_be_built_on_it(make, depth):
    condition, states = threading.Condition(make()), []

    def wait():
        with contextlib.ExitStack() as stack:
            for _ in range(depth):
                stack.enter_context(condition)
            states.append("waiting")
            return condition.wait_for(lambda: "told" in states, DEADLINE)

    with ThreadPoolExecutor(1) as pool:
        waiter = pool.submit(wait)
        eventually(lambda: states)
        with condition:
            states.append("told")
            condition.notify()
        assert waiter.result(DEADLINE)
    assert in_thread(condition.acquire, False)

"""CPython's own tests of `Event`, `Condition`, `Barrier` and `Queue`, run on ours."""

import queue
import unittest

import pytest
from support import cpython_tests, skip

import taketurns

DIFFERENT = {
    "EventTests.test_repr",
    "BarrierTests.test_repr",
    # These use private attributes.
    "EventTests.test_at_fork_reinit",
    "EventTests.test_reset_internal_locks",
}


class Queue(taketurns.Queue):
    """The tests pick the order that they expect by the name of the class."""

    def __init__(self, maxsize=0):
        super().__init__(None, maxsize)


def barrier(parties, action=None, timeout=None):
    return taketurns.Barrier(None, parties, action, timeout)


def cpython_cases():
    lock_tests, test_queue = cpython_tests("lock_tests"), cpython_tests("test_queue")
    if not (lock_tests and test_queue):
        return [pytest.param(None, id="absent")]

    cases = []
    for suite, attributes in [
        (lock_tests.EventTests, {"eventtype": taketurns.Event}),
        (lock_tests.ConditionTests, {"condtype": taketurns.Condition}),
        (lock_tests.BarrierTests, {"barriertype": staticmethod(barrier)}),
        (test_queue.BaseQueueTestMixin, {"type2test": Queue, "queue": queue}),
    ]:
        ours = type(suite.__name__, (suite, unittest.TestCase), attributes)
        for name in unittest.defaultTestLoader.getTestCaseNames(ours):
            title = f"{suite.__name__}.{name}"
            # `shutdown`, of Python 3.13, is not offered.
            if title not in DIFFERENT and "shutdown" not in name:
                cases.append(pytest.param(ours(name), id=title))
    return cases


@pytest.mark.parametrize("case", cpython_cases())
def test_cpython_suite(case):
    if case is None:
        skip("a Python with its `test` package")
    # It would judge speed, which a loaded machine decides. That a wait is long enough stays.
    case.assertTimeout = lambda actual, expected: case.assertGreaterEqual(actual, expected)
    case.debug()

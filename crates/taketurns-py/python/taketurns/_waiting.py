"""Sleeping until a native wait is over, without stopping the caller's scheduler.

The native module calls the functions in `__all__`. If one of them raises, it cancels the wait.
"""

import itertools
import os
import weakref
from contextlib import closing, nullcontext
from typing import Any

from ._exits import is_unfinished
from ._native import Wait, Wakeups
from ._schedulers import Callback, Scheduler, green_scheduler, running_loop

__all__ = ["green_scheduler", "is_unfinished", "running_loop", "sleep_in_hub", "sleep_in_task"]


def sleep_in_hub(wait: "Wait[Any]", scheduler: Any) -> None:
    """Yield to gevent or eventlet until `wait` is over."""
    with closing(_Waiter(scheduler)) as waiter:
        while not wait.poll(waiter.wakeups, waiter.key):
            waiter.wake, sleep = scheduler.event()
            sleep(wait.time_left())


async def sleep_in_task(wait: "Wait[Any]", must_end: bool) -> None:
    """Yield to asyncio or Trio until `wait` is over. If it `must_end`, Trio cannot cancel this."""
    if (scheduler := running_loop()) is None:
        raise RuntimeError(
            "taketurns can be awaited only under asyncio or Trio, and neither is running; "
            "make the blocking call in a thread"
        )
    with closing(_Waiter(scheduler)) as waiter, scheduler.shield() if must_end else nullcontext():
        while not wait.poll(waiter.wakeups, waiter.key):
            waiter.wake, sleep = scheduler.event()
            await sleep(wait.time_left())


class _Waiter:
    """One task or greenlet, for as long as it waits."""

    def __init__(self, scheduler: Scheduler) -> None:
        # The dispatcher runs in this thread, so it calls this only while the waiter sleeps.
        self.wake: Callback = lambda: None
        key = os.getpid(), id(scheduler.core)
        self._dispatcher = _dispatchers.get(key) or _Dispatcher(scheduler, key)
        self.wakeups, self.key = self._dispatcher.wakeups, next(_keys)
        self._dispatcher.waiters[self.key] = self

    def close(self) -> None:
        self._dispatcher.remove(self.key)


class _Dispatcher:
    """Wakes the waiters of one scheduler. It takes one descriptor, however many they are."""

    def __init__(self, scheduler: Scheduler, key: tuple[int, int]) -> None:
        self.wakeups = Wakeups()
        self.waiters: dict[int, _Waiter] = {}
        self._scheduler = scheduler
        self._key = key
        self._stop = scheduler.watch(self.wakeups.fileno(), self._dispatch)
        _dispatchers[key] = self

    def remove(self, key: int) -> None:
        del self.waiters[key]
        if not self.waiters:
            _dispatchers.pop(self._key, None)
            if self._key[0] == os.getpid() or not self._scheduler.shares_watches_after_fork:
                self._stop()

    def _dispatch(self) -> None:
        # In a forked child they all poll, and find that their places are the parent's.
        try:
            for key in self.wakeups.take() if self._key[0] == os.getpid() else list(self.waiters):
                if waiter := self.waiters.get(key):
                    waiter.wake()
        except BaseException:
            # A signal handler has raised, and the keys are lost.
            for key in list(self.waiters):
                self.wakeups.wake(key)
            raise


_keys = itertools.count()
# By process and scheduler. Only the scheduler keeps its dispatcher alive, so the tasks of a loop
# that was closed under them are collected, and leave the line.
_dispatchers: weakref.WeakValueDictionary[tuple[int, int], _Dispatcher]
_dispatchers = weakref.WeakValueDictionary()

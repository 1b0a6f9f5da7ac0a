"""Who in this process holds each lock object, how deeply, and the steps of acquiring one."""

import _thread
import atexit
import functools
import logging
import os
import sys
import threading
import time
import weakref
from collections.abc import Callable, Generator
from pathlib import Path
from typing import NamedTuple

from .._names import script_label
from .._native import FileRequest, Waker
from .._waiting import green_scheduler

_log = logging.getLogger("filelock")
_label = functools.cache(script_label)


class Timeout(TimeoutError):
    """The lock was still held by another when the time ran out."""

    __module__ = "taketurns.filelock"

    def __init__(self, lock_file: str) -> None:
        super().__init__()
        self._lock_file = lock_file

    @property
    def lock_file(self) -> str:
        """The path of the lock."""
        return self._lock_file

    def __reduce__(self) -> tuple[object, ...]:
        return type(self), (self._lock_file,), self.__dict__

    def __str__(self) -> str:
        return f"The file lock '{self._lock_file}' could not be acquired."

    def __repr__(self) -> str:
        return f"{type(self).__name__}({self._lock_file!r})"


class _Thread:
    """Stands for a thread, and ends with it. Thread ids are used again."""


_local = threading.local()

# A thread, greenlet or task. The reference is dead once that has ended and been collected.
Caller = weakref.ref[object]


def current_thread() -> Caller:
    """The running thread, or the running greenlet if gevent or eventlet started it."""
    if greenlet := sys.modules.get("greenlet"):
        current = greenlet.getcurrent()
        if current.parent is not None and green_scheduler() is not None:
            return weakref.ref(current)
    try:
        return weakref.ref(_local.thread)
    except AttributeError:
        _local.thread = _Thread()
        return weakref.ref(_local.thread)


def current_task() -> Caller:
    """The running task of asyncio or Trio."""
    for name in ("trio.lowlevel", "asyncio"):
        try:
            if task := sys.modules[name].current_task():
                return weakref.ref(task)
        except (KeyError, RuntimeError):
            pass
    return current_thread()


class Hold:
    """One lock object's lock on its file, or its wait for that."""

    __slots__ = ("count", "followers", "request", "taker")

    def __init__(self, taker: Caller) -> None:
        self.taker = taker
        self.request: FileRequest | None = None
        # Zero during the wait.
        self.count = 0
        # Others who share the object and came during the wait. None once it has ended.
        self.followers: tuple[Waker, ...] | None = ()

    def has_stopped_waiting(self, waker: Waker) -> bool:
        with _mutex:
            if self.followers is not None and waker not in self.followers:
                self.followers += (waker,)
            return self.followers is None


# By the id of the lock object, then by its thread, or by None if threads share it.
_holds: dict[int, dict[Caller | None, Hold]] = {}
# Never held across a wait. Reentrant, for finalizers and signal handlers, and never gevent's.
_mutex = _thread.RLock()

# When one call to `acquire` gives up: its deadline, its `cancel_check`, and how often that is
# called. This and the next are plain tuples because named ones would add a tenth to each turn.
Limits = tuple[float | None, Callable[[], bool] | None, float]
# A wait that the caller makes in its own way: until a poll is true, or for some seconds. If there
# is a request, a thread may call its `wait` instead.
Pause = tuple[Callable[[Waker], bool], float | None, FileRequest | None]


class Target(NamedTuple):
    """What a lock object locks."""

    lock_id: int
    path: str
    mode: int | None
    on_acquired: Callable[[int], None] | None


def depth(lock_id: int, sharer: Caller | None) -> int:
    hold = _holds.get(lock_id, {}).get(sharer)
    return hold.count if hold else 0


def acquire(
    target: Target, sharer: Caller | None, taker: Caller, limits: Limits
) -> Generator[Pause, None, None]:
    """End with the lock held once more. If it raises or is closed first, nothing has changed."""
    lock_id, path, _, on_acquired = target
    mine = Hold(taker)
    try:
        while True:
            with _mutex:
                hold = _holds.setdefault(lock_id, {}).setdefault(sharer, mine)
                if hold.count:
                    hold.count += 1
                    return
            if hold is mine:
                break
            if hold.taker == taker:
                raise RuntimeError(f"Deadlock: lock '{path}' is acquired again during its wait")
            if (seconds := _longest_sleep(path, limits)) is not None and seconds < 0:
                raise Timeout(path)
            yield hold.has_stopped_waiting, seconds, None
        request = yield from _lock_file(target, mine, limits)
        mine.count = 1
        if on_acquired:
            on_acquired(request.fileno())
    except BaseException:
        with _mutex:
            _end(lock_id, sharer, mine)
        raise
    finally:
        with _mutex:
            followers, mine.followers = mine.followers, None
        for waker in followers or ():
            waker.wake()


def _longest_sleep(path: str, limits: Limits) -> float | None:
    """Negative after the deadline. Raises `Timeout` if the caller has cancelled."""
    deadline, cancel_check, interval = limits
    left = None if deadline is None else deadline - time.monotonic()
    if cancel_check is None:
        return left
    if cancel_check():
        raise Timeout(path)
    return interval if left is None else min(left, interval)


def _lock_file(target: Target, hold: Hold, limits: Limits) -> Generator[Pause, None, FileRequest]:
    lock_id, path, _, _ = target
    deadline = limits[0]
    if logs := _log.isEnabledFor(logging.DEBUG):
        _log.debug("Attempting to acquire lock %s on %s", lock_id, path)
    while True:
        hold.request = request = _open(target)
        if request.advance(deadline is not None and time.monotonic() >= deadline) is None:
            if deadline is None and len(_holds) > 1:
                _refuse_deadlock(target, hold, request)
            if logs:
                _log.debug("Lock %s not acquired on %s, waiting ...", lock_id, path)
        while (outcome := request.outcome) is None:
            if (seconds := _longest_sleep(path, limits)) is None or seconds >= 0:
                yield request.poll, seconds, request
            elif request.advance(True) is None:
                # The lock is free, and a waiter ahead has a moment left to take it.
                yield request.poll, 1, request
        if not outcome:
            raise Timeout(path)
        if request.is_current():
            if logs:
                _log.debug("Lock %s acquired on %s", lock_id, path)
            return request
        request.close()


def _open(target: Target) -> FileRequest:
    try:
        return FileRequest(target.path, target.mode, _label())
    except (FileNotFoundError, NotADirectoryError):
        pass
    Path(target.path).parent.mkdir(parents=True, exist_ok=True)
    return FileRequest(target.path, target.mode, _label())


def _refuse_deadlock(target: Target, mine: Hold, request: FileRequest) -> None:
    with _mutex:
        holds = [hold for of_lock in list(_holds.values()) for hold in list(of_lock.values())]
    for hold in holds:
        held = hold.request if hold.count and hold.taker == mine.taker else None
        if held and held.identity == request.identity:
            raise RuntimeError(
                f"Deadlock: lock '{target.path}' is already held by a different FileLock "
                "instance in this thread or task; share one, or pass is_singleton=True"
            )


def _end(lock_id: int, sharer: Caller | None, hold: Hold) -> None:
    """The caller holds the mutex."""
    if (of_lock := _holds.get(lock_id)) and of_lock.get(sharer) is hold:
        del of_lock[sharer]
        if not of_lock:
            _holds.pop(lock_id, None)
    if hold.request:
        hold.request.close()


def release(target: Target, sharer: Caller | None, force: bool) -> None:
    """Release once, or with `force` entirely, and then also for threads that have ended."""
    lock_id = target.lock_id
    if logs := _log.isEnabledFor(logging.DEBUG) and depth(lock_id, sharer) == 1:
        _log.debug("Attempting to release lock %s on %s", lock_id, target.path)
    with _mutex:
        if not (of_lock := _holds.get(lock_id)):
            return
        if force:
            for ended in [it for it in list(of_lock) if it and not it()]:
                _end(lock_id, ended, of_lock[ended])
        hold = of_lock.get(sharer)
        if hold and hold.count > 1 and not force:
            hold.count -= 1
        elif hold and hold.count:
            _end(lock_id, sharer, hold)
    if logs:
        _log.debug("Lock %s released on %s", lock_id, target.path)


# For a finalizer, which may run after this module's names have gone. Requests close when dropped.
forget = _holds.pop


def _after_fork() -> None:
    """A child holds nothing, and must not keep a lock alive after its parent's death."""
    global _mutex
    _mutex = _thread.RLock()
    _holds.clear()
    # These belong to threads that the child does not have, so they are replaced, not closed.
    if descriptors := FileRequest.descriptors():
        with open(os.devnull) as nothing:
            for descriptor in descriptors:
                os.dup2(nothing.fileno(), descriptor, inheritable=False)


os.register_at_fork(after_in_child=_after_fork)
atexit.register(FileRequest.close_lines)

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
        self.followers: set[Waker] | None = set()

    def has_stopped_waiting(self, waker: Waker) -> bool:
        with _mutex:
            if self.followers is not None:
                self.followers.add(waker)
            return self.followers is None


# By the id of the lock object, then by its thread, or by None if threads share it.
_holds: dict[int, dict[Caller | None, Hold]] = {}
# Never held across a wait. Reentrant, for finalizers and signal handlers, and never gevent's.
_mutex = _thread.RLock()


class Limits(NamedTuple):
    """When one call to `acquire` gives up."""

    deadline: float | None
    poll_interval: float
    cancel_check: Callable[[], bool] | None

    def is_expired(self) -> bool:
        return self.deadline is not None and time.monotonic() >= self.deadline

    def is_cancelled(self) -> bool:
        return self.cancel_check is not None and self.cancel_check()

    def longest_sleep(self) -> float | None:
        spans = [self.poll_interval] if self.cancel_check else []
        if self.deadline is not None:
            spans.append(max(self.deadline - time.monotonic(), 0))
        return min(spans, default=None)


class Pause(NamedTuple):
    """A wait that the caller makes in its own way: until `poll` is true, or for `seconds`."""

    poll: Callable[[Waker], bool]
    seconds: float | None
    # Set if a thread may call its `wait` instead.
    request: FileRequest | None = None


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
    mine = Hold(taker)
    try:
        while True:
            with _mutex:
                hold = _holds.setdefault(target.lock_id, {}).setdefault(sharer, mine)
                if hold.count:
                    hold.count += 1
                    break
            if hold is mine:
                yield from _lock_file(target, mine, limits)
                mine.count = 1
                if target.on_acquired and mine.request:
                    target.on_acquired(mine.request.fileno())
                break
            if hold.taker == taker:
                text = f"Deadlock: lock '{target.path}' is acquired again during the wait for it"
                raise RuntimeError(text)
            if limits.is_expired() or limits.is_cancelled():
                raise Timeout(target.path)
            yield Pause(hold.has_stopped_waiting, limits.longest_sleep())
    except BaseException:
        _end(target.lock_id, sharer, mine)
        raise
    finally:
        with _mutex:
            followers, mine.followers = mine.followers, None
        for waker in followers or ():
            waker.wake()


def _lock_file(target: Target, hold: Hold, limits: Limits) -> Generator[Pause, None, None]:
    _log.debug("Attempting to acquire lock %s on %s", target.lock_id, target.path)
    while True:
        hold.request = request = _open(target)
        expired = limits.is_expired()
        if request.advance(expired) is None and limits.deadline is None:
            _refuse_deadlock(target, hold, request)
        while request.outcome is None:
            if limits.is_cancelled():
                raise Timeout(target.path)
            if expired:
                # The lock is free, and a waiter ahead has a moment left to take it.
                yield Pause(request.poll, 1, request)
            elif expired := limits.is_expired():
                request.advance(expired)
            else:
                yield Pause(request.poll, limits.longest_sleep(), request)
        if not request.outcome:
            raise Timeout(target.path)
        if request.is_current():
            _log.debug("Lock %s acquired on %s", target.lock_id, target.path)
            return
        request.close()


def _open(target: Target) -> FileRequest:
    try:
        return FileRequest(os.fsdecode(target.path), target.mode, _label())
    except (FileNotFoundError, NotADirectoryError):
        pass
    Path(os.fsdecode(target.path)).parent.mkdir(parents=True, exist_ok=True)
    return FileRequest(os.fsdecode(target.path), target.mode, _label())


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
    with _mutex:
        of_lock = _holds.get(lock_id, {})
        if of_lock.get(sharer) is hold:
            del of_lock[sharer]
            if not of_lock:
                _holds.pop(lock_id, None)
        if hold.request:
            hold.request.close()


def release(target: Target, sharer: Caller | None, force: bool) -> None:
    """Release once, or with `force` entirely, and then also for threads that have ended."""
    lock_id = target.lock_id
    with _mutex:
        of_lock = _holds.get(lock_id, {})
        for other in [it for it in list(of_lock) if it and not it()] if force else ():
            _end(lock_id, other, of_lock[other])
        hold = of_lock.get(sharer)
        if not hold or not hold.count:
            return
        if hold.count > 1 and not force:
            hold.count -= 1
            return
        _end(lock_id, sharer, hold)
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

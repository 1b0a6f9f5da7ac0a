"""The blocking lock and the awaited one."""

import contextlib
import os
import warnings
from collections.abc import Callable
from typing import TYPE_CHECKING, Any, ClassVar, Generic, NoReturn, TypeVar

from .._waiting import green_scheduler, wait, wait_async
from . import _holds
from ._options import NO_MODE, Options

if TYPE_CHECKING:
    from typing_extensions import Self

_Lock = TypeVar("_Lock", bound="FileLock")
_AsyncLock = TypeVar("_AsyncLock", bound="AsyncFileLock")


class AcquireReturnProxy(Generic[_Lock]):
    """Lets `with lock.acquire(...):` release the lock without acquiring it twice."""

    def __init__(self, lock: _Lock) -> None:
        self.lock = lock

    def __enter__(self) -> _Lock:
        return self.lock

    def __exit__(self, *error: object) -> None:
        self.lock.release()


class FileLock(Options, contextlib.ContextDecorator):
    """A reentrant lock on a file. It is also a decorator, and is released when collected.

    Under gevent or eventlet it lets other greenlets run, and each counts as a thread.
    """

    def acquire(
        self,
        timeout: float | None = None,
        poll_interval: float | None = None,
        *,
        poll_intervall: float | None = None,
        blocking: bool | None = None,
        cancel_check: Callable[[], bool] | None = None,
    ) -> "AcquireReturnProxy[Self]":
        """Wait in line for the lock. Options left out are the object's.

        Raises `Timeout` when the time is up or `cancel_check` returns true, and `RuntimeError`
        rather than wait without limit for another object that this thread holds.
        """
        if poll_intervall is not None:
            text = "use poll_interval instead of poll_intervall"
            warnings.warn(text, DeprecationWarning, stacklevel=2)
            poll_interval = poll_intervall
        limits = self._limits(timeout, poll_interval, blocking, cancel_check)
        thread = _holds.current_thread()
        pauses = _holds.acquire(
            self._target, thread if self._thread_local else None, thread, limits
        )
        try:
            for poll, seconds, request in pauses:
                if request and green_scheduler() is None:
                    request.wait(seconds)
                else:
                    wait(poll, seconds)
        finally:
            pauses.close()
        return AcquireReturnProxy(self)

    def release(self, force: bool = False) -> None:
        """Undo one `acquire`, or with `force` all. Does nothing if the lock is not held."""
        _holds.release(self._target, self._sharer(), force)

    def __enter__(self) -> "Self":
        self.acquire()
        return self

    def __exit__(self, *error: object) -> None:
        self.release()


class AsyncAcquireReturnProxy(Generic[_AsyncLock]):
    """Lets `async with await lock.acquire(...):` release the lock without acquiring it twice."""

    def __init__(self, lock: _AsyncLock) -> None:
        self.lock = lock

    async def __aenter__(self) -> _AsyncLock:
        return self.lock

    async def __aexit__(self, *error: object) -> None:
        await self.lock.release()


class AsyncFileLock(Options, contextlib.AsyncContextDecorator):
    """A `FileLock` for asyncio and Trio.

    As in `filelock`, tasks that share one object share its hold. To exclude each other, they need
    an object each.
    """

    _DEFAULTS: ClassVar[dict[str, object]] = {
        **Options._DEFAULTS,
        "thread_local": False,
        "loop": None,
        "run_in_executor": True,
        "executor": None,
    }

    def __init__(
        self,
        lock_file: str | os.PathLike[str],
        timeout: float = -1,
        mode: int = NO_MODE,
        thread_local: bool = False,
        *,
        loop: object = None,
        run_in_executor: bool = True,
        executor: object = None,
        **options: Any,
    ) -> None:
        """Takes the options of `FileLock`. The loop is the running one, and no executor is used."""
        if thread_local and run_in_executor:
            raise ValueError("run_in_executor is not supported when thread_local is True")
        super().__init__(lock_file, timeout, mode, thread_local, **options)
        self.loop, self.run_in_executor, self.executor = loop, run_in_executor, executor

    async def acquire(
        self,
        timeout: float | None = None,
        poll_interval: float | None = None,
        *,
        blocking: bool | None = None,
        cancel_check: Callable[[], bool] | None = None,
    ) -> "AsyncAcquireReturnProxy[Self]":
        """As `FileLock.acquire`. If it is cancelled, it leaves the line and holds nothing."""
        limits = self._limits(timeout, poll_interval, blocking, cancel_check)
        pauses = _holds.acquire(self._target, self._sharer(), _holds.current_task(), limits)
        try:
            for poll, seconds, _ in pauses:
                await wait_async(poll, seconds)
        finally:
            pauses.close()
        return AsyncAcquireReturnProxy(self)

    async def release(self, force: bool = False) -> None:
        """As `FileLock.release`. It never waits, so it cannot be cancelled halfway."""
        _holds.release(self._target, self._sharer(), force)

    async def __aenter__(self) -> "Self":
        await self.acquire()
        return self

    async def __aexit__(self, *error: object) -> None:
        await self.release()

    def __enter__(self) -> NoReturn:
        raise NotImplementedError("Use `async with`: this lock's acquire and release are awaited")

    def __exit__(self, *error: object) -> None:
        self.__enter__()

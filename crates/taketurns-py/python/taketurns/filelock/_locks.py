"""The blocking lock and the awaited one."""

import contextlib
import os
import sys
import warnings
import weakref
from collections.abc import Awaitable, Callable
from typing import TYPE_CHECKING, Any, Generic, NoReturn, TypeVar

from .._native import FileBlock, FileHolder, Wait
from ._base import Base, Caller
from ._checks import NO_MODE

if TYPE_CHECKING:
    from typing_extensions import Self

_Lock = TypeVar("_Lock", bound=FileHolder)


class AcquireReturnProxy(FileBlock, Generic[_Lock]):
    """Lets `with lock.acquire(...):` release the lock without acquiring it twice."""

    def __init__(self, lock: _Lock) -> None:
        self.lock = lock

    def __enter__(self) -> _Lock:
        return self.lock

    __exit__ = FileBlock._exit


class FileLock(Base, contextlib.ContextDecorator):
    """A reentrant lock on a file. It is also a decorator, and is released when collected.

    Under gevent or eventlet it lets other greenlets run, and each counts as a thread.
    """

    def _begin_acquire(
        self,
        timeout: float | None = None,
        poll_interval: float | None = None,
        *,
        poll_intervall: float | None = None,
        blocking: bool | None = None,
        cancel_check: Callable[[], bool] | None = None,
    ) -> "Wait[AcquireReturnProxy[Self]]":
        """The wait that the native `acquire` runs."""
        if poll_intervall is not None:
            text = "use poll_interval instead of poll_intervall"
            warnings.warn(text, DeprecationWarning, stacklevel=2)
            poll_interval = poll_intervall
        proxy = AcquireReturnProxy(self)
        return self._wait_for_lock(proxy, timeout, poll_interval, blocking, cancel_check)


class AsyncAcquireReturnProxy(FileBlock, Generic[_Lock]):
    """Lets `async with await lock.acquire(...):` release the lock without acquiring it twice."""

    def __init__(self, lock: _Lock) -> None:
        self.lock = lock

    async def __aenter__(self) -> _Lock:
        return self.lock

    __aexit__ = FileBlock._exit_async


class AsyncFileLock(Base, contextlib.AsyncContextDecorator):
    """A `FileLock` for asyncio and Trio.

    As in `filelock`, tasks that share one object share its hold. To exclude each other, they need
    an object each.
    """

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

    async def acquire(  # type: ignore[override]
        self,
        timeout: float | None = None,
        poll_interval: float | None = None,
        *,
        blocking: bool | None = None,
        cancel_check: Callable[[], bool] | None = None,
    ) -> "AsyncAcquireReturnProxy[Self]":
        """As `FileLock.acquire`. If it is cancelled, it leaves the line and holds nothing."""
        proxy = AsyncAcquireReturnProxy(self)
        return await self._wait_for_lock(proxy, timeout, poll_interval, blocking, cancel_check)

    async def release(self, force: bool = False) -> None:  # type: ignore[override]
        """As `FileLock.release`. It never waits, so it cannot be cancelled halfway."""
        Base.release(self, force)

    # `async with` leaves these two out, where it can, so that a signal handler has no Python code
    # to raise in while the lock changes hands. It does await those of a subclass.
    _own_acquire, _own_release = acquire, release
    __aexit__ = Base._exit_async

    def __aenter__(self) -> "Awaitable[Self]":
        is_own = self.acquire == self._own_acquire
        return self._wait_for_lock(self) if is_own else self._await_acquire()

    async def _await_acquire(self) -> "Self":
        await self.acquire()
        return self

    async def _await_release(self) -> None:
        await self.release()

    def __enter__(self) -> NoReturn:
        raise NotImplementedError("Use `async with`: this lock's acquire and release are awaited")

    def __exit__(self, *error: object) -> None:
        self.__enter__()

    def _singleton_options(self) -> dict[str, tuple[Any, object]]:
        return super()._singleton_options() | {
            "thread_local": (self._thread_local, False),
            "loop": (self.loop, None),
            "run_in_executor": (self.run_in_executor, True),
            "executor": (self.executor, None),
        }

    def _callers(self) -> tuple[Caller | None, Caller]:
        holder, thread = super()._callers()
        for name in ("trio.lowlevel", "asyncio"):
            with contextlib.suppress(KeyError, RuntimeError):
                if task := sys.modules[name].current_task():
                    return holder, weakref.ref(task)
        return holder, thread

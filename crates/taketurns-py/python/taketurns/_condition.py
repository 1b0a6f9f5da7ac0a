"""Sleeping until another thread, task or process has changed what a lock guards."""

import operator
import time
import weakref
from collections.abc import Awaitable, Callable
from typing import Any, TypeVar

from . import _native as native
from ._locks import Lock, RLock, RWLock
from ._names import keep_for_child
from ._objects import Object

Result = TypeVar("Result")

_MOST_WAITERS = 2**32 - 1


class _Method(property):
    """Hands out a method of the condition's lock, so that no Python code runs around its call."""

    def __call__(self, condition: "Condition", *args: object, **kwargs: object) -> object:
        return self.__get__(condition)(*args, **kwargs)


def _of_lock(name: str) -> Any:
    return _Method(
        operator.attrgetter(f"_lock.{name}"),
        lambda condition, method: setattr(condition._lock, name, method),
        lambda condition: delattr(condition._lock, name),
    )


class Condition(Object):
    """A condition variable over a `Lock` or an `RLock`, as `threading.Condition`.

    It is named after its lock, so every `Condition` of one lock, in any process, is the same one.
    With no lock it has a private `RLock`. A lock from `threading` keeps it to this process.

    A notification is not spent on a dead waiter. If a holder of the lock dies, the waits under way
    return within a second, since it may have died before it could notify.
    """

    __module__ = "taketurns"
    _native: native.Condition
    #: Set if its lock is not one of ours. Waits and notifications then take this one too.
    _inner: Lock | None = None

    def __init__(self, lock: Any = None) -> None:
        self._lock = RLock() if lock is None else lock
        if not isinstance(self._lock, Lock | RLock | RWLock):
            if isinstance(lock, native.Access) or not hasattr(lock, "acquire"):
                raise TypeError(
                    f"a Condition takes a Lock or an RLock, not {type(lock).__name__}; "
                    "for a named one, write Condition(Lock('name'))"
                )
            self._inner = Lock()
        #: Whether it has a twin, whose waiters a single notification might go to instead.
        self._has_twin = False
        self._attach()

    def _attach(self) -> None:
        lock = self._inner or self._lock
        self._native = native.Condition(lock)
        self._name = self._native.name_and_path()[0]
        if (twin := _by_lock.setdefault(id(lock), self)) is not self:
            twin._has_twin = self._has_twin = True

    def __getstate__(self) -> dict[str, Any]:
        keep_for_child(self._native)
        return {**vars(self), "_native": None}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state)
        self._attach()

    def _describe(self) -> str:
        return f"waiters={len(self.status()['waiters'])}"

    acquire: Callable[..., bool] = _of_lock("acquire")
    release: Callable[[], None] = _of_lock("release")
    locked: Callable[[], bool] = _of_lock("locked")
    __enter__: Callable[[], bool] = _of_lock("__enter__")
    __exit__: Callable[..., None] = _of_lock("__exit__")
    __aenter__: Callable[[], Awaitable[bool]] = _of_lock("__aenter__")
    __aexit__: Callable[..., Awaitable[None]] = _of_lock("__aexit__")

    def notify(self, n: int = 1) -> None:
        """End the waits of `n` live waiters, or of as many as there are. Needs the lock."""
        count = min(max(operator.index(n), 0), _MOST_WAITERS)
        self._notify(None if self._has_twin and count else count)

    def notify_all(self) -> None:
        """End every wait. Needs the lock."""
        self._notify(None)

    def _notify(self, count: int | None) -> None:
        self._check_held("notify")
        if self._inner is None:
            return self._native.notify(count)
        with self._inner:
            self._native.notify(count)

    def wait(self, timeout: float | None = None) -> bool:
        """Release the lock, sleep until notified, and take the lock again.

        Returns False after `timeout` seconds. An exception, even Ctrl-C, waits for the lock too.
        """
        self._check_held("wait")
        if self._inner is None:
            return self._native.wait(self._lock, timeout).run()
        lock, saved = self._lock, []
        try:
            with self._inner:
                saved.append(getattr(lock, "_release_save", lock.release)())
                return self._native.wait(self._inner, timeout).run()
        finally:
            for state in saved:
                lock.acquire() if state is None else lock._acquire_restore(state)

    async def wait_async(self, timeout: float | None = None) -> bool:
        """As `wait`, in an asyncio or Trio task. Even a cancelled call takes the lock again."""
        if self._inner is not None:
            raise TypeError("a lock from threading cannot be awaited; use a taketurns lock")
        self._check_held("wait")
        return await self._native.wait(self._lock, timeout)

    def wait_for(self, predicate: Callable[[], Result], timeout: float | None = None) -> Result:
        """Wait until `predicate()` is true or the time is up, and return its last value."""
        left, waited_out = _countdown(timeout), False
        while not (result := predicate()) and not waited_out:
            waited_out = not self.wait(left()) or left() == 0
        return result

    async def wait_for_async(
        self, predicate: Callable[[], Result], timeout: float | None = None
    ) -> Result:
        """As `wait_for`, in an asyncio or Trio task."""
        left, waited_out = _countdown(timeout), False
        while not (result := predicate()) and not waited_out:
            waited_out = not await self.wait_async(left()) or left() == 0
        return result

    def _check_held(self, action: str) -> None:
        lock = self._lock
        is_held = getattr(lock, "_is_owned", None) or (lock.locked if self._inner else lock._depth)
        if not is_held():
            raise RuntimeError(f"cannot {action} on un-acquired lock")


#: The first live condition of each lock object, by the lock's `id`.
_by_lock: weakref.WeakValueDictionary[int, Condition] = weakref.WeakValueDictionary()


def _countdown(timeout: float | None) -> Callable[[], float | None]:
    """A function that says how much of `timeout` is left."""
    if timeout is None:
        return lambda: None
    deadline = time.monotonic() + timeout
    return lambda: max(deadline - time.monotonic(), 0)

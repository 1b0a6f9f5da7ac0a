"""The four classes. Their blocking calls are native; arguments, pickling and the rest are here."""

import operator
from collections.abc import Awaitable, Callable, Coroutine
from typing import Any, ClassVar, cast

from ._names import Name, file, keep_for_child, refuse_number
from ._native import Access, abandon_remote_turns, name_for
from ._turns import TurnBlock


class _AtExit:
    """Collected as the interpreter ends, when no thread or `atexit` function can use a turn."""

    __del__ = abandon_remote_turns


_at_exit = _AtExit()


class _Base(Access):
    """What the classes have in common."""

    _KIND: ClassVar[str]
    _name: str
    #: The keyword arguments of the constructor.
    _settings: dict[str, object]

    def __init__(
        self,
        name: Name | None = None,
        *,
        mode: int = 0o600,
        label: str | None = None,
        patience: float = 0,
        create: bool = True,
        transient: bool = False,
        ttl: float | None = None,
    ) -> None:
        settings = dict(mode=mode, label=label, patience=patience, create=create, ttl=ttl)
        self._begin(name, None, {**settings, "transient": transient})

    def _begin(self, name: Name | None, width: int | None, settings: dict[str, object]) -> None:
        self._name = self._open(self._KIND, *file(name, {**settings, "width": width}))
        self._settings = settings

    @property
    def name(self) -> str:
        """The name that was given, or that of the private gate."""
        return self._name

    @property
    def fence(self) -> int | None:
        """The fencing number of the caller's turn at a gate on etcd, and otherwise None."""
        return self._lease()[0]

    @property
    def lost(self) -> bool:
        """Whether the lease of the caller's turn has run out. Only a turn on etcd has one."""
        return self._lease()[1]

    def wait_lost(self, timeout: float | None = None) -> bool:
        """Wait until `lost`, or for `timeout` seconds, and say whether the turn is lost.

        On etcd the wait also ends with the turn. A local turn is never lost.
        """
        return self._wait_lost(timeout).run()

    async def wait_lost_async(self, timeout: float | None = None) -> bool:
        """As `wait_lost`, to be awaited."""
        return await self._wait_lost(timeout)

    def turn(
        self, permits: int = 1, *, slots: bool = False, timeout: float | None = None
    ) -> TurnBlock:
        """A turn for `with` or `async with`, or to decorate a plain or async function.

        The block is given a `Turn`. After `timeout` seconds it raises a `TimeoutError` that names
        the holders. Only a semaphore has `permits`, which are granted all at once, and `slots`,
        which asks for a number below the width for each of them.
        """
        if callable(cast(object, permits)):
            raise TypeError("turn makes the decorator; write @lock.turn() with the parentheses")
        return TurnBlock(self, permits, slots, timeout)

    # A plain function, so that a reentrant turn belongs to its caller even if `asyncio.wait_for`
    # runs the coroutine in a task of its own.
    def acquire_async(self, *, timeout: float | None = None) -> Coroutine[Any, Any, bool]:
        """As `acquire`, to be awaited in an asyncio or Trio task. Cancelling leaves the line."""
        return _acquire([self._acquire_async(timeout)])

    def __reduce__(self) -> tuple[Callable[..., "_Base"], tuple[object, ...], object]:
        keep_for_child(self)
        # The attributes of a subclass travel as state.
        state = {key: value for key, value in vars(self).items() if key != "_reader"}
        return _reopen, (type(self), self._name, self.path, self._settings), state

    def __repr__(self) -> str:
        cls = type(self)
        try:
            # That of a gate across hosts would take a round trip.
            state = ("locked " if self.locked() else "unlocked ") if self._is_local() else ""
            name = f"name={self._name!r} "
        except ValueError:
            state, name = "closed ", ""
        return f"<{state}{cls.__module__}.{cls.__qualname__} object {name}at {id(self):#x}>"

    def _at_fork_reinit(self) -> None:
        """`logging` and `threading.Condition` call this in a forked child, which holds nothing."""


async def _acquire(waits: list[Awaitable[bool]]) -> bool:
    # Popped, so that no traceback keeps it in the line.
    return await waits.pop()


def _reopen(
    cls: type[_Base], name: str, path: str, settings: dict[str, object] | None = None
) -> _Base:
    """Unpickle: the same gate, even if the name has come to mean another."""
    lock = cls.__new__(cls)
    lock._begin(name_for(name, path), None, settings or {})
    return lock


class Lock(_Base):
    """An exclusive lock, as `threading.Lock`. Any thread of the holding process may release it.

    A name with a slash is a path, and any other is a file in the directory of gates. With no name
    the gate is private: it reaches other processes by `fork` or by pickling.

    `mode` is the permissions of the file if this call creates it, and without `create` it must
    exist. `label` is what `status()` calls this object's turns, by default the script's name.
    `patience` is for how many seconds a request at the front of the line may be overtaken.
    With `transient`, a file that this call creates goes with its last user.

    A name that starts with `etcd://` or `etcds://` is a gate across hosts. Its turns have a lease
    of `ttl` seconds, 10 by default, and releasing one whose lease has run out raises `TurnLost`.
    """

    __module__ = "taketurns"
    _KIND = "exclusive"


class RLock(_Base):
    """A reentrant lock, as `threading.RLock`. For its arguments, see `Lock`.

    It belongs to whatever took it: a thread, an asyncio or Trio task, or a greenlet.
    """

    __module__ = "taketurns"
    _KIND = "reentrant"

    # `threading.Condition` needs the methods below.

    _recursion_count = Access._depth

    def _is_owned(self) -> bool:
        return self._depth() > 0

    def _release_save(self) -> int:
        depth = self._depth()
        for _ in range(max(depth, 1)):
            self.release()
        return depth

    def _acquire_restore(self, depth: int) -> None:
        for _ in range(depth):
            self.acquire()


class Semaphore(_Base):
    """A limit of `value` holders at once, as `threading.BoundedSemaphore`.

    Permits are owned: they come back when their process dies, and no other process can give them
    back. A `value` that differs from the last one stated resizes the gate. With none, an existing
    gate stays as it is and a new one has width 1. For the other arguments, see `Lock`.
    """

    __module__ = "taketurns"
    _KIND = "permit"

    def __init__(
        self,
        name: Name | None = None,
        value: int | None = None,
        *,
        mode: int = 0o600,
        label: str | None = None,
        patience: float = 0,
        create: bool = True,
        transient: bool = False,
        ttl: float | None = None,
    ) -> None:
        refuse_number(name, "gate", "Semaphore", "value=")
        if value is not None and operator.index(value) == 0:
            raise ValueError(
                "a Semaphore cannot start at 0, because its permits are owned and it is no signal; "
                "use an Event or a Queue to signal, or resize(0) to pause"
            )
        settings = dict(mode=mode, label=label, patience=patience, create=create, ttl=ttl)
        self._begin(name, value, {**settings, "transient": transient})

    release = Access._release
    resize = Access._resize


class _Reader(_Base):
    """The shared side of an `RWLock`."""

    _KIND = "shared"


class RWLock(_Base):
    """A reader-writer lock, served in arrival order. For its arguments, see `Lock`.

    Neither side is reentrant, and any thread of the holding process may release either.
    Used directly, it is its own `write()`.
    """

    __module__ = "taketurns"
    _KIND = "exclusive"

    def _begin(self, name: Name | None, width: int | None, settings: dict[str, object]) -> None:
        super()._begin(name, width, settings)
        self._reader = _Reader.__new__(_Reader)
        self._reader._open_reader(self)
        self._reader._name, self._reader._settings = self._name, settings

    def read(self) -> _Reader:
        """The lock for shared turns, which overlap each other."""
        return self._reader

    def write(self) -> "RWLock":
        """The lock for exclusive turns."""
        return self

    def close(self) -> None:
        """Close both sides, abandoning the turns that were taken through them."""
        self._reader.close()
        super().close()

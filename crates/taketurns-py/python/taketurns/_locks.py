"""The four classes. Their blocking calls are native; names, pickling and the rest are here."""

import errno
import operator
import os
import sys
from collections.abc import Callable
from types import TracebackType
from typing import ClassVar, Literal, TypeAlias

from ._native import PRIVATE, Access, Kind, directory, is_private

Name: TypeAlias = str | bytes | os.PathLike[str] | os.PathLike[bytes]


def _label() -> str | None:
    """The script's name, which says more than the interpreter's. Never its arguments."""
    arguments: list[str] = getattr(sys, "argv", [])
    folder, script = os.path.split(arguments[0] if arguments else "")
    if script == "__main__.py":
        script = os.path.basename(folder)
    if not script or script.startswith("-"):
        return None
    return script.encode(errors="replace").decode()


def _spell(name: Name) -> str:
    """A path object means a path, even where `pathlib` has dropped its leading `./`."""
    text = os.fsdecode(name)
    return f"./{text}" if isinstance(name, os.PathLike) and "/" not in text else text


class _Face(Access):
    """What the classes have in common."""

    _KIND: ClassVar[Kind]
    _name: str

    def __init__(self, name: Name | None = None) -> None:
        self._begin(name, None)

    def _begin(self, name: Name | None, width: int | None) -> None:
        if name is not None and not isinstance(name, str | bytes | os.PathLike):
            raise TypeError(f"a gate's name is a string or a path, not {type(name).__name__}")
        text = PRIVATE + os.urandom(16).hex() if name is None else _spell(name)
        try:
            self._open(self._KIND, text, name is None, width, _label())
        except FileNotFoundError:
            if name is None or not is_private(text):
                raise
            raise FileNotFoundError(
                errno.ENOENT,
                f"the private gate {text!r} was removed after its last user; "
                "keep the original object until the others have theirs, or give it a name",
            ) from None
        self._name = text

    @property
    def name(self) -> str:
        """The name that was given, or that of the private gate."""
        return self._name

    async def __aenter__(self) -> Literal[True]:
        if not self._walk_in():
            # Importing asyncio takes longer than starting Python, so only its users do.
            from ._tasks import wait_for_turn

            await wait_for_turn(self)
        return True

    async def __aexit__(
        self,
        kind: type[BaseException] | None,
        error: BaseException | None,
        traceback: TracebackType | None,
    ) -> None:
        self.__exit__(kind, error, traceback)

    def __reduce__(self) -> tuple[Callable[..., "_Face"], tuple[object, ...], object]:
        # The attributes of a subclass travel as state.
        state = {key: value for key, value in vars(self).items() if key != "_reader"}
        return _reopen, (type(self), self._name, self.path), state

    def __repr__(self) -> str:
        cls = type(self)
        try:
            state, name = "locked" if self.locked() else "unlocked", f"name={self._name!r} "
        except ValueError:
            state, name = "closed", ""
        return f"<{state} {cls.__module__}.{cls.__qualname__} object {name}at {id(self):#x}>"

    def _at_fork_reinit(self) -> None:
        """`logging` and `threading.Condition` call this in a forked child, which holds nothing."""


def _reopen(cls: type[_Face], name: str, path: str) -> _Face:
    """Unpickle: the same gate, even if the name has come to mean another."""
    face = cls.__new__(cls)
    face._begin(name if os.path.join(directory(), name) == path else path, None)
    return face


class Lock(_Face):
    """An exclusive lock, as `threading.Lock`. Any thread of the holding process may release it.

    A name with a slash is a path, and any other is a file in the directory of gates. With no name
    the gate is private: it reaches other processes by `fork` or by pickling.
    """

    __module__ = "taketurns"
    _KIND = Kind.EXCLUSIVE


class RLock(_Face):
    """A reentrant lock, as `threading.RLock`. For names, see `Lock`.

    It belongs to the thread that took it or, under `async with`, to the task.
    """

    __module__ = "taketurns"
    _KIND = Kind.REENTRANT

    # `threading.Condition` needs the methods below.

    def _recursion_count(self) -> int:
        return self._depth()

    def _is_owned(self) -> bool:
        return self._depth() > 0

    def _release_save(self) -> int:
        depth = self._depth()
        self._release(max(depth, 1))
        return depth

    def _acquire_restore(self, depth: int) -> None:
        for _ in range(depth):
            self.acquire()


class Semaphore(_Face):
    """A limit of `value` holders at once, as `threading.BoundedSemaphore`. For names, see `Lock`.

    Permits are owned: they come back when their process dies, and no other process can give them
    back. A `value` that differs from the last one stated resizes the gate. With none, an existing
    gate stays as it is and a new one has width 1.
    """

    __module__ = "taketurns"
    _KIND = Kind.PERMIT

    def __init__(self, name: Name | None = None, value: int | None = None) -> None:
        if isinstance(name, int):
            raise TypeError(
                f"the first argument is the gate's name; write Semaphore('name', {name}), "
                f"or Semaphore(value={name}) for a private one"
            )
        if value is not None and operator.index(value) == 0:
            raise ValueError(
                "a Semaphore cannot start at 0, because its permits are owned and it is no signal; "
                "use an Event or a Queue to signal, or resize(0) to pause"
            )
        self._begin(name, value)

    release = Access._release

    def resize(self, value: int) -> None:
        """Set the width at once. Holders beyond it finish their turns, and 0 pauses the gate."""
        self._resize(value)


class _Reader(_Face):
    """The shared side of an `RWLock`."""

    _KIND = Kind.SHARED


class RWLock(_Face):
    """A reader-writer lock, served in arrival order. For names, see `Lock`.

    Neither side is reentrant, and any thread of the holding process may release either.
    Used directly, it is its own `write()`.
    """

    __module__ = "taketurns"
    _KIND = Kind.EXCLUSIVE

    def _begin(self, name: Name | None, width: int | None) -> None:
        super()._begin(name, width)
        self._reader = _Reader.__new__(_Reader)
        self._reader._join(Kind.SHARED, self)
        self._reader._name = self._name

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

"""What events, conditions, barriers and queues have in common."""

from collections.abc import Callable
from typing import Any, NoReturn

from ._names import Name, file, keep_for_child
from ._native import name_for
from ._status import Status


class _Closed:
    """Stands in for the native part, so that calls need no check of their own."""

    def __getattr__(self, _: object) -> NoReturn:
        raise ValueError("this object is closed; make a new one")

    __getitem__ = __getattr__


class Object:
    """An object with a file of its own."""

    _native: Any
    _name: str
    #: The keyword arguments of the constructor.
    _settings: dict[str, object]
    #: Makes the native part from a file, and from what only the constructor states.
    _open: Callable[..., Any]
    _describe: Callable[..., str]

    def _begin(self, name: Name | None, settings: dict[str, object], *stated: object) -> None:
        self._native = self._open(file(name, settings), *stated)
        self._name, self._settings = self._native.name_and_path()[0], settings

    @property
    def name(self) -> str:
        """The name that was given, or that of the private file."""
        return self._name

    @property
    def path(self) -> str:
        """Its file."""
        return str(self._native.name_and_path()[1])

    def status(self) -> Status:
        """Its state and who waits, with the keys of `taketurns status --json`. Never blocks."""
        status: Status = self._native.status()
        return status

    def close(self) -> None:
        """Let go of the file now, instead of when the object is collected.

        Later calls raise ValueError. Waits under way go on.
        """
        self._native = _Closed()

    def __getstate__(self) -> dict[str, Any]:
        keep_for_child(self._native)
        return {**vars(self), "_native": self.path}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state)
        self._begin(name_for(self._name, state["_native"]), self._settings)

    def __repr__(self) -> str:
        cls = type(self)
        state = "closed" if isinstance(self._native, _Closed) else self._describe()
        return f"<{cls.__module__}.{cls.__qualname__} {self._name!r} at {id(self):#x}: {state}>"

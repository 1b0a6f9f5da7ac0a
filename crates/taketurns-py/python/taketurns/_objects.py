"""What events, conditions, barriers and queues have in common: their files, and how they wait."""

import errno
import math
import os
from collections.abc import Callable
from typing import Any, Generic, NoReturn, Protocol, TypeVar, cast

from ._names import Name, private_name, require_local, script_label, spell
from ._native import Wait, directory, is_private
from ._status import Status
from ._waiting import green_scheduler, wait, wait_async

#: A name, and the settings with which to open it.
File = tuple[str, dict[str, object]]


class _Native(Protocol):
    @property
    def path(self) -> str: ...
    def status(self) -> Status: ...


Native = TypeVar("Native", bound=_Native)


class _Closed:
    """Stands in for the native part, so that calls need no check of their own."""

    def __getattr__(self, _: str) -> NoReturn:
        raise ValueError("this object is closed; make a new one")


class Object(Generic[Native]):
    """An object with a file of its own."""

    _native: Native
    _name: str
    #: The keyword arguments of the constructor.
    _settings: dict[str, object]

    def _open(self, file: File) -> Native:
        raise NotImplementedError

    def _begin(
        self,
        name: Name | None,
        settings: dict[str, object],
        opener: Callable[[File], Native] | None = None,
    ) -> None:
        if name is None and not settings["create"]:
            raise ValueError("create=False opens a file that exists already, so give its name")
        text = private_name() if name is None else spell(name)
        require_local(text, self)
        # Making it again would give its users and this object different files.
        must_exist = name is not None and is_private(text)
        chosen = {**settings, "create": False} if must_exist else {**settings}
        if chosen["label"] is None:
            chosen["label"] = script_label()
        try:
            self._native = (opener or self._open)((text, chosen))
        except FileNotFoundError:
            if not must_exist:
                raise
            raise FileNotFoundError(
                errno.ENOENT,
                f"the private {type(self).__name__} {text!r} was removed after its last user; "
                "keep the original object until the others have theirs, or give it a name",
            ) from None
        self._name, self._settings = text, settings

    @property
    def name(self) -> str:
        """The name that was given, or that of the private file."""
        return self._name

    @property
    def path(self) -> str:
        """Its file."""
        return self._native.path

    def status(self) -> Status:
        """Its state and who waits, with the keys of `taketurns status --json`. Never blocks."""
        return self._native.status()

    def close(self) -> None:
        """Let go of the file now, instead of when the object is collected.

        Later calls raise ValueError. Waits under way go on.
        """
        self._native = cast(Native, _Closed())

    def __getstate__(self) -> dict[str, Any]:
        return {**vars(self), "_native": self.path}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state)
        self._begin(name_of(self._name, state["_native"]), self._settings)

    def _describe(self) -> str:
        raise NotImplementedError

    def __repr__(self) -> str:
        cls = type(self)
        state = "closed" if isinstance(self._native, _Closed) else self._describe()
        return f"<{cls.__module__}.{cls.__qualname__} {self._name!r} at {id(self):#x}: {state}>"


def name_of(name: str, path: str) -> str:
    """`name` if it leads to `path`, which it may not in another process or directory."""
    return name if os.path.join(directory(), name) == path else path


def seconds(timeout: float | None) -> float | None:
    """A timeout by the rules of `threading.Event`, for which a negative one is a try."""
    if timeout is None:
        return None
    if math.isnan(timeout):
        raise ValueError("timeout value must be a number, not NaN")
    return None if timeout == math.inf else max(float(timeout), 0)


def run(waiting: Wait, timeout: float | None) -> bool:
    """Drive a wait in a blocking call, and say whether it has a result."""
    if timeout == 0:
        return waiting.last_try()
    if green_scheduler() is None:
        return waiting.block(timeout) or waiting.last_try()
    return wait(waiting.poll, timeout) or waiting.last_try()


async def run_async(waiting: Wait, timeout: float | None) -> bool:
    """Drive a wait in a task. Nothing is awaited once it has a result."""
    return (timeout != 0 and await wait_async(waiting.poll, timeout)) or waiting.last_try()

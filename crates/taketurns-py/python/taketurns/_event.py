"""A flag that threads, tasks and processes wait for."""

from . import _native as native
from ._names import Name
from ._objects import Object


class Event(Object):
    """A flag to set, clear and wait for, as `threading.Event`. For its arguments, see `Lock`.

    A killed waiter or setter harms nobody.
    """

    __module__ = "taketurns"
    _native: native.Event
    _open = native.Event

    def __init__(
        self,
        name: Name | None = None,
        *,
        mode: int = 0o600,
        label: str | None = None,
        create: bool = True,
        transient: bool = False,
    ) -> None:
        self._begin(name, dict(mode=mode, label=label, create=create, transient=transient))

    def _describe(self) -> str:
        return "set" if self.is_set() else "unset"

    def is_set(self) -> bool:
        """Whether the event is set."""
        return self._native.is_set()

    def set(self) -> None:
        """Set the event. Every wait under way ends, even if the event is cleared at once."""
        self._native.set()

    def clear(self) -> None:
        """Clear the event, so that later waits block."""
        self._native.clear()

    def wait(self, timeout: float | None = None) -> bool:
        """Wait until the event is set, and return False after `timeout` seconds."""
        return self._native.wait(timeout).run()

    async def wait_async(self, timeout: float | None = None) -> bool:
        """As `wait`, in an asyncio or Trio task."""
        return await self._native.wait(timeout)

"""A place where a fixed number of threads, tasks and processes wait for each other."""

import atexit
import os
import sys
import weakref
from collections.abc import Callable
from contextlib import suppress

from . import _native as native
from ._names import File, Name, refuse_number
from ._objects import Object


class Barrier(Object):
    """Holds callers until `parties` have arrived, round after round, as `threading.Barrier`.

    A process is a party from its first wait, until a round goes by without it, it closes or drops
    the object, or it exits in good order. If a party dies, the barrier breaks within a second.

    The last to arrive runs its own `action` before the others go on. `timeout` is the default for
    this object's waits. For the other arguments, see `Lock`.
    """

    __module__ = "taketurns"
    _native: native.Barrier

    def __init__(
        self,
        name: Name | None,
        parties: int,
        action: Callable[[], object] | None = None,
        timeout: float | None = None,
        *,
        mode: int = 0o600,
        label: str | None = None,
        create: bool = True,
        transient: bool = False,
    ) -> None:
        refuse_number(name, "barrier", "Barrier", "None, ")
        if action is not None and not callable(action):
            raise TypeError(f"action is a function; for a time limit write timeout={action!r}")
        self._parties, self._action, self._timeout = parties, action, timeout
        self._begin(name, dict(mode=mode, label=label, create=create, transient=transient))

    def _open(self, file: File) -> native.Barrier:
        return native.Barrier(file, self._parties)

    def _describe(self) -> str:
        return "broken" if self.broken else f"waiters={self.n_waiting}/{self._parties}"

    def wait(self, timeout: float | None = None) -> int:
        """Wait for the other parties, and return how many arrived earlier.

        Raises `threading.BrokenBarrierError`, with the cause, if the barrier is broken or reset.
        A timeout breaks it, and any other exception takes the arrival back.
        """
        return self._arrive(timeout).run()

    async def wait_async(self, timeout: float | None = None) -> int:
        """As `wait`, in an asyncio or Trio task. Cancelling takes the arrival back."""
        return await self._arrive(timeout)

    def _arrive(self, timeout: float | None) -> "native.Wait[int]":
        _leave_at_exit(self)
        return self._native.wait(self._action, self._timeout if timeout is None else timeout)

    def reset(self) -> None:
        """Mend the barrier, and forget who its parties were. Waits under way fail."""
        self._native.reset()

    def abort(self) -> None:
        """Break the barrier."""
        self._native.abort()

    @property
    def parties(self) -> int:
        """How many make a round."""
        return self._parties

    @property
    def n_waiting(self) -> int:
        """How many have arrived for this round."""
        return self._native.arrived()

    @property
    def broken(self) -> bool:
        """Whether a wait would fail."""
        return self._native.is_broken()


# Python does not promise to collect objects at exit, and `multiprocessing` never does.
_used: weakref.WeakSet[Barrier] = weakref.WeakSet()
_hooked_process = 0


def _leave_at_exit(barrier: Barrier) -> None:
    global _hooked_process
    _used.add(barrier)
    if _hooked_process != os.getpid():
        _hooked_process = os.getpid()
        atexit.register(_end_process)
        if util := sys.modules.get("multiprocessing.util"):
            util.Finalize(None, _end_process, exitpriority=0)


def _end_process() -> None:
    error = sys.exc_info()[1] or getattr(sys, "last_value", None)
    succeeded = error is None or (isinstance(error, SystemExit) and not error.code)
    while _used:
        # It may be closed.
        with suppress(ValueError):
            _used.pop()._native.end_process(succeeded or hasattr(sys, "ps1"))

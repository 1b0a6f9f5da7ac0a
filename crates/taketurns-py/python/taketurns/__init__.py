"""Locks and semaphores that threads, tasks and processes share.

They follow `threading`, serve in arrival order, and come back when their holder dies:

    lock = taketurns.Lock("index")
    with lock:
        if lock.recovered:
            rebuild()
            lock.mark_repaired()
"""

from typing import TYPE_CHECKING

from . import _forking, _native, _waiting
from ._locks import Lock, RLock, RWLock, Semaphore
from ._names import remove
from ._native import VERSION as __version__
from ._native import Claim, Turn, TurnLost, names
from ._status import Participant, Status

if TYPE_CHECKING:
    from ._barrier import Barrier
    from ._condition import Condition
    from ._event import Event
    from ._queue import Queue
    from ._rates import Counter, RateLimiter
else:
    # On first use, since `pickle` and `queue` take longer to import than the locks do.
    def __getattr__(name: str) -> object:
        if name not in __all__:
            raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
        module = "_rates" if name in ("Counter", "RateLimiter") else f"_{name.lower()}"
        globals()[name] = getattr(__import__(module, globals(), level=1), name)
        return globals()[name]

    def __dir__() -> list[str]:
        return sorted({*globals(), *__all__})


__all__ = [
    "Barrier",
    "Claim",
    "Condition",
    "Counter",
    "Event",
    "Lock",
    "Participant",
    "Queue",
    "RLock",
    "RWLock",
    "RateLimiter",
    "Semaphore",
    "Status",
    "Turn",
    "TurnLost",
    "__version__",
    "names",
    "remove",
]

_forking.install()
_native.wait_with(_waiting)

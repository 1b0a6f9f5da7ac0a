"""Locks and semaphores that threads, tasks and processes share.

They follow `threading`, serve in arrival order, and come back when their holder dies:

    lock = taketurns.Lock("index")
    with lock:
        if lock.recovered:
            rebuild()
            lock.mark_repaired()
"""

from ._locks import Lock, RLock, RWLock, Semaphore
from ._names import names, remove
from ._native import VERSION as __version__
from ._native import Turn
from ._status import Participant, Status

__all__ = [
    "Lock",
    "Participant",
    "RLock",
    "RWLock",
    "Semaphore",
    "Status",
    "Turn",
    "__version__",
    "names",
    "remove",
]

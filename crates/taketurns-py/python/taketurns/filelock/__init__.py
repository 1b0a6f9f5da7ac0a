"""The `filelock` package's locks, with waiters that sleep and are served in arrival order.

    from taketurns.filelock import FileLock, Timeout

    with FileLock("cache/index.lock", timeout=10):
        ...

The lock is the kernel's own, so this and the real `filelock` exclude each other.
"""

import importlib

from ._base import Timeout
from ._locks import AcquireReturnProxy, AsyncAcquireReturnProxy, AsyncFileLock, FileLock

BaseFileLock = UnixFileLock = FileLock
BaseAsyncFileLock = AsyncUnixFileLock = AsyncFileLock
has_fcntl = True

__all__ = [
    "AcquireReturnProxy",
    "AsyncAcquireReturnProxy",
    "AsyncFileLock",
    "AsyncUnixFileLock",
    "BaseAsyncFileLock",
    "BaseFileLock",
    "FileLock",
    "Timeout",
    "UnixFileLock",
    "has_fcntl",
    "install",
]


def install() -> None:
    """Make `filelock.FileLock` and `filelock.AsyncFileLock` ours, for all that import them later.

    The other locks of `filelock` are unchanged, and `except filelock.Timeout` catches both kinds.
    """
    theirs = importlib.import_module("filelock")
    Timeout.__bases__ = (theirs.Timeout,)
    theirs.BaseFileLock.register(FileLock)
    vars(theirs).update(FileLock=FileLock, UnixFileLock=FileLock)
    # It came with filelock 3.15.
    if hasattr(theirs, "BaseAsyncFileLock"):
        theirs.BaseAsyncFileLock.register(AsyncFileLock)
        for module in theirs, theirs.asyncio:
            vars(module).update(AsyncFileLock=AsyncFileLock, AsyncUnixFileLock=AsyncFileLock)

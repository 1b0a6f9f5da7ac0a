"""The `filelock` package's locks, with waiters that sleep and are served in arrival order.

    from taketurns.filelock import FileLock, Timeout

    with FileLock("cache/index.lock", timeout=10):
        ...

The lock is the kernel's own, so this and the real `filelock` exclude each other.
"""

from ._holds import Timeout
from ._locks import AcquireReturnProxy, AsyncAcquireReturnProxy, AsyncFileLock, FileLock

# The names that annotations use.
BaseFileLock = FileLock
BaseAsyncFileLock = AsyncFileLock

__all__ = [
    "AcquireReturnProxy",
    "AsyncAcquireReturnProxy",
    "AsyncFileLock",
    "BaseAsyncFileLock",
    "BaseFileLock",
    "FileLock",
    "Timeout",
]

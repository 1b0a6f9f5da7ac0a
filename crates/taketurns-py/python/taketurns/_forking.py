"""Keeps `os.fork()` from warning about the library's helper threads.

From Python 3.12 it warns if the process has other threads, since the child may find their locks
held. The helpers run no Python code, and a child uses nothing of theirs.
"""

import os
import sys
import threading
import warnings

_HELPERS = b"taketurns-watch", b"taketurns-async", b"taketurns-flock"
_MESSAGE = r"This process \(pid=\d+\) is multi-threaded, use of fork(pty)?\(\) (?#taketurns)"


def _only_helpers_run() -> bool:
    """Whether there are other threads, all of them the library's."""
    others = set(os.listdir("/proc/self/task")) - {str(threading.get_native_id())}
    for thread in others:
        with open(f"/proc/self/task/{thread}/comm", "rb") as name:
            if not name.read().startswith(_HELPERS):
                return False
    return bool(others)


def _before_fork() -> None:
    """Decides for this fork alone: the next one takes the filter away again."""
    filters = warnings.filters
    if isinstance(filters, list):
        filters[:] = [it for it in filters if getattr(it[1], "pattern", None) != _MESSAGE]
    try:
        if _only_helpers_run():
            warnings.filterwarnings("ignore", _MESSAGE, DeprecationWarning)
    except OSError:
        pass  # There is no /proc, as on macOS, or a thread has just ended.


def install() -> None:
    if sys.version_info >= (3, 12):
        os.register_at_fork(before=_before_fork)

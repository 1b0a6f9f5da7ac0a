"""What the blocking and the awaited lock have in common. The holds themselves are native."""

import atexit
import copyreg
import functools
import logging
import math
import os
import sys
import threading
import warnings
import weakref
from collections.abc import Callable
from typing import Any, TypeVar

from .._names import script_label
from .._native import FileHolder, Wait
from .._schedulers import green_scheduler
from . import _checks, _singletons
from ._checks import NO_MODE

_T = TypeVar("_T")
# A thread, greenlet or task. The reference is dead once that has ended and been collected.
Caller = weakref.ref[Any]

_log = logging.getLogger("filelock")
_label = functools.cache(script_label)
os.register_at_fork(after_in_child=FileHolder._after_fork)
atexit.register(FileHolder._at_exit)


class _TimeoutBase(TimeoutError):
    """`install` replaces this base, which Python would not allow for a built-in class."""


class Timeout(_TimeoutBase):
    """The lock was still held by another when the time ran out."""

    __module__ = "taketurns.filelock"

    def __init__(self, lock_file: str) -> None:
        TimeoutError.__init__(self)
        self._lock_file = lock_file

    @property
    def lock_file(self) -> str:
        """The path of the lock."""
        return self._lock_file

    def __reduce__(self) -> tuple[object, ...]:
        return type(self), (self._lock_file,), self.__dict__

    def __str__(self) -> str:
        return f"The file lock '{self._lock_file}' could not be acquired."

    def __repr__(self) -> str:
        return f"{type(self).__name__}({self._lock_file!r})"


_local = threading.local()


def current_thread() -> Caller:
    """The running thread, or the running greenlet if gevent or eventlet started it."""
    if greenlet := sys.modules.get("greenlet"):
        current = greenlet.getcurrent()
        if current.parent is not None and green_scheduler() is not None:
            return weakref.ref(current)
    if not hasattr(_local, "thread"):
        # Any object will do that ends with the thread. Thread ids are used again.
        vars(_local).setdefault("thread", lambda: None)
    return weakref.ref(_local.thread)


def _setting(name: str, check: Callable[[Any], object]) -> Any:
    """A default for `acquire`, which each thread sets for itself if the lock is thread-local."""

    def write(lock: "Base", value: object) -> None:
        if name == "timeout" and isinstance(value, str | bytes):
            value = float(value)
        settings = {**lock._current(), name: check(value)}
        if lock._thread_local:
            lock._own_settings[current_thread()()] = settings
        else:
            lock._settings = settings

    return property(lambda lock: lock._current()[name], write, doc="The default for `acquire`.")


class Base(FileHolder, metaclass=_singletons.Singletons):
    # Of a singleton: the path that it was asked for by, and its file if it has been by others too.
    _given: str | None = None
    _bound_to: str | None = None

    timeout: float = _setting("timeout", _checks.timeout)
    blocking: bool = _setting("blocking", _checks.blocking)
    poll_interval: float = _setting("poll_interval", _checks.interval)

    def __init__(
        self,
        lock_file: str | os.PathLike[str],
        timeout: float = -1,
        mode: int = NO_MODE,
        thread_local: bool = True,
        *,
        blocking: bool = True,
        is_singleton: bool = False,
        poll_interval: float = 0.05,
        lifetime: float | None = None,
        context_error_policy: str = "chain",
        close_error_policy: str = "default",
        fallback_to_soft: bool = True,
        preserve_lock_file: bool = False,
        on_acquired: Callable[[int], None] | None = None,
    ) -> None:
        """Nothing is opened until `acquire`, which makes the file and its directories.

        A negative `timeout` waits without limit. `mode` is that of a new file, whatever the
        umask. With `thread_local`, each thread holds for itself; without it, a hold by one is a
        hold by all. `on_acquired` is called with the locked descriptor. `poll_interval` only says
        how often `cancel_check` is called, and the other options have no effect.
        """
        # Mangled, since a subclass may well have a `_path` or `_mode` of its own.
        self.__path, self.__mode = os.fsdecode(lock_file), _checks.mode(mode)
        self._thread_local, self.__hook = thread_local, on_acquired
        self._settings: dict[str, Any] = {
            "timeout": _checks.timeout(timeout),
            "blocking": _checks.blocking(blocking),
            "poll_interval": _checks.interval(poll_interval),
        }
        # The settings of the threads that have changed one.
        self._own_settings = weakref.WeakKeyDictionary[object, dict[str, Any]]()
        self.is_singleton = is_singleton
        self.fallback_to_soft = fallback_to_soft
        self.preserve_lock_file = preserve_lock_file
        self.context_error_policy = _checks.choice(
            "context_error_policy", context_error_policy, "chain", "group"
        )
        self.close_error_policy = _checks.choice(
            "close_error_policy", close_error_policy, "default", "raise", "suppress"
        )
        self.lifetime = None
        if lifetime is not None:
            warnings.warn("lifetime is ignored: the lock ends with its holder", stacklevel=3)

    def __reduce__(self) -> tuple[object, ...]:
        """A copy is another lock on the same file."""
        state = {**vars(self), "_own_settings": None}
        return copyreg.__newobj__, (type(self),), state  # type: ignore[attr-defined]

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state, _own_settings=weakref.WeakKeyDictionary())

    @property
    def lock_file(self) -> str:
        """The path, as it was given."""
        return self.__path

    @property
    def is_locked(self) -> bool:
        """Whether this object holds the lock, for this thread if it is thread-local."""
        return self.lock_counter > 0

    @property
    def lock_counter(self) -> int:
        """How many releases it would take to unlock."""
        return self._hold_depth(self._callers()[0])

    @property
    def mode(self) -> int:
        """The mode that was given, or else 0o644."""
        return self.__mode if self.has_explicit_mode else 0o644

    @property
    def has_explicit_mode(self) -> bool:
        """Whether a mode was given."""
        return self.__mode != NO_MODE

    @property
    def on_acquired(self) -> Callable[[int], None] | None:
        """What is called with the descriptor each time the file is locked."""
        return self.__hook

    def is_thread_local(self) -> bool:
        """Whether each thread holds for itself."""
        return self._thread_local

    def _callers(self) -> tuple[Caller | None, Caller]:
        """Whose hold is meant, unless all share one, and who is calling."""
        thread = current_thread()
        return thread if self._thread_local else None, thread

    def _singleton_options(self) -> dict[str, tuple[Any, object]]:
        """The value and the default of each option that all users of a singleton must agree on."""
        defaults = Base.__init__.__kwdefaults__ or {}
        options = {name: (getattr(self, name), default) for name, default in defaults.items()}
        options.update(timeout=(self.timeout, -1), mode=(self.__mode, NO_MODE))
        options.update(thread_local=(self._thread_local, True))
        del options["lifetime"]
        return options

    def _current(self) -> dict[str, Any]:
        own = self._own_settings
        return own.get(current_thread()(), self._settings) if own else self._settings

    def _wait_for_lock(
        self,
        result: _T,
        timeout: float | None = None,
        interval: float | None = None,
        blocking: bool | None = None,
        cancel_check: Callable[[], bool] | None = None,
    ) -> "Wait[_T]":
        """A wait that has taken nothing yet, and gives `result` with the lock held."""
        settings, path, hook = self._current(), self.__path, self.__hook
        timeout = settings["timeout"] if timeout is None else _checks.timeout(timeout)
        interval = settings["poll_interval"] if interval is None else _checks.interval(interval)
        if not (settings["blocking"] if blocking is None else _checks.blocking(blocking)):
            timeout = 0
        elif math.isnan(timeout):
            raise ValueError("timeout must be a number of seconds, not nan")
        if self._given is not None and not self.is_locked:
            _singletons.locate(self)
        if logs := _log.isEnabledFor(logging.DEBUG):
            _log.debug("Attempting to acquire lock %s on %s", id(self), path)

        def check() -> None:
            if cancel_check and cancel_check():
                _log.debug("Cancellation requested for lock %s on %s", id(self), path)
                raise Timeout(path)
            _log.debug("Lock %s not acquired on %s, waiting ...", id(self), path)

        def conclude(is_locked: bool, descriptor: int | None) -> _T:
            if not is_locked:
                raise Timeout(path)
            if hook and descriptor is not None:
                hook(descriptor)
            if logs:
                _log.debug("Lock %s acquired on %s", id(self), path)
            return result

        file = path, None if self.__mode == NO_MODE else self.__mode, bool(hook), _label()
        limits = timeout, interval if cancel_check else math.inf
        return self._request_hold(self._callers(), file, limits, check, conclude)

    def _log_release(self) -> None:
        if _log.isEnabledFor(logging.DEBUG):
            _log.debug("Attempting to release lock %s on %s", id(self), self.__path)
            _log.debug("Lock %s released on %s", id(self), self.__path)

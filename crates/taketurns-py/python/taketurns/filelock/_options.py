"""The options of a lock object, checked as `filelock` checks them."""

import math
import os
import threading
import time
import warnings
import weakref
from abc import ABCMeta
from collections.abc import Callable
from typing import Any, ClassVar, TypeVar

from . import _holds
from ._holds import Caller, Limits, Target

NO_MODE = -1

_T = TypeVar("_T")


def _seconds(name: str, value: Any) -> float:
    if isinstance(value, bool) or not hasattr(value, "__float__"):
        raise TypeError(f"{name} must be a number of seconds, not {type(value).__name__}")
    try:
        return float(value)
    except OverflowError:
        raise ValueError(f"{name} is too large to be a number of seconds") from None


def _interval(value: float) -> float:
    if not 0 <= (value := _seconds("poll_interval", value)) <= threading.TIMEOUT_MAX:
        raise ValueError(f"poll_interval must be finite and non-negative, not {value!r}")
    return value


def _blocking(value: bool) -> bool:
    if not isinstance(value, bool):
        raise TypeError(f"blocking must be a bool, not {type(value).__name__}")
    return value


def _mode(value: int) -> int | None:
    if isinstance(value, bool) or not isinstance(value, int):
        raise TypeError(f"mode must be an int, not {type(value).__name__}")
    if value != NO_MODE and value & ~0o177 != 0o600:
        raise ValueError(f"mode={value:#o} cannot be used; give one from 0o600 to 0o777")
    return None if value == NO_MODE else value


def _choice(name: str, value: str, *choices: str) -> str:
    if value not in choices:
        raise ValueError(f"{name} must be one of {choices}, not {value!r}")
    return value


class _Singletons(ABCMeta):
    """Gives `is_singleton=True` the object that its class already has for that file."""

    def __call__(cls: type[_T], *arguments: Any, **options: Any) -> _T:
        make: Callable[..., _T] = super().__call__  # type: ignore[misc]
        if not options.get("is_singleton"):
            return make(*arguments, **options)
        names = ("lock_file", "timeout", "mode", "thread_local")
        given = dict(zip(names, arguments, strict=False), **options)
        directory, name = os.path.split(given.pop("lock_file", ""))
        key = (cls, os.path.realpath(directory), name)
        with _singletons_mutex:
            lock: Any = _singletons.get(key)
            if lock is None:
                lock = _singletons[key] = make(*arguments, **options)
            else:
                lock._check_same(given)
        return lock  # type: ignore[no-any-return]


_singletons: weakref.WeakValueDictionary[object, object] = weakref.WeakValueDictionary()
_singletons_mutex = threading.RLock()


def _after_fork() -> None:
    global _singletons_mutex
    _singletons_mutex = threading.RLock()


os.register_at_fork(after_in_child=_after_fork)


class Options(metaclass=_Singletons):
    """What the blocking and the awaited lock have in common."""

    # What a singleton's options are compared with, where a later caller leaves one out.
    _DEFAULTS: ClassVar[dict[str, object]] = {
        "timeout": -1,
        "mode": NO_MODE,
        "thread_local": True,
        "blocking": True,
        "poll_interval": 0.05,
        "context_error_policy": "chain",
        "close_error_policy": "default",
        "fallback_to_soft": True,
        "preserve_lock_file": False,
        "on_acquired": None,
    }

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
        self._target = Target(id(self), os.fsdecode(lock_file), _mode(mode), on_acquired)
        self._thread_local = thread_local
        self._settings: dict[str, Any] = {
            "timeout": _seconds("timeout", timeout),
            "blocking": _blocking(blocking),
            "poll_interval": _interval(poll_interval),
        }
        # The settings of the threads that have changed one.
        self._own_settings: dict[Caller, dict[str, Any]] = {}
        self.is_singleton = is_singleton
        self.fallback_to_soft = fallback_to_soft
        self.preserve_lock_file = preserve_lock_file
        self.context_error_policy = _choice(
            "context_error_policy", context_error_policy, "chain", "group"
        )
        self.close_error_policy = _choice(
            "close_error_policy", close_error_policy, "default", "raise", "suppress"
        )
        self.lifetime = None
        if lifetime is not None:
            warnings.warn("lifetime is ignored: the lock ends with its holder", stacklevel=3)

    def __del__(self, forget: Callable[[int, None], object] = _holds.forget) -> None:
        forget(id(self), None)

    def __setstate__(self, state: dict[str, Any]) -> None:
        """A copy is another lock on the same file."""
        self.__dict__.update(state, _own_settings={}, _settings=dict(state["_settings"]))
        self._target = self._target._replace(lock_id=id(self))

    @property
    def lock_file(self) -> str:
        """The path, as it was given."""
        return self._target.path

    @property
    def is_locked(self) -> bool:
        """Whether this object holds the lock, for this thread if it is thread-local."""
        return self.lock_counter > 0

    @property
    def lock_counter(self) -> int:
        """How many releases it would take to unlock."""
        return _holds.depth(id(self), self._sharer())

    @property
    def mode(self) -> int:
        """The mode that was given, or else 0o644."""
        return self._target.mode or 0o644

    @property
    def has_explicit_mode(self) -> bool:
        """Whether a mode was given."""
        return self._target.mode is not None

    @property
    def on_acquired(self) -> Callable[[int], None] | None:
        """What is called with the descriptor each time the file is locked."""
        return self._target.on_acquired

    def is_thread_local(self) -> bool:
        """Whether each thread holds for itself."""
        return self._thread_local

    @property
    def timeout(self) -> float:
        """The default for `acquire`, in seconds."""
        return float(self._current()["timeout"])

    @timeout.setter
    def timeout(self, value: float | str) -> None:
        seconds = float(value) if isinstance(value, str | bytes) else value
        self._set("timeout", _seconds("timeout", seconds))

    @property
    def blocking(self) -> bool:
        """The default for `acquire`."""
        return bool(self._current()["blocking"])

    @blocking.setter
    def blocking(self, value: bool) -> None:
        self._set("blocking", _blocking(value))

    @property
    def poll_interval(self) -> float:
        """The default for `acquire`, in seconds."""
        return float(self._current()["poll_interval"])

    @poll_interval.setter
    def poll_interval(self, value: float) -> None:
        self._set("poll_interval", _interval(value))

    def _sharer(self) -> Caller | None:
        return _holds.current_thread() if self._thread_local else None

    def _current(self) -> dict[str, Any]:
        return self._own_settings.get(_holds.current_thread(), self._settings)

    def _set(self, name: str, value: object) -> None:
        if thread := self._sharer():
            for ended in [it for it in list(self._own_settings) if not it()]:
                self._own_settings.pop(ended, None)
            self._own_settings[thread] = {**self._current(), name: value}
        else:
            self._settings[name] = value

    def _limits(
        self,
        timeout: float | None,
        interval: float | None,
        blocking: bool | None,
        cancel_check: Callable[[], bool] | None,
    ) -> Limits:
        settings = self._current() if self._own_settings else self._settings
        timeout = settings["timeout"] if timeout is None else _seconds("timeout", timeout)
        interval = settings["poll_interval"] if interval is None else _interval(interval)
        if not (settings["blocking"] if blocking is None else _blocking(blocking)):
            timeout = 0
        elif math.isnan(timeout):
            raise ValueError("timeout must be a number of seconds, not nan")
        deadline = time.monotonic() + timeout if 0 <= timeout < math.inf else None
        return deadline, cancel_check, interval

    def _check_same(self, given: dict[str, Any]) -> None:
        """Refuse to hand out a singleton to a caller that asked for something else."""
        special = {"thread_local": self._thread_local, "mode": self._target.mode or NO_MODE}
        differences = ""
        for name, default in self._DEFAULTS.items():
            existing = special[name] if name in special else getattr(self, name)
            passed = given.get(name, default)
            unlimited = name == "timeout" and not any(
                0 <= it < math.inf for it in (existing, passed)
            )
            if passed != existing and not unlimited:
                differences += f"\n\t{name} (existing lock has {existing} but {passed} was passed)"
        if differences:
            raise ValueError(
                "Singleton lock instances cannot be initialized with differing arguments\n"
                f"Non-matching arguments: {differences}"
            )

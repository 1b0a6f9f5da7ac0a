"""Checks of a lock object's options, as `filelock` makes them."""

import threading
from typing import Any

NO_MODE = -1


def seconds(name: str, value: Any) -> float:
    if isinstance(value, bool) or not hasattr(value, "__float__"):
        raise TypeError(f"{name} must be a number of seconds, not {type(value).__name__}")
    try:
        return float(value)
    except OverflowError:
        raise ValueError(f"{name} is too large to be a number of seconds") from None


def timeout(value: Any) -> float:
    return seconds("timeout", value)


def interval(value: float) -> float:
    if not 0 <= (value := seconds("poll_interval", value)) <= threading.TIMEOUT_MAX:
        raise ValueError(f"poll_interval must be finite and non-negative, not {value!r}")
    return value


def blocking(value: bool) -> bool:
    if not isinstance(value, bool):
        raise TypeError(f"blocking must be a bool, not {type(value).__name__}")
    return value


def mode(value: int) -> int:
    if isinstance(value, bool) or not isinstance(value, int):
        raise TypeError(f"mode must be an int, not {type(value).__name__}")
    if value != NO_MODE and value & ~0o177 != 0o600:
        raise ValueError(f"mode={value:#o} cannot be used; give one from 0o600 to 0o777")
    return value


def choice(name: str, value: str, *choices: str) -> str:
    if value not in choices:
        raise ValueError(f"{name} must be one of {choices}, not {value!r}")
    return value

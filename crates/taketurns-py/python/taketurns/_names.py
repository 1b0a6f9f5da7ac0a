"""The names of gates, and the label of this program's turns."""

import os
import sys
from typing import TypeAlias

from . import _native

Name: TypeAlias = str | bytes | os.PathLike[str] | os.PathLike[bytes]


def spell(name: Name) -> str:
    """A path object means a path, even where `pathlib` has dropped its leading `./`."""
    if not isinstance(name, str | bytes | os.PathLike):
        raise TypeError(f"a gate's name is a string or a path, not {type(name).__name__}")
    text = os.fsdecode(name)
    return f"./{text}" if isinstance(name, os.PathLike) and "/" not in text else text


def is_on_etcd(name: str) -> bool:
    return name.startswith(("etcd://", "etcds://"))


def require_local(name: str, what: object) -> None:
    """The name is left out of the message, since it may hold a password."""
    if is_on_etcd(name):
        raise ValueError(
            f"a {type(what).__name__} needs shared memory, and does not work on etcd; "
            "only Lock, RLock, RWLock and Semaphore do"
        )


def private_name() -> str:
    """A new name, for a gate that was given none."""
    return _native.PRIVATE + os.urandom(16).hex()


def script_label() -> str | None:
    """The script's name, which says more than the interpreter's. Never its arguments."""
    arguments: list[str] = getattr(sys, "argv", [])
    folder, script = os.path.split(arguments[0] if arguments else "")
    if script == "__main__.py":
        script = os.path.basename(folder)
    if not script or script.startswith("-"):
        return None
    return script.encode(errors="replace").decode()


def names() -> list[str]:
    """The names of the files in the directory of gates, sorted, less those of private gates.

    They are not opened, so some may not be gates.
    """
    return [name for name in _native.names() if not _native.is_private(name)]


def remove(name: Name) -> None:
    """Remove a gate's file.

    Raises `OSError` with `errno.EBUSY` while any process has the gate open, this one included, and
    `FileNotFoundError` if there is none. A file that is not a gate is left alone.
    """
    _native.remove(spell(name))

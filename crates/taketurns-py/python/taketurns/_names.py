"""The names of gates, and the label of this program's turns."""

import os
import sys
import warnings
from typing import TypeAlias

from . import _native

Name: TypeAlias = str | bytes | os.PathLike[str] | os.PathLike[bytes]
#: A name or none, and the keyword arguments with which to open it.
File: TypeAlias = tuple[str | None, dict[str, object]]


def spell(name: Name) -> str:
    """A path object means a path, even where `pathlib` has dropped its leading `./`."""
    if not isinstance(name, str | bytes | os.PathLike):
        raise TypeError(f"a gate's name is a string or a path, not {type(name).__name__}")
    text = os.fsdecode(name)
    if "\0" not in text and (warning := _native.warning(text)):
        level = 1
        while sys._getframe(level - 1).f_globals.get("__package__") == __package__:
            level += 1
        warnings.warn(warning, RuntimeWarning, stacklevel=level)
    return f"./{text}" if isinstance(name, os.PathLike) and "/" not in text else text


def refuse_number(name: object, noun: str, cls: str, nameless: str) -> None:
    """In `threading` the number comes first. `nameless` is what precedes it if there is no name."""
    if isinstance(name, int):
        raise TypeError(
            f"the first argument is the {noun}'s name; write {cls}('name', {name}), "
            f"or {cls}({nameless}{name}) for a private one"
        )


def script_label() -> str | None:
    """The script's name, which says more than the interpreter's. Never its arguments."""
    arguments: list[str] = getattr(sys, "argv", [])
    folder, script = os.path.split(arguments[0] if arguments else "")
    if script == "__main__.py":
        script = os.path.basename(folder)
    if not script or script.startswith("-"):
        return None
    return script.encode(errors="replace").decode()


def file(name: Name | None, settings: dict[str, object]) -> File:
    """What to open for a constructor's arguments."""
    label = script_label() if settings.get("label") is None else settings["label"]
    return None if name is None else spell(name), {**settings, "label": label}


def keep_for_child(item: object) -> None:
    """If `item` is being pickled for a new process, keep its file open for as long as that runs."""
    context = sys.modules.get("multiprocessing.context")
    if child := context and context.get_spawning_popen():
        vars(child).setdefault("_taketurns_objects", []).append(item)


def remove(name: Name) -> None:
    """Remove a gate's file, and that of its `Condition`.

    Raises `OSError` with `errno.EBUSY` while any process has the gate open, this one included, and
    `FileNotFoundError` if there is none. A file that is not a gate is left alone.
    """
    _native.remove(spell(name))

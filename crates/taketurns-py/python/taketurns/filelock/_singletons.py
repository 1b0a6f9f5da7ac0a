"""Gives `is_singleton=True` the object that its class already has for that file."""

import math
import os
import threading
import weakref
from abc import ABCMeta
from pathlib import PurePath
from typing import Any, TypeVar

_T = TypeVar("_T")

_locks: weakref.WeakValueDictionary[object, Any] = weakref.WeakValueDictionary()
_mutex = threading.RLock()
os.register_at_fork(after_in_child=lambda: globals().update(_mutex=threading.RLock()))


class Singletons(ABCMeta):
    def __call__(cls: type[_T], *arguments: Any, **options: Any) -> _T:
        make: Any = super().__call__  # type: ignore[misc]
        if not options.get("is_singleton"):
            return make(*arguments, **options)  # type: ignore[no-any-return]
        names = ("lock_file", "timeout", "mode", "thread_local")
        given = dict(zip(names, arguments, strict=False), **options)
        path = os.fsdecode(given.pop("lock_file", ""))
        place = _place(path)
        with _mutex:
            lock: Any = _locks.get((cls, place))
            # A change of directory or of a link may have taken its path to another file.
            if lock is None or place != (lock._held_at if lock.is_locked else _place(lock._given)):
                lock = make(*arguments, **options)
                lock._given, lock._held_at, _locks[cls, place] = path, place, lock
            else:
                _check_same(lock, given)
                if PurePath(path) != PurePath(lock._given):
                    lock._bound_to = place
        return lock  # type: ignore[no-any-return]


def _place(path: str) -> str:
    directory, name = os.path.split(path)
    return os.path.join(os.path.realpath(directory), name)


def locate(lock: Any) -> None:
    """Note which file a singleton is about to lock, which all who asked for it must have meant."""
    lock._held_at = _place(lock._given)
    if lock._bound_to not in (None, lock._held_at):
        raise RuntimeError(
            f"singleton lock path changed after sharing: {lock._given!r} no longer leads to "
            f"{lock._bound_to!r}; make the lock again, with an absolute path"
        )


def _check_same(lock: Any, given: dict[str, Any]) -> None:
    """Refuse to hand out a singleton to a caller that asked for something else."""
    differences = ""
    for name, (existing, default) in lock._singleton_options().items():
        passed = given.get(name, default)
        unlimited = name == "timeout" and not (0 <= existing < math.inf or 0 <= passed < math.inf)
        if passed != existing and not unlimited:
            differences += f"\n\t{name} (existing lock has {existing} but {passed} was passed)"
    if differences:
        raise ValueError(
            "Singleton lock instances cannot be initialized with differing arguments\n"
            f"Non-matching arguments: {differences}"
        )

"""The pickles that earlier releases make of locks across hosts name this function."""

from . import _locks


def _reopen(cls: type[_locks._Base], name: str, settings: dict[str, object]) -> _locks._Base:
    return _locks._reopen(cls, name, name, settings)

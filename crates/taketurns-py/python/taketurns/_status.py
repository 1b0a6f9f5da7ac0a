"""The shape of what `status()` returns."""

from typing import Literal, TypedDict


class _Remote(TypedDict, total=False):
    #: Only at a gate across hosts.
    host: str


class Participant(_Remote):
    """A holder or a waiter. `pid` and `seconds` are None where they are unknown."""

    pid: int | None
    mode: Literal["exclusive", "shared", "permits"]
    permits: int
    label: str
    seconds: float | None
    passed: bool
    slots: list[int]


class _OfObjects(TypedDict, total=False):
    #: Only of what is not a lock, such as an event or a queue: its `kind`, and its state.
    object: dict[str, str | int | float | bool]


class Status(_OfObjects):
    """A gate as it was at one look. Waiters are in line order, and the dead are not listed."""

    name: str
    path: str
    width: int
    deaths: int
    recovered: bool
    holders: list[Participant]
    waiters: list[Participant]

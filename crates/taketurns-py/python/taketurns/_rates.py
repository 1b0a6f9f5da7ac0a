"""A rate limit and a counter that threads, tasks and processes share."""

from collections.abc import Callable

from . import _native
from ._names import File, Name
from ._objects import Object
from ._turns import Arguments, Result, decorate


class RateLimiter(Object):
    """Grants at most `burst` plus `rate` times any span of time, in arrival order.

    `rate` is a text such as "100/s", "100/m" or "5/30s", or a number a second. It and `burst` take
    effect if they differ from the last opener's. Without a rate, the limiter must exist already.
    For the other arguments, see `Lock`.

    `with`, `async with`, and each call of a function that it decorates, cost 1.
    """

    __module__ = "taketurns"
    _native: _native.RateLimiter

    def __init__(
        self,
        name: Name | None = None,
        rate: str | float | None = None,
        burst: int = 1,
        *,
        mode: int = 0o600,
        label: str | None = None,
        create: bool = True,
        transient: bool = False,
    ) -> None:
        hint = "give a name, or None, and then a rate, as in RateLimiter('api', '100/s')"
        if rate is None and (name is None or isinstance(name, int | float) or burst != 1):
            raise TypeError(hint)
        self._stated = rate, burst
        try:
            self._begin(name, dict(mode=mode, label=label, create=create, transient=transient))
        except FileNotFoundError as error:
            if rate is None:
                error.strerror = f"there is no rate limiter {name!r}; to create one, {hint}"
            raise

    def _open(self, file: File) -> object:
        return _native.RateLimiter(file, *self._stated)

    def _describe(self) -> str:
        return f"{self._native.describe()} burst={self.burst}"

    def acquire(self, cost: int = 1, timeout: float | None = None) -> bool:
        """Wait until `cost` is granted. After `timeout` seconds, return False with nothing used.

        Raises ValueError at once if `cost` is above the burst.
        """
        native = self._native
        return native.acquire_at_once(cost, timeout) or native.acquire(cost, timeout).run()

    async def acquire_async(self, cost: int = 1, timeout: float | None = None) -> bool:
        """As `acquire`, in an asyncio or Trio task. Cancelling uses nothing."""
        native = self._native
        return native.acquire_at_once(cost, timeout) or await native.acquire(cost, timeout)

    def pause(self, seconds: float) -> None:
        """Grant nothing to anybody for so long, as after a Retry-After. A longer pause stays."""
        self._native.pause(seconds)

    def resume(self) -> None:
        """End a pause."""
        self._native.resume()

    @property
    def rate(self) -> float:
        """How much is granted each second."""
        return self._native.rate_and_burst()[0]

    @property
    def burst(self) -> int:
        """The most that is granted at once."""
        return self._native.rate_and_burst()[1]

    def set_rate(self, rate: str | float, burst: int | None = None) -> None:
        """Change the rate, and the burst if one is given, for everybody and at once."""
        self._native.set_rate(rate, self.burst if burst is None else burst)

    def __enter__(self) -> None:
        self.acquire()

    def __exit__(self, *_: object) -> None:
        pass

    async def __aenter__(self) -> None:
        await self.acquire_async()

    async def __aexit__(self, *_: object) -> None:
        pass

    def __call__(self, function: Callable[Arguments, Result]) -> Callable[Arguments, Result]:
        """Make each call of `function`, which may be async, wait for a grant."""
        if not callable(function):
            raise TypeError("write @limit with no arguments; for a cost, call limit.acquire(cost)")
        return decorate(self, function, "limit")


class Counter(Object):
    """A signed 64-bit number. Only a new one is set to `initial`. For the rest, see `Lock`.

    With `take` it is a semaphore without owners: anybody may add, and a death gives nothing back.
    """

    __module__ = "taketurns"
    _native: _native.Counter

    def __init__(
        self,
        name: Name | None = None,
        initial: int = 0,
        *,
        mode: int = 0o600,
        label: str | None = None,
        create: bool = True,
        transient: bool = False,
    ) -> None:
        if isinstance(name, int):
            raise TypeError(f"the first argument is a name; write Counter(initial={name})")
        self._initial = initial
        self._begin(name, dict(mode=mode, label=label, create=create, transient=transient))

    def _open(self, file: File) -> object:
        return _native.Counter(file, self._initial)

    def _describe(self) -> str:
        return f"value={self.value}"

    @property
    def value(self) -> int:
        """The value. Change it with `add` or `set`, since `+=` could not be atomic."""
        return self._native.value()

    def add(self, amount: int = 1) -> int:
        """Add `amount`, which may be negative, and return the new value. Never waits.

        Raises OverflowError, and changes nothing, if that does not fit in 64 bits.
        """
        return self._native.add(amount)

    def set(self, value: int) -> None:
        """Store `value`."""
        self._native.set(value)

    def compare_and_set(self, expected: int, new: int) -> bool:
        """Store `new` if the value is `expected`, and say whether it was."""
        return self._native.compare_and_set(expected, new)

    def take(self, amount: int = 1, timeout: float | None = None) -> bool:
        """Wait, in arrival order, to subtract `amount` without going below zero.

        After `timeout` seconds, return False with nothing taken.
        """
        return self._native.take(amount, timeout).run()

    async def take_async(self, amount: int = 1, timeout: float | None = None) -> bool:
        """As `take`, in an asyncio or Trio task. Cancelling takes nothing."""
        return await self._native.take(amount, timeout)

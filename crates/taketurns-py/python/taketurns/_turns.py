"""What `turn()` returns, and how it and a `RateLimiter` decorate a function."""

import functools
from collections.abc import Callable, Coroutine
from typing import Any, ParamSpec, TypeVar, cast

from ._native import Block

Arguments = ParamSpec("Arguments")
Result = TypeVar("Result")


class TurnBlock(Block):
    """Takes a turn for each `with` or `async with` block, or each call of what it decorates."""

    def __call__(self, function: Callable[Arguments, Result]) -> Callable[Arguments, Result]:
        return decorate(self, function, "lock.turn()")


def decorate(
    block: Any, function: Callable[Arguments, Result], written: str
) -> Callable[Arguments, Result]:
    """Put each call of `function` inside `with block:`. Errors show `block` as `written`."""
    # It takes longer to import than the rest of the package.
    import inspect

    if not callable(function):
        raise TypeError(f"@{written} decorates a function, not {type(function).__name__}")
    # The second is for an object with a `__call__`.
    forms = function, type(function).__call__
    bodies = *forms, inspect.unwrap(function)
    if any(inspect.isgeneratorfunction(f) or inspect.isasyncgenfunction(f) for f in bodies):
        raise TypeError(
            f"@{written} cannot decorate a generator, whose body runs after the call has returned; "
            f"put `with {written}:` inside it"
        )

    async def call_async(*args: Arguments.args, **kwargs: Arguments.kwargs) -> object:
        async with block:
            return await cast(Coroutine[Any, Any, object], function(*args, **kwargs))

    def call(*args: Arguments.args, **kwargs: Arguments.kwargs) -> Result:
        with block:
            result = function(*args, **kwargs)
        if inspect.iscoroutine(result):
            result.close()
            raise TypeError(
                f"{function!r} returned a coroutine, which would run outside the turn; "
                f"put @{written} directly on the `async def`"
            )
        return result

    is_async = any(map(inspect.iscoroutinefunction, forms))
    wrapper = cast(Callable[Arguments, Result], call_async) if is_async else call
    return functools.wraps(function)(wrapper)

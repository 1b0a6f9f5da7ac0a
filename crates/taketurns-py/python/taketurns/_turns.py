"""Awaiting a turn, and what `turn()` returns."""

import functools
from collections.abc import Callable, Coroutine
from types import TracebackType
from typing import Any, ParamSpec, TypeVar, cast

from ._native import Block, Ticket, Turn
from ._waiting import wait_async

Arguments = ParamSpec("Arguments")
Result = TypeVar("Result")


async def await_turn(ticket: Ticket, result: Callable[[list[int] | None], Result]) -> Result:
    """Take the turn, and call `result` with its slots, or with `None` at the timeout.

    Nothing is awaited once the turn is taken, so a task that is cancelled holds nothing.
    """
    try:
        if (slots := ticket.try_fast_path()) is None:
            if ticket.timeout != 0:
                await wait_async(ticket.poll, ticket.timeout)
            slots = ticket.finish()
        return result(slots)
    finally:
        ticket.leave()


class TurnBlock(Block):
    """Takes a turn for each `with` or `async with` block, or each call of what it decorates."""

    def __aenter__(self) -> Coroutine[Any, Any, Turn]:
        return await_turn(self._ticket(), self._turn)

    async def __aexit__(
        self,
        kind: type[BaseException] | None,
        error: BaseException | None,
        traceback: TracebackType | None,
    ) -> None:
        self.__exit__(kind, error, traceback)

    def __call__(self, function: Callable[Arguments, Result]) -> Callable[Arguments, Result]:
        # It takes longer to import than the rest of the package.
        import inspect

        if not callable(function):
            raise TypeError(f"turn() decorates a function, not {type(function).__name__}")
        # The second is for an object with a `__call__`.
        forms = function, type(function).__call__
        bodies = *forms, inspect.unwrap(function)
        if any(inspect.isgeneratorfunction(it) or inspect.isasyncgenfunction(it) for it in bodies):
            raise TypeError(
                "turn() cannot decorate a generator, whose body runs after the call has returned; "
                "put `with lock.turn():` inside it"
            )

        async def call_async(*args: Arguments.args, **kwargs: Arguments.kwargs) -> object:
            async with self:
                return await cast(Coroutine[Any, Any, object], function(*args, **kwargs))

        def call(*args: Arguments.args, **kwargs: Arguments.kwargs) -> Result:
            with self:
                result = function(*args, **kwargs)
            if inspect.iscoroutine(result):
                result.close()
                raise TypeError(
                    f"{function!r} returned a coroutine, which would run outside the turn; "
                    "put @lock.turn() directly on the `async def`"
                )
            return result

        is_async = any(inspect.iscoroutinefunction(it) for it in forms)
        wrapper = cast(Callable[Arguments, Result], call_async) if is_async else call
        return functools.wraps(function)(wrapper)

"""Which ways of leaving a `with` block mean that its work is unfinished."""

import sys


def is_unfinished(error: BaseException) -> bool:
    """Whether `error`, which is no `Exception`, is or comes from Ctrl-C or a failing exit."""
    return _is_interruption(error, set()) or _asyncio_was_interrupted(error) or _trio_is_stopping()


def _is_interruption(error: BaseException | None, seen: set[int]) -> bool:
    if error is None or isinstance(error, Exception) or id(error) in seen:
        return False
    seen.add(id(error))
    if isinstance(error, KeyboardInterrupt):
        return True
    if isinstance(error, SystemExit):
        return not (error.code is None or (isinstance(error.code, int) and error.code == 0))
    # An exception group, or a cancellation raised while a scheduler was handling something else.
    causes = getattr(error, "exceptions", [error.__context__])
    return any(_is_interruption(cause, seen) for cause in causes)


# The schedulers have no public way to ask why a task was cancelled. Where an attribute below is
# missing, the cancellation counts as an ordinary one.


def _asyncio_was_interrupted(error: BaseException | None) -> bool:
    """From Python 3.11, `asyncio.run` answers Ctrl-C by cancelling its task."""
    cancelled = getattr(sys.modules.get("asyncio"), "CancelledError", ())
    if not isinstance(error, cancelled):
        return False
    signal = sys.modules["signal"]
    handler = signal.getsignal(signal.SIGINT)
    runner = getattr(getattr(handler, "func", None), "__self__", None)
    return bool(getattr(runner, "_interrupt_count", 0))


def _trio_is_stopping() -> bool:
    """A Trio nursery answers Ctrl-C or an exit by cancelling its tasks."""
    try:
        nursery = sys.modules["trio"].lowlevel.current_task().parent_nursery
    except (KeyError, AttributeError, RuntimeError):
        return False
    while nursery is not None:
        if any(_is_interruption(it, set()) for it in getattr(nursery, "_pending_excs", ())):
            return True
        nursery = nursery.parent_task.parent_nursery
    return False

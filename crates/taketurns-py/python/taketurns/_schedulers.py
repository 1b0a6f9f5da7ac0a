"""The two things that waiting needs of asyncio, Trio, gevent and eventlet.

None of them is imported here unless the program has imported it.
"""

import sys
from collections.abc import Awaitable, Callable
from contextlib import AbstractContextManager, nullcontext
from typing import Any, Protocol

Callback = Callable[[], object]


class Scheduler(Protocol):
    """The scheduler of one thread."""

    #: The loop or hub.
    core: Any
    #: Whether a forked child would disturb its parent by ending a watch that it inherited.
    shares_watches_after_fork: bool = True

    def watch(self, descriptor: int, callback: Callback) -> Callback:
        """Call `callback` whenever `descriptor` is readable, until the result is called."""

    def event(self) -> tuple[Callback, Callable[[float | None], Any]]:
        """A function that sets a new event, and one that waits for it for some seconds at most."""

    def shield(self) -> AbstractContextManager[object]:
        """A block in which a cancellation that has been raised once is not raised again."""
        return nullcontext()


class _Asyncio(Scheduler):
    def __init__(self, loop: Any) -> None:
        self.core = loop

    def watch(self, descriptor: int, callback: Callback) -> Callback:
        self.core.add_reader(descriptor, callback)
        return lambda: self.core.remove_reader(descriptor)

    def event(self) -> tuple[Callback, Callable[[float | None], Awaitable[None]]]:
        event = sys.modules["asyncio"].Event()

        async def wait(seconds: float | None) -> None:
            timer = None if seconds is None else self.core.call_later(seconds, event.set)
            try:
                await event.wait()
            finally:
                if timer is not None:
                    timer.cancel()

        return event.set, wait


class _Trio(Scheduler):
    def __init__(self, trio: Any) -> None:
        self._trio = trio
        self.core = trio.lowlevel.current_trio_token()

    def watch(self, descriptor: int, callback: Callback) -> Callback:
        scope = self._trio.CancelScope()

        async def watch_for_taketurns() -> None:
            with scope:
                while True:
                    await self._trio.lowlevel.wait_readable(descriptor)
                    callback()

        self._trio.lowlevel.spawn_system_task(watch_for_taketurns)
        return lambda: scope.cancel()

    def event(self) -> tuple[Callback, Callable[[float | None], Awaitable[None]]]:
        event = self._trio.Event()

        async def wait(seconds: float | None) -> None:
            with self._trio.move_on_after(float("inf") if seconds is None else seconds):
                await event.wait()

        return event.set, wait

    def shield(self) -> Any:
        return self._trio.CancelScope(shield=True)


class _Gevent(Scheduler):
    shares_watches_after_fork = False

    def __init__(self, hub: Any) -> None:
        self.core = hub

    def watch(self, descriptor: int, callback: Callback) -> Callback:
        readable = 1
        watcher = self.core.loop.io(descriptor, readable)
        # Not called directly, since gevent stops a watcher whose callback is interrupted.
        watcher.start(self.core.loop.run_callback, callback)

        def stop() -> None:
            watcher.stop()
            watcher.close()

        return stop

    def event(self) -> tuple[Callback, Callable[[float | None], object]]:
        event = __import__("gevent.event").event.Event()
        return event.set, event.wait


class _Eventlet(Scheduler):
    def __init__(self, hub: Any) -> None:
        self.core = hub

    def watch(self, descriptor: int, callback: Callback) -> Callback:
        def ignore(*_: object) -> None:
            """The hub reports here that the descriptor was closed, which ours is not."""

        # Drops any listener that is left from an earlier use of the number.
        self.core.mark_as_reopened(descriptor)
        listener = self.core.add(self.core.READ, descriptor, lambda _: callback(), ignore, ignore)
        return lambda: self.core.remove(listener)

    def event(self) -> tuple[Callback, Callable[[float | None], object]]:
        event = sys.modules["eventlet"].Semaphore(0)
        return event.release, lambda seconds: event.acquire(timeout=seconds)


def _find(module: str, *attributes: str) -> Any:
    """`None` unless the module has been imported that far."""
    found = sys.modules.get(module)
    for attribute in attributes:
        found = getattr(found, attribute, None)
    return found


def running_loop() -> Scheduler | None:
    """The Trio or asyncio loop that is running in this thread."""
    if current_task := _find("trio.lowlevel", "current_task"):
        try:
            current_task()
            return _Trio(sys.modules["trio"])
        except RuntimeError:
            pass
    get_loop = _find("asyncio", "_get_running_loop")
    loop = get_loop and get_loop()
    return None if loop is None else _Asyncio(loop)


def green_scheduler() -> Scheduler | None:
    """The gevent or eventlet hub to which a blocking call must yield, if there is one.

    A thread without a hub has no other greenlets to run, and a hub's own callbacks cannot yield.
    """
    if (get_current := _find("greenlet", "getcurrent")) is None:
        return None
    current = get_current()
    get_hub = _find("gevent.hub", "_get_hub")
    gevent = get_hub and get_hub()
    eventlet = _find("eventlet.hubs", "_threadlocal", "hub")
    # Where a thread has both hubs, a greenlet is the child of its own.
    if eventlet is not None and (gevent is None or current.parent is eventlet.greenlet):
        scheduler: Scheduler = _Eventlet(eventlet)
        hub = eventlet.greenlet
    elif gevent is not None:
        scheduler, hub = _Gevent(gevent), gevent
    else:
        return None
    return None if current is hub or _loop_stops_hub(current, hub) else scheduler


def _loop_stops_hub(current: Any, hub: Any) -> bool:
    """Whether the caller is in an event loop under which the hub's greenlets never run anyway."""
    if current.parent is hub or running_loop() is None:
        return False
    is_patched = _find("gevent.monkey", "is_module_patched")
    is_patched = is_patched or _find("eventlet.patcher", "is_monkey_patched")
    return not (is_patched and is_patched("select"))

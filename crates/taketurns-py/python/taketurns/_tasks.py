"""Standing in a gate's line as an asyncio task."""

import asyncio
import itertools
import os
import weakref

from ._native import Access, Doorbell, Ticket


class _Porter:
    """Wakes the waiting tasks of one loop. It takes one descriptor, however many they are."""

    def __init__(self, loop: asyncio.AbstractEventLoop) -> None:
        self.doorbell = Doorbell()
        self._loop = loop
        self._pid = os.getpid()
        self._waiting: dict[int, asyncio.Event] = {}
        self._keys = itertools.count()
        loop.add_reader(self.doorbell.fileno(), self._answer)
        _porters[id(loop)] = self

    def admit(self, woken: asyncio.Event) -> int:
        key = next(self._keys)
        self._waiting[key] = woken
        return key

    def dismiss(self, key: int) -> None:
        del self._waiting[key]
        # A forked child shares the loop's selector with its parent, and must leave it alone.
        if not self._waiting and self._pid == os.getpid():
            _porters.pop(id(self._loop), None)
            self._loop.remove_reader(self.doorbell.fileno())

    def _answer(self) -> None:
        for key in self.doorbell.answer():
            if woken := self._waiting.get(key):
                woken.set()


# By the id of the loop, which alone keeps its porter alive: the tasks of a loop that was closed
# under them are collected, and leave the line.
_porters: weakref.WeakValueDictionary[int, _Porter] = weakref.WeakValueDictionary()


async def wait_for_turn(access: Access) -> None:
    """Return holding a turn, or raise holding none.

    Only `poll` takes the turn, and no `await` follows it, so a cancellation cannot lose one.
    """
    loop = asyncio.get_running_loop()
    porter = _porters.get(id(loop)) or _Porter(loop)
    woken = asyncio.Event()
    key = porter.admit(woken)
    try:
        ticket = Ticket(access, porter.doorbell, key)
        try:
            while not ticket.poll():
                await woken.wait()
                woken.clear()
        finally:
            ticket.leave()
    finally:
        porter.dismiss(key)

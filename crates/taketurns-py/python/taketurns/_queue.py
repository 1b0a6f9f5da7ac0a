"""Pickled objects from many producers to many consumers."""

import io
import queue  # noqa: F401 (so that the native module finds its exceptions loaded)
import sys
from pickle import Pickler, dumps
from typing import Any, Generic, TypeVar

from . import _native as native
from ._names import Name, refuse_number
from ._native import Claim
from ._objects import Object

Item = TypeVar("Item")

#: Fixed, so that every supported Python can read what any other wrote.
_PROTOCOL = 5
_ATOMS = frozenset({bytes, str, int, float, bool, type(None)})


class _Pickler(Pickler):
    """Sends pipes, sockets and shared tensors as `multiprocessing` does."""

    def reducer_override(self, item: Any) -> Any:
        reducers = sys.modules["multiprocessing.reduction"].ForkingPickler._extra_reducers
        reduce = reducers.get(type(item))
        # A tensor that is not shared is copied, so that it outlives its sender.
        if reduce is None or (hasattr(item, "is_shared") and not item.is_shared()):
            return NotImplemented
        return reduce(item)


#: Making a pickler takes three times as long as pickling a small item.
_idle: list[tuple[_Pickler, io.BytesIO]] = []


def _dumps(item: object) -> bytes:
    if type(item) in _ATOMS or "multiprocessing.reduction" not in sys.modules:
        return dumps(item, _PROTOCOL)
    try:
        pickler, file = _idle.pop()
    except IndexError:
        pickler = _Pickler(file := io.BytesIO(), _PROTOCOL)
    pickler.dump(item)
    # A large item leaves a memo that is slow to clear.
    if len(message := file.getvalue()) < 4096:
        pickler.clear_memo()
        file.truncate(file.seek(0))
        _idle.append((pickler, file))
    return message


class Queue(Object, Generic[Item]):
    """A queue of pickled objects, as `queue.Queue`, that no kill can tear or block.

    A `maxsize` above 0 is set for everybody. With 0, an existing queue stays as it is and a new one
    has no limit. For the other arguments, see `Lock`.

    Whoever may write the queue's file can run code in its readers, as with any pickle.
    """

    __module__ = "taketurns"
    _native: "native.Queue[Item]"
    _open = native.Queue

    def __init__(
        self,
        name: Name | None = None,
        maxsize: int = 0,
        *,
        mode: int = 0o600,
        label: str | None = None,
        create: bool = True,
        transient: bool = False,
    ) -> None:
        refuse_number(name, "queue", "Queue", "maxsize=")
        self._begin(name, dict(mode=mode, label=label, create=create, transient=transient), maxsize)

    def _describe(self) -> str:
        return f"qsize={self.qsize()} maxsize={self.maxsize}"

    def put(self, item: Item, block: bool = True, timeout: float | None = None) -> None:
        """Append `item`, waiting while the queue is full. Raises `queue.Full` at the timeout.

        Once this has returned, the item outlives this process. After an error the queue is as it
        was: `ValueError` for a pickle of over 1 GiB, `OSError` for a full file system.
        """
        message = dumps(item, _PROTOCOL) if type(item) in _ATOMS else _dumps(item)
        if not self._native.put_at_once(message, timeout := timeout if block else 0):
            self._native.put(message, timeout).run()

    def get(self, block: bool = True, timeout: float | None = None) -> Item:
        """Take the oldest item, waiting for one. Raises `queue.Empty` at the timeout."""
        # Not a call, after which a signal handler could raise with the item already taken.
        return self._native[timeout if block else 0]

    def claim(self, block: bool = True, timeout: float | None = None) -> Claim[Item]:
        """As `get`, but the item goes back to the front of the queue unless the claim is finished.

        In `with queue.claim() as item:` it is finished if the block ends without an exception.
        """
        return self._native.claim(timeout if block else 0).run()

    def put_nowait(self, item: Item) -> None:
        """The same as `put(item, block=False)`."""
        self.put(item, block=False)

    def get_nowait(self) -> Item:
        """The same as `get(block=False)`."""
        return self.get(block=False)

    async def put_async(self, item: Item, timeout: float | None = None) -> None:
        """As `put`, in an asyncio or Trio task. A cancelled call has put nothing."""
        if not self._native.put_at_once(message := _dumps(item), timeout):
            await self._native.put(message, timeout)

    async def get_async(self, timeout: float | None = None) -> Item:
        """As `get`, in an asyncio or Trio task. A cancelled call has taken nothing."""
        return await self._native.get(timeout)

    async def claim_async(self, timeout: float | None = None) -> Claim[Item]:
        """As `claim`, in an asyncio or Trio task. A cancelled call has claimed nothing."""
        return await self._native.claim(timeout)

    def task_done(self) -> None:
        """Say that the work for one `get` is done. A claim needs no such call."""
        self._native.task_done()

    def join(self, timeout: float | None = None) -> bool:
        """Wait until no item is queued, claimed, or got without a `task_done`.

        Returns False after `timeout` seconds. A consumer that dies between `get` and `task_done`
        leaves this waiting for ever, so use claims where consumers may die.
        """
        return self._native.join(timeout).run()

    async def join_async(self, timeout: float | None = None) -> bool:
        """As `join`, in an asyncio or Trio task."""
        return await self._native.join(timeout)

    def qsize(self) -> int:
        """How many items can be taken."""
        return self._native.qsize()

    def empty(self) -> bool:
        """Whether no item can be taken."""
        return self._native.qsize() == 0

    def full(self) -> bool:
        """Whether a put would have to wait."""
        return self._native.is_full()

    @property
    def maxsize(self) -> int:
        """How many items it holds before puts wait, or 0. Setting it changes it for everybody."""
        return self._native.capacity()

    @maxsize.setter
    def maxsize(self, maxsize: int) -> None:
        self._native.set_capacity(maxsize)

"""An exception at any bytecode leaks no turn, ends no other thread's, and loses no item."""

import asyncio
import contextlib
import fcntl
import gc
import inspect
import queue
import random
import signal
import sys
import threading
import time
from concurrent.futures import ThreadPoolExecutor

import pytest
from interrupts import Alarm, Interrupt, everywhere
from support import DEADLINE, is_idle, waiting

from taketurns import Barrier, Condition, Event, Lock, Queue, RLock, RWLock, Semaphore
from taketurns.filelock import AsyncFileLock, FileLock

pytestmark = pytest.mark.filterwarnings("ignore:coroutine .* was never awaited")


@pytest.fixture(params=[Interrupt, Alarm])
def sweep(request):
    """Interrupts a plain or async `operation` everywhere, and yields after each run.

    `other(has_ended)` runs in a thread meanwhile, and has set things up when it first yields.
    """

    async def attempt(operation, interruption):
        with interruption:
            if inspect.isawaitable(result := operation()):
                await result

    def sweep(operation, other=lambda _: iter([None])):
        for interruption in everywhere(request.param):
            has_ended = threading.Event()
            steps = other(has_ended.is_set)
            pool.submit(next, steps).result(DEADLINE)
            rest = pool.submit(list, steps)
            try:
                loop.run_until_complete(
                    asyncio.wait_for(attempt(operation, interruption), DEADLINE)
                )
            finally:
                has_ended.set()
                rest.result(DEADLINE)
            yield interruption

    with ThreadPoolExecutor(1) as pool, contextlib.closing(asyncio.new_event_loop()) as loop:
        loop.set_exception_handler(lambda *_: None)
        yield sweep
    # While the warnings about coroutines that were interrupted before they began are ignored.
    gc.collect()


def until(condition):
    """As `eventually`, with pauses short enough for thousands of runs."""
    deadline = time.monotonic() + DEADLINE
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.0001)


def in_block(lock):
    with lock:
        pass


def in_nested_blocks(lock):
    with lock, lock.turn() if isinstance(lock, RLock) else contextlib.nullcontext():
        pass


def in_failing_block(lock):
    with contextlib.suppress(SystemExit), lock:
        sys.exit(1)


def in_turn(lock):
    with lock.turn():
        pass


def by_calls(lock):
    lock.acquire()
    lock.release()


async def in_async_block(lock):
    async with lock:
        pass


async def in_async_turn(lock):
    async with lock.turn():
        pass


async def by_async_calls(lock):
    await lock.acquire_async()
    lock.release()


WAYS = [in_block, in_nested_blocks, in_failing_block, in_turn, by_calls]
ASYNC_WAYS = [in_async_block, in_async_turn, by_async_calls]
LOCKS = {
    "Lock": Lock,
    "RLock": RLock,
    "Semaphore": Semaphore,
    "reader": lambda name: RWLock(name).read(),
}


@pytest.mark.parametrize("way", WAYS + ASYNC_WAYS)
@pytest.mark.parametrize("kind", LOCKS)
def test_entering_and_leaving_a_free_lock(sweep, kind, way):
    lock = LOCKS[kind]("g")
    for interruption in sweep(lambda: way(lock)):
        if interruption.was_returning and way is by_async_calls:
            with contextlib.suppress(RuntimeError, ValueError):
                lock.release()
        assert is_idle(lock), interruption.place


@pytest.mark.parametrize(
    ("kind", "way"),
    [("Lock", by_async_calls), ("RLock", in_async_block), ("Semaphore", in_async_turn)]
    + [(kind, way) for kind in LOCKS for way in [in_block, in_turn]],
)
def test_waiting_for_a_lock(sweep, kind, way):
    def hold(has_ended):
        with rival:
            yield
            until(lambda: has_ended() or waiting(rival))
            assert len(rival.status()["holders"]) == 1

    lock, rival = LOCKS[kind]("g"), Lock("g")
    for interruption in sweep(lambda: way(lock), hold):
        if interruption.was_returning and way is by_async_calls and lock.locked():
            lock.release()
        assert is_idle(lock), interruption.place


@pytest.mark.parametrize("way", [in_block, in_failing_block, by_calls, in_async_block])
@pytest.mark.parametrize("make", [Lock, RLock])
def test_entering_and_leaving_a_condition(sweep, make, way):
    condition = Condition(lock := make())
    for interruption in sweep(lambda: way(condition)):
        assert not lock.locked(), interruption.place


@pytest.mark.parametrize("style", ["wait", "wait(0)", "wait_for", "wait_async"])
@pytest.mark.parametrize("make", [Lock, RLock])
def test_waiting_at_a_condition(sweep, make, style):
    def notify(has_ended):
        yield
        until(lambda: has_ended() or waiting(condition))
        with condition:
            inside.append(None)
            condition.notify()
            until(lambda: has_ended() or waiting(lock))
            assert lock.locked(), "its turn was ended by the other thread"
            inside.pop()

    async def wait():
        with condition, condition if make is RLock else contextlib.nullcontext():
            try:
                if style == "wait_async":
                    await condition.wait_async()
                elif style == "wait_for":
                    condition.wait_for(iter([False, True]).__next__)
                else:
                    condition.wait(0 if style == "wait(0)" else None)
            finally:
                held.append(lock.locked() and not inside)

    condition, inside, held = Condition(lock := make()), [], []
    for interruption in sweep(wait, notify):
        assert (is_idle(lock), waiting(condition)) == (True, 0), interruption.place
        # A debugger can raise where a coroutine is suspended, but a signal handler cannot.
        if held and not held.pop():
            assert interruption.place in {("wait_async", name) for name in SUSPENSIONS}


SUSPENSIONS = {"YIELD_FROM", "YIELD_VALUE", "RESUME", "JUMP_BACKWARD_NO_INTERRUPT", "SEND"}


@pytest.mark.parametrize("notify", [Condition.notify, Condition.notify_all])
def test_notifying(sweep, notify):
    def wait(has_ended):
        with condition:
            yield
            assert condition.wait(DEADLINE)

    def operation():
        try:
            with condition:
                notify(condition)
        except (Interrupt, Alarm):
            with condition:
                notify(condition)
            raise

    condition = Condition(lock := Lock())
    for interruption in sweep(operation, wait):
        assert (is_idle(lock), waiting(condition)) == (True, 0), interruption.place


@pytest.mark.parametrize("method", ["wait", "wait_async"])
def test_waiting_for_an_event(sweep, method):
    def set_later(has_ended):
        event.clear()
        yield
        until(lambda: has_ended() or waiting(event))
        event.set()

    event = Event()
    for interruption in sweep(getattr(event, method), set_later):
        assert waiting(event) == 0, interruption.place


@pytest.mark.parametrize("method", ["wait", "wait_async"])
def test_waiting_at_a_barrier(sweep, method):
    async def arrive():
        task = asyncio.ensure_future(barrier.wait_async())
        await asyncio.sleep(0)
        task.cancel()
        await asyncio.wait([task])

    def arrive_second(has_ended):
        yield
        until(lambda: has_ended() or barrier.n_waiting)
        asyncio.run(arrive())

    barrier = Barrier(None, 2)
    for interruption in sweep(getattr(barrier, method), arrive_second):
        assert (barrier.n_waiting, barrier.broken) == (0, False), interruption.place


class Job:
    """Loading it runs Python code."""

    def __getstate__(self):
        return "job"

    def __setstate__(self, state):
        self.state = state


def drain(jobs):
    items = []
    with contextlib.suppress(queue.Empty):
        while True:
            items.append(jobs.get_nowait())
            jobs.task_done()
    return items


@pytest.mark.parametrize("method", ["get", "get_async", "claim", "claim_async"])
@pytest.mark.parametrize("item", ["plain", Job()], ids=["plain", "object"])
@pytest.mark.parametrize("is_ready", [True, False], ids=["ready", "later"])
def test_taking_an_item(sweep, is_ready, item, method):
    def put(has_ended):
        if is_ready:
            jobs.put(item)
        yield
        if not is_ready:
            until(lambda: has_ended() or waiting(jobs))
            jobs.put(item)

    async def take():
        result = getattr(jobs, method)()
        result = await result if method.endswith("async") else result
        if method.startswith("get"):
            taken.append(result)
        else:
            with result as claimed:
                taken.append(claimed)

    jobs, taken = Queue(), []
    for interruption in sweep(take, put):
        is_lost = not taken and jobs.empty()
        if is_lost:
            assert interruption.was_returning and method.startswith("get"), interruption.place
        if (taken or is_lost) and method.startswith("get"):
            jobs.task_done()
        assert len(taken + drain(jobs)) + is_lost == 1, interruption.place
        assert jobs.join(0) and is_idle(jobs), interruption.place
        taken.clear()


@pytest.mark.parametrize("method", ["put", "put_async"])
@pytest.mark.parametrize("is_full", [False, True], ids=["room", "full"])
def test_putting_an_item(sweep, is_full, method):
    def make_room(has_ended):
        if is_full:
            jobs.put("first")
        yield
        if is_full:
            until(lambda: has_ended() or waiting(jobs))
            assert jobs.get() == "first"
            jobs.task_done()

    jobs = Queue(maxsize=1)
    for interruption in sweep(lambda: getattr(jobs, method)(["item"]), make_room):
        items = drain(jobs)
        assert items == [["item"]] or (interruption.place and not items), interruption.place
        assert is_idle(jobs), interruption.place


def test_waiting_in_a_hub(run):
    text = """
    import gevent, taketurns
    from interrupts import Alarm, everywhere
    from support import is_idle
    gevent.get_hub().handle_error = lambda *_: None
    lock, jobs = taketurns.RLock(), taketurns.Queue()
    def produce():
        with lock:
            gevent.sleep(0.001)
        gevent.sleep(0.001)
        try: jobs.put("item")
        except Alarm: jobs.empty() and jobs.put("item")
    for interruption in everywhere(Alarm):
        producer, taken = gevent.spawn(produce), []
        gevent.sleep(0)
        with interruption, lock, jobs.claim() as item:
            taken.append(item)
        producer.get()
        while not jobs.empty():
            taken.append(jobs.get())
        assert (is_idle(lock), is_idle(jobs), taken) == (True, True, ["item"]), interruption.place
    print(interruption.place)
    """
    assert run(text) == "None\n"


@pytest.fixture
def under_fire():
    """Repeats `operation` until a real signal handler raises in it, 2,000 times over."""

    def interrupt(*_):
        raise Interrupt

    def under_fire(operation):
        for _ in range(2000):
            with contextlib.suppress(Interrupt):
                signal.setitimer(signal.ITIMER_REAL, random.uniform(1e-5, 2e-4))
                while True:
                    operation()
            yield

    previous = signal.signal(signal.SIGALRM, interrupt)
    yield under_fire
    signal.setitimer(signal.ITIMER_REAL, 0)
    signal.signal(signal.SIGALRM, previous)


# These need SIGALRM for themselves.
uses_alarm = pytest.mark.timeout(180, method="thread")


@uses_alarm
@pytest.mark.parametrize("make", [Lock, RLock])
def test_real_signals_leave_a_condition_free_and_its_wait_with_the_lock(under_fire, make):
    def wait():
        with condition:
            try:
                condition.wait(0)
            except Interrupt:
                held.append(lock.locked())
                raise

    condition, held = Condition(lock := make()), []
    for _ in under_fire(wait):
        assert not lock.locked()
    assert held and all(held)


@uses_alarm
@pytest.mark.skipif(sys.version_info < (3, 11), reason="it runs handlers after any call")
@pytest.mark.parametrize("item", ["plain", Job()], ids=["plain", "object"])
def test_real_signals_lose_no_item(under_fire, item):
    def get():
        nonlocal taken
        jobs.get()
        taken += 1

    jobs, taken = Queue(), 100
    for _ in under_fire(get):
        assert jobs.qsize() == 100 - taken
        for _ in range(taken):
            jobs.put(item)
        taken = 0


def is_free(path):
    with open(path, "a") as file, contextlib.suppress(BlockingIOError):
        fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
        return True
    return False


def twice(lock):
    with lock, lock:
        pass


async def async_twice(lock):
    async with lock, lock:
        pass


@pytest.mark.parametrize("options", [{}, {"thread_local": False, "is_singleton": True}])
@pytest.mark.parametrize(
    ("make", "way"), [(FileLock, twice), (FileLock, by_calls), (AsyncFileLock, async_twice)]
)
def test_entering_and_leaving_a_free_file_lock(sweep, tmp_path, make, way, options):
    lock = make(tmp_path / "f", on_acquired=lambda _: None, **options)
    for interruption in sweep(lambda: way(lock)):
        assert (lock.lock_counter, is_free(lock.lock_file)) == (0, True), interruption.place


@pytest.mark.parametrize("timeout", [-1, DEADLINE])
@pytest.mark.parametrize(("make", "way"), [(FileLock, in_block), (AsyncFileLock, in_async_block)])
def test_waiting_for_a_file_lock(sweep, tmp_path, caplog, make, way, timeout):
    def hold(has_ended):
        with rival:
            caplog.clear()
            yield
            until(lambda: has_ended() or "waiting" in caplog.text)
            assert not is_free(rival.lock_file)

    caplog.set_level("DEBUG", "filelock")
    lock, rival = make(tmp_path / "f", timeout), FileLock(tmp_path / "f", DEADLINE)
    for interruption in sweep(lambda: way(lock), hold):
        assert (lock.lock_counter, is_free(lock.lock_file)) == (0, True), interruption.place


def test_entering_and_leaving_a_file_lock_that_another_thread_shares(tmp_path):
    with FileLock(tmp_path / "f", thread_local=False) as lock, ThreadPoolExecutor(1) as pool:
        for interruption in everywhere(Interrupt):

            def enter(interruption=interruption):
                with interruption:
                    twice(lock)

            pool.submit(enter).result(DEADLINE)
            assert (lock.lock_counter, is_free(lock.lock_file)) == (1, False), interruption.place


@uses_alarm
def test_real_signals_leave_a_file_lock_free(under_fire, tmp_path):
    lock = FileLock(tmp_path / "f")
    for _ in under_fire(lambda: twice(lock)):
        assert (lock.lock_counter, is_free(lock.lock_file)) == (0, True)


def test_the_sweep_interrupts_on_this_python(sweep):
    event = Event()
    event.set()
    assert len(list(sweep(event.wait))) > 1

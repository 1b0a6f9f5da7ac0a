"""`async with`."""

import asyncio
import contextlib
import gc
import os
import random
from concurrent.futures import ThreadPoolExecutor

import pytest
from support import DEADLINE, is_idle, kill, until_tasks_wait, waiting

from taketurns import Lock, RLock, RWLock, Semaphore


async def visit(lock, log=None, name=None):
    async with lock:
        await asyncio.sleep(0)
        if log is not None:
            log.append(name)
        return lock.recovered


def test_the_loop_runs_while_a_task_waits_for_a_holder_that_dies(holder):
    async def main():
        task = asyncio.create_task(visit(lock))
        await until_tasks_wait(lock, 1)
        kill(process)
        return await task

    lock, process = Lock("g"), holder("Lock('g')")
    assert asyncio.run(main()) is True


def test_a_thousand_tasks_wait_in_order_on_one_descriptor():
    async def main():
        async with lock:
            descriptors = len(os.listdir("/dev/fd"))
            tasks = [asyncio.create_task(visit(lock, log, name)) for name in range(1000)]
            await until_tasks_wait(lock, 1000)
            assert len(os.listdir("/dev/fd")) < descriptors + 5
        await asyncio.gather(*tasks)

    lock, log = Lock(), []
    asyncio.run(main())
    assert log == list(range(1000))


def test_a_timeout_leaves_the_line():
    async def main():
        with pytest.raises(asyncio.TimeoutError):
            await asyncio.wait_for(visit(lock.read()), 0.01)
        assert waiting(lock) == 0

    with (lock := RWLock()).write():
        asyncio.run(main())


@pytest.mark.parametrize("make", [Lock, RLock, lambda: Semaphore(value=1)])
def test_cancelling_around_the_grant_loses_nothing(make):
    async def main():
        steps, outcomes = random.Random(0).randrange, set()
        for _ in range(1000):
            async with lock:
                task = asyncio.create_task(visit(lock))
                await asyncio.sleep(0)
                assert waiting(lock) == 1
            for _ in range(steps(7)):
                await asyncio.sleep(0)
            task.cancel()
            await asyncio.wait([task])
            outcomes.add(task.cancelled())
            assert is_idle(lock)
        assert outcomes == {True, False}

    lock = make()
    asyncio.run(main())


@pytest.mark.parametrize("blocking_first", [False, True])
def test_an_rlock_belongs_to_its_task(blocking_first):
    async def nested():
        async with lock:
            with lock:
                other = asyncio.create_task(visit(lock))
                await until_tasks_wait(lock, 1)
                return other

    async def stranger():
        assert not lock.acquire(False)
        with pytest.raises(RuntimeError):
            lock.release()

    async def main():
        if blocking_first:
            with lock:
                other = await nested()
        else:
            async with lock:
                await asyncio.create_task(stranger())
                other = await nested()
        await other

    lock = RLock()
    asyncio.run(main())
    assert is_idle(lock)


def test_loops_and_threads_share_a_semaphore():
    inside, peaks = [], []

    async def work():
        for _ in range(50):
            async with semaphore:
                inside.append(None)
                await asyncio.sleep(0)
                peaks.append(len(inside))
                inside.pop()

    async def main():
        await asyncio.gather(*(work() for _ in range(5)))

    def block():
        for _ in range(250):
            with semaphore:
                peaks.append(len(inside) + 1)

    semaphore = Semaphore(value=3)
    with ThreadPoolExecutor(3) as pool:
        jobs = [pool.submit(asyncio.run, main()) for _ in range(2)] + [pool.submit(block)]
        for job in jobs:
            job.result(DEADLINE)
    assert (len(peaks), max(peaks)) == (750, 3)


def test_closing_the_object_ends_a_wait():
    async def main():
        task = asyncio.create_task(visit(second))
        await until_tasks_wait(lock, 1)
        second.close()
        with pytest.raises(ValueError, match="closed"):
            await task

    lock, second = Lock("g"), Lock("g")
    with lock:
        asyncio.run(main())
        assert waiting(lock) == 0


def test_the_tasks_of_a_closed_loop_leave_the_line_when_collected():
    lock, loop = Lock(), asyncio.new_event_loop()
    with lock:
        task = loop.create_task(visit(lock))
        loop.run_until_complete(asyncio.sleep(0))
        loop.close()
        assert waiting(lock) == 1
        del task
        gc.collect()
        assert waiting(lock) == 0


@pytest.mark.parametrize("make", [Lock, RLock, lambda name: Lock(name).turn()])
def test_entering_and_leaving_are_coroutines(make):
    async def main():
        block, rival = make("g"), Lock("g")
        with rival:
            with pytest.raises(asyncio.TimeoutError):
                await asyncio.wait_for(block.__aenter__(), 0.01)
            assert waiting(rival) == 0
            entering = asyncio.create_task(block.__aenter__())
            await until_tasks_wait(rival, 1)
        assert await entering and rival.locked()
        await asyncio.create_task(block.__aexit__(None, None, None))
        async with contextlib.AsyncExitStack() as stack:
            assert await stack.enter_async_context(block) and rival.locked()
        assert is_idle(rival)

    asyncio.run(main())

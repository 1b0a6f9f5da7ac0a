"""What travels to other processes, and the files that objects leave."""

import ast
import asyncio
import contextlib
import graphlib
import os
import socket
import threading
from concurrent.futures import ThreadPoolExecutor
from multiprocessing.reduction import ForkingPickler
from pathlib import Path

import pytest
from support import DEADLINE, needs_proc, until_waiting

import taketurns
from taketurns import Barrier, Condition, Event, Lock, Queue, RWLock, Semaphore

NAMELESS = {
    "Event": Event,
    "Condition": Condition,
    "Barrier": lambda: Barrier(None, 2),
    "Queue": Queue,
    "Lock": Lock,
    "reader": lambda: RWLock().read(),
}


def test_a_nameless_object_that_only_the_child_keeps_reaches_it(context, gates):
    child = context.Process(target=repr, args=[[make() for make in NAMELESS.values()]])
    child.start()
    child.join(DEADLINE)
    assert child.exitcode == 0
    del child
    # A forked child ends without tidying up, and leaves its files to a sweep.
    assert context.get_start_method() == "fork" or not list(gates.iterdir())


@needs_proc
def test_the_cost_of_a_nameless_object_does_not_grow_with_their_number():
    def reads_for(count):
        def reads():
            return int(Path("/proc/thread-self/io").read_text().split("syscr:")[1].split()[0])

        before = reads()
        queues.extend(Queue() for _ in range(count))
        return reads() - before

    queues = []
    first, _, last = reads_for(50), reads_for(100), reads_for(150) / 3
    assert last < 2 * first


def test_the_nameless_files_of_the_dead_are_swept_among_many_of_the_living(gates, run):
    living = [Event() for _ in range(30)]
    run("import os, taketurns; lock = taketurns.Lock(); os._exit(0)")
    assert len(os.listdir(gates)) == len(living) + 1
    for _ in living:
        Event()
    assert len(os.listdir(gates)) == len(living)


@pytest.mark.parametrize("length", [2, 195, 200, 250])
def test_a_condition_works_for_any_name_and_is_removed_with_its_lock(length, gates):
    Lock("other")
    name = "n" * length if length <= 200 else gates / ("n" * length)
    one, other = Condition(Lock(name)), Condition(Lock(name))
    with ThreadPoolExecutor(1) as pool:
        waiter = pool.submit(wait_at, one)
        until_waiting(other, 1)
        with other:
            other.notify()
        assert waiter.result(DEADLINE)
    del one, other
    taketurns.remove(name)
    assert taketurns.names() == ["other"]


def wait_at(condition):
    with condition:
        return condition.wait(DEADLINE)


def test_removing_a_lock_spares_a_gate_that_only_looks_like_its_condition():
    Lock("db"), Lock("db.condition")
    taketurns.remove("db")
    assert taketurns.names() == ["db.condition"]


@pytest.mark.parametrize("make", [threading.Lock, threading.RLock])
def test_a_condition_takes_a_lock_from_elsewhere(make):
    condition = Condition(make())
    with ThreadPoolExecutor(1) as pool:
        waiter = pool.submit(wait_at, condition)
        until_waiting(condition, 1)
        with condition:
            condition.notify()
        assert waiter.result(DEADLINE)
    with pytest.raises(RuntimeError, match="un-acquired"):
        condition.wait(0)


def test_a_wait_that_is_closed_halfway_ends_no_other_turn():
    async def wait():
        async with condition:
            await condition.wait_async()

    async def main():
        (waiter := wait()).send(None)
        with condition:
            waiter.close()
            assert condition.locked()
        assert not condition.locked()

    condition = Condition(Lock())
    asyncio.run(main())


def reply(jobs):
    pipe, connection = jobs.get(timeout=DEADLINE)
    with pipe, connection:
        pipe.send("by pipe")
        connection.send(b"by socket")


def test_pipes_and_sockets_travel_through_a_queue(context):
    jobs = Queue()
    child = context.Process(target=reply, args=[jobs], daemon=True)
    child.start()
    with contextlib.ExitStack() as stack:
        ends = map(stack.enter_context, [*context.Pipe(), *socket.socketpair()])
        pipe, their_pipe, connection, their_connection = ends
        jobs.put((their_pipe, their_connection))
        child.join(DEADLINE)
        assert child.exitcode == 0
        assert (pipe.recv(), connection.recv(100)) == ("by pipe", b"by socket")


class Tensor:
    """Stands for PyTorch's, which registers its reducer in the same way."""

    def __init__(self, shared):
        self.shared = shared

    def is_shared(self):
        return self.shared


def test_only_a_shared_tensor_is_sent_by_its_handle(monkeypatch):
    monkeypatch.setitem(ForkingPickler._extra_reducers, Tensor, lambda _: (str, ("handle",)))
    jobs = Queue()
    jobs.put([Tensor(True), Tensor(False)])
    shared, private = jobs.get()
    assert (shared, type(private)) == ("handle", Tensor)


@needs_proc
@pytest.mark.parametrize("take", ["get()", "claim().item"])
@pytest.mark.parametrize("spare", [20, 90, 150])
def test_an_item_that_does_not_fit_in_memory_stays_in_the_queue(run, spare, take):
    (jobs := Queue("q")).put(b"x" * (60 << 20))
    text = f"""
    import resource, taketurns
    jobs = taketurns.Queue("q")
    jobs.claim().release()  # Maps the file.
    with open("/proc/self/statm") as file:
        size = int(file.read().split()[0]) * resource.getpagesize()
    resource.setrlimit(resource.RLIMIT_AS, (size + ({spare} << 20),) * 2)
    try: jobs.{take}
    except MemoryError: print("refused")
    """
    assert run(text) == "refused\n"
    assert len(jobs.get_nowait()) == 60 << 20


@pytest.mark.parametrize("make", [Lock, RWLock, Semaphore, Event, Queue, lambda x: Barrier(x, 2)])
@pytest.mark.parametrize("name", ["db ", "\ufeffdb", "my\xa0db"])
def test_a_name_with_an_invisible_character_is_warned_of(make, name):
    with pytest.warns(RuntimeWarning, match="not the same gate") as caught:
        assert make(name).name == name
    assert [it.filename for it in caught] == [__file__]


def test_the_modules_import_each_other_in_no_circle():
    package, imports = Path(taketurns.__file__).parent, {}
    for file in package.rglob("*.py"):
        folder = file.relative_to(package).parts[:-1]
        found = imports[".".join([*folder, file.stem])] = set()
        for node in ast.walk(ast.parse(file.read_text())):
            if isinstance(node, ast.ImportFrom) and node.level:
                start = folder[: len(folder) + 1 - node.level]
                modules = [node.module] if node.module else [it.name for it in node.names]
                found.update(".".join([*start, module]) for module in modules)
    assert "_locks" in imports["_condition"]
    graphlib.TopologicalSorter(imports).prepare()

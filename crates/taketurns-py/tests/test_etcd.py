"""The same classes with a name on etcd, against a real server."""

import asyncio
import gc
import os
import pickle
import random
import shutil
import signal
import socket
import subprocess
import tempfile
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, contextmanager

import pytest
from interrupts import Interrupt, everywhere
from support import (
    DEADLINE,
    SCRATCH,
    eventually,
    in_thread,
    is_idle,
    skip,
    until_tasks_wait,
    until_waiting,
)

import taketurns


def reserve_port(stack):
    """One below those that the kernel hands out. Other tests skip it while it has UDP bound."""
    while True:
        address = "127.0.0.1", random.randrange(20000, 32000)
        twin = stack.enter_context(socket.socket(type=socket.SOCK_DGRAM))
        try:
            twin.bind(address)
            socket.create_server(address).close()
        except OSError:
            continue
        return f"{address[0]}:{address[1]}"


@contextmanager
def etcd():
    if not shutil.which("etcd"):
        skip("the package etcd-server")
    with ExitStack() as stack:
        client, peer = reserve_port(stack), reserve_port(stack)
        command = [
            "etcd",
            f"--listen-client-urls=http://{client}",
            f"--advertise-client-urls=http://{client}",
            f"--listen-peer-urls=http://{peer}",
            f"--initial-advertise-peer-urls=http://{peer}",
            f"--initial-cluster=default=http://{peer}",
        ]
        directory = stack.enter_context(tempfile.TemporaryDirectory(dir=SCRATCH))
        environment = {"PATH": os.environ["PATH"], "ETCD_UNSUPPORTED_ARCH": "arm64"}
        process = subprocess.Popen(
            command, cwd=directory, env=environment, stderr=subprocess.DEVNULL
        )
        stack.enter_context(process)
        stack.callback(process.kill)
        with taketurns.Lock(f"etcd://{client}/ready").turn(timeout=DEADLINE):
            pass
        yield process, client


@pytest.fixture(scope="module")
def server():
    with etcd() as started:
        yield started


@pytest.fixture
def remote(server):
    return f"etcd://{server[1]}/{os.urandom(4).hex()}"


@pytest.fixture(params=["local", "etcd"])
def name(request):
    return "gate" if request.param == "local" else request.getfixturevalue("remote")


def test_a_lock_excludes_and_any_thread_releases_it(name):
    lock = taketurns.Lock(name, label="mine")
    assert isinstance(lock, taketurns.Lock)
    assert lock.acquire(timeout=1e-6)
    assert lock.locked()
    assert not lock.lost
    assert not lock.wait_lost(0.01)
    assert [it["label"] for it in lock.status()["holders"]] == ["mine"]
    other = pickle.loads(pickle.dumps(lock))
    assert not in_thread(other.acquire, False)
    assert not in_thread(other.acquire, True, 0.05)
    with pytest.raises(TimeoutError):
        in_thread(other.turn(timeout=0.01).__enter__)
    in_thread(other.release)
    with pytest.raises(RuntimeError):
        lock.release()
    eventually(lambda: is_idle(lock))


def test_an_rlock_belongs_to_its_thread(name):
    lock = taketurns.RLock(name)
    with lock:
        with lock, taketurns.RLock(name):
            pass
        assert not in_thread(lock.acquire, False)
        with pytest.raises(RuntimeError):
            in_thread(lock.release)
    assert not lock.locked()


def test_readers_overlap_and_keep_a_writer_out(name):
    lock = taketurns.RWLock(name)
    with lock.read(), pickle.loads(pickle.dumps(lock.read())):
        assert not lock.write().acquire(False)
    with lock.write():
        assert not lock.read().acquire(False)
    lock.close()
    with pytest.raises(ValueError, match="closed"):
        lock.read().acquire()


def test_a_semaphore_has_permits_slots_and_a_live_width(name):
    gpus = taketurns.Semaphore(name, 3)
    with gpus.turn(2, slots=True) as first, gpus.turn(slots=True) as second:
        assert (first.slots, second.slots) == ((0, 1), (2,))
        assert not gpus.acquire(False)
        gpus.resize(5)
        assert gpus.acquire(False)
        assert gpus.acquire(False)
        with pytest.raises(ValueError, match="release"):
            gpus.release(3)
        gpus.release(2)
    with pytest.raises(ValueError, match="width"), gpus.turn(6):
        pass
    assert is_idle(gpus)


def test_tasks_are_served_in_order_and_may_be_cancelled(name):
    lock, order = taketurns.Lock(name), []

    @lock.turn()
    async def enter(index):
        order.append(index)

    async def main():
        async with lock:
            tasks = []
            for index in range(4):
                tasks.append(asyncio.create_task(enter(index)))
                await until_tasks_wait(lock, index + 1)
            tasks[1].cancel()
            await until_tasks_wait(lock, 3)
        await asyncio.wait(tasks)

    asyncio.run(main())
    assert order == [0, 2, 3]


def test_an_interrupted_block_is_reported_until_a_repair(name):
    lock = taketurns.Lock(name)
    with pytest.raises(KeyboardInterrupt), lock:
        raise KeyboardInterrupt
    with lock.turn() as turn:
        assert turn.recovered
        turn.mark_repaired()
    assert not lock.recovered


def test_a_subclass_and_a_forked_child_work(name, run):
    text = f"""
        import os, taketurns, warnings
        if {name!r}.startswith("etcd"):  # A stated limit: the lease has a thread.
            warnings.filterwarnings("ignore", "This process .* is multi-threaded")
        class Loud(taketurns.Semaphore):
            def acquire(self, *args):
                print("asked", flush=True)
                return super().acquire(*args)
        lock = Loud({name!r}, 1)
        with lock:
            if child := os.fork():
                os.waitpid(child, 0)
                print(lock.locked())
        if not child:
            print(lock.acquire(False), flush=True)
            os._exit(0)
    """
    assert run(text).split() == ["asked", "False", "True"]


def test_fences_grow_and_a_status_has_hosts(remote):
    lock = taketurns.Lock(remote)
    with lock:
        first = lock.fence
        assert lock.status()["holders"][0]["host"] == socket.gethostname()
    with lock.turn() as turn:
        assert turn.fence > first
    assert (lock.fence, turn.lost) == (None, False)
    taketurns.remove(remote)
    with pytest.raises(FileNotFoundError):
        taketurns.Lock(remote, create=False)


def test_a_killed_holder_is_recovered(remote, holder):
    holder(f"Lock({remote!r}, ttl=2)").kill()
    with taketurns.Lock(remote).turn(timeout=DEADLINE) as turn:
        assert turn.recovered


def test_a_signal_ends_a_wait(remote, script):
    with (lock := taketurns.Lock(remote)):
        text = f"try: taketurns.Lock({remote!r}).acquire()\nexcept KeyboardInterrupt: print('out')"
        handler = "import signal; signal.signal(signal.SIGINT, signal.default_int_handler)\n"
        waiter = script(handler + text)
        until_waiting(lock, 1)
        waiter.send_signal(signal.SIGINT)
        assert waiter.stdout.readline() == "out\n"
        until_waiting(lock, 0)


def test_a_holder_is_told_of_its_loss_and_a_waiter_of_the_outage(remote, server):
    lock = taketurns.Lock(remote, ttl=2)
    block = lock.turn()
    turn = block.__enter__()
    server[0].send_signal(signal.SIGSTOP)
    try:
        assert asyncio.run(lock.wait_lost_async(DEADLINE))
        assert (lock.wait_lost(), lock.lost, turn.lost) == (True, True, True)
        with pytest.raises(TimeoutError, match="etcd"), lock.turn(timeout=0.1):
            pass
    finally:
        server[0].send_signal(signal.SIGCONT)
    with pytest.raises(taketurns.TurnLost):
        block.__exit__(None, None, None)
    assert lock.recovered


def test_what_needs_one_host_says_so(remote):
    for make in (
        lambda: taketurns.Lock(remote, mode=0o660),
        lambda: taketurns.Lock(remote, patience=0.001),
        lambda: taketurns.Lock("local", ttl=5),
        lambda: taketurns.Event(remote),
        lambda: taketurns.Queue(remote),
        lambda: taketurns.Barrier(remote, 2),
        lambda: taketurns.Condition(taketurns.Lock(remote)),
    ):
        with pytest.raises(ValueError, match="etcd"):
            make()


def test_a_repair_that_waits_for_the_cluster_stops_no_other_thread(remote, server):
    lock = taketurns.Lock(remote, ttl=DEADLINE)
    with pytest.raises(KeyboardInterrupt), lock:
        raise KeyboardInterrupt
    with lock, ThreadPoolExecutor(1) as pool:
        server[0].send_signal(signal.SIGSTOP)
        try:
            repair = pool.submit(lock.mark_repaired)
            eventually(repair.running)
            for _ in range(20):
                time.sleep(0.01)
                assert not lock.lost
        finally:
            server[0].send_signal(signal.SIGCONT)
        # Had `lost` waited for the repair, that would have failed first.
        repair.result(DEADLINE)
        assert not lock.recovered


@pytest.mark.parametrize("members", ["{0},{0}", "localhost:{1}"])
def test_an_rlock_is_the_same_by_any_list_of_members(remote, server, members):
    member = server[1]
    other = remote.replace(member, members.format(member, member.split(":")[1]))
    with (lock := taketurns.RLock(remote)):
        assert taketurns.RLock(other).acquire(False)
        lock.release()
        assert not in_thread(taketurns.RLock(other).acquire, False)
    assert is_idle(lock)


def test_an_rlock_is_not_its_namesake_on_another_cluster(remote, server):
    with etcd() as (_, member), taketurns.RLock(remote):
        with (namesake := taketurns.RLock(remote.replace(server[1], member))):
            assert namesake.locked()
        assert not namesake.locked()


def test_a_program_that_ends_in_its_turn_need_not_wait_for_its_lease(remote, run):
    run(f"import taketurns; taketurns.Lock({remote!r}, ttl=86400).acquire()")
    with taketurns.Lock(remote).turn(timeout=DEADLINE) as turn:
        assert turn.recovered


def test_a_blocking_call_that_would_deadlock_its_loop_says_so(remote):
    async def main():
        async with lock:
            with pytest.raises(RuntimeError, match="would deadlock"):
                lock.acquire()

    lock = taketurns.Lock(remote)
    asyncio.run(main())


def test_a_wait_for_the_loss_ends_with_the_turn(remote):
    async def main():
        async with lock:
            loss = asyncio.create_task(lock.wait_lost_async())
            await asyncio.sleep(0)
        return await asyncio.wait_for(loss, DEADLINE)

    lock = taketurns.Lock(remote)
    assert asyncio.run(main()) is False


@pytest.mark.filterwarnings("ignore:coroutine .* was never awaited")
def test_an_exception_at_any_bytecode_leaks_no_turn(remote):
    async def main():
        for interruption in everywhere(Interrupt):
            with interruption:
                async with lock, lock.turn():
                    pass
            assert not lock._is_owned(), interruption.place
            eventually(lambda: is_idle(lock))

    lock = taketurns.RLock(remote, ttl=86400)
    asyncio.run(main())
    gc.collect()


def test_a_lock_that_an_earlier_release_has_pickled_loads(remote):
    pickled = f"ctaketurns._etcd\n_reopen\n(ctaketurns\nLock\nV{remote}\n(dVlabel\nVold\nstR."
    with pickle.loads(pickled.encode()):
        assert [holder["label"] for holder in taketurns.Lock(remote).status()["holders"]] == ["old"]

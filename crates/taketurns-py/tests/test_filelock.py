"""What `taketurns.filelock` adds to `filelock`: order, sleeping, schedulers, and mixing with it."""

import asyncio
import copy
import fcntl
import itertools
import json
import os
import pickle
import random
import signal
import subprocess
import sys
import threading
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import filelock
import pytest
from support import DEADLINE, eventually, in_fork, is_asleep, kill

from taketurns.filelock import AsyncFileLock, FileLock, Timeout

IMPORT = "import asyncio, os, signal, time\nfrom taketurns.filelock import *\n"


@pytest.fixture(autouse=True)
def in_directory(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def until_waiting(count):
    program = Path(os.environ["TAKETURNS_TEST_PROGRAMS"], "taketurns")

    def waiting():
        shown = subprocess.run([program, "status", "--json", "./f"], capture_output=True).stdout
        return len(json.loads(shown)["waiters"]) if shown else 0

    eventually(lambda: waiting() == count)


def log():
    return Path("log").read_text().split()


WAYS = [
    "with FileLock('f'): note()",
    "with FileLock('f', timeout=100): note()",
    "async def main():\n  async with AsyncFileLock('f'): note()\nasyncio.run(main())",
    "with FileLock('f').acquire(cancel_check=lambda: False): note()",
]


@pytest.mark.parametrize(("stopped", "killed"), [(None, None), (0, 1), (2, 0), (1, 5)])
def test_eight_waiters_are_served_in_order(script, stopped, killed):
    Path("log").touch()
    with filelock.FileLock("f"):
        waiters = []
        for index in range(8):
            note = f"def note():\n  with open('log', 'a') as log: print({index}, file=log)\n"
            waiters.append(script(IMPORT + note + WAYS[index % 4]))
            until_waiting(index + 1)
        if stopped is not None:
            waiters[stopped].send_signal(signal.SIGSTOP)
            os.waitpid(waiters[stopped].pid, os.WUNTRACED)
            kill(waiters[killed])
    rest = [str(index) for index in range(8) if index not in (stopped, killed)]
    eventually(lambda: len(log()) == len(rest))
    assert log() == rest
    if stopped is not None:
        waiters[stopped].send_signal(signal.SIGCONT)
        eventually(lambda: log() == [*rest, str(stopped)])


def test_a_try_passes_a_stopped_waiter(script):
    with FileLock("f"):
        waiter = script(IMPORT + "FileLock('f').acquire()")
        until_waiting(1)
        waiter.send_signal(signal.SIGSTOP)
        os.waitpid(waiter.pid, os.WUNTRACED)
    with FileLock("f", blocking=False):
        pass


CROWD = """
import {0}
log = os.open('log', os.O_WRONLY | os.O_APPEND)
lock = {0}.FileLock('f', timeout={1}, poll_interval=0.001)
while True:
    try:
        with lock:
            os.write(log, b'in:{0}:%d ' % os.getpid())
            time.sleep(0.001)
            os.write(log, b'out:{0}:%d ' % os.getpid())
    except TimeoutError:
        pass
    time.sleep(0.003)
"""


def test_a_mixed_crowd_never_overlaps_under_kills(script):
    Path("log").touch()
    ours = "taketurns.filelock"
    kinds = [("filelock", -1), ("filelock", 0), (ours, -1), (ours, -1), (ours, 0.002), (ours, 0)]
    texts = [IMPORT + CROWD.format(*kind) for kind in kinds]
    crowd = [script(text) for text in texts]

    def turns():
        modules = [it.split(":")[1] for it in log()[:-1] if it.startswith("out")]
        return min(modules.count("filelock"), modules.count(ours))

    for index in random.Random(1).choices(range(len(crowd)), k=15):
        before = turns()
        eventually(lambda before=before: turns() >= before + 5)
        assert crowd[index].poll() is None
        kill(crowd[index])
        crowd[index] = script(texts[index])
    for process in crowd:
        kill(process)
    for before, entry in itertools.pairwise(log()):
        assert entry.startswith("in") or before == entry.replace("out", "in", 1)


def test_a_waiter_follows_a_holder_that_deletes_the_file(script):
    with FileLock("f"):
        waiter = script(IMPORT + "with FileLock('f'): print('in'); input()")
        until_waiting(1)
        os.remove("f")
    assert waiter.stdout.readline() == "in\n"
    with pytest.raises(filelock.Timeout):
        filelock.FileLock("f").acquire(timeout=0)


@pytest.mark.parametrize("timeout", [-1, 100])
@pytest.mark.parametrize("ahead", [0, 1])
def test_ctrl_c_leaves_the_line(script, timeout, ahead):
    with FileLock("f"):
        for _ in range(ahead):
            script(IMPORT + "FileLock('f').acquire()")
            until_waiting(1)
        waiter = script(
            f"{IMPORT}signal.signal(signal.SIGINT, signal.default_int_handler)\n"
            f"lock = FileLock('f', {timeout})\n"
            "try: lock.acquire()\n"
            "except KeyboardInterrupt: print(lock.lock_counter); input()"
        )
        until_waiting(ahead + 1)
        eventually(lambda: is_asleep(waiter))
        waiter.send_signal(signal.SIGINT)
        assert waiter.stdout.readline() == "0\n"
        until_waiting(ahead)
    with FileLock("f"):
        pass


def test_a_forked_child_holds_nothing_and_may_use_the_object():
    lock = FileLock("f")

    def child():
        assert not lock.is_locked
        lock.release()
        with pytest.raises(Timeout):
            lock.acquire(timeout=0.01)

    with lock:
        in_fork(child)
        with pytest.raises(filelock.Timeout):
            filelock.FileLock("f").acquire(timeout=0)
    in_fork(lock.acquire)


@pytest.mark.parametrize("while_waiting", [False, True])
def test_a_forked_child_does_not_keep_a_dead_parents_lock(script, while_waiting):
    first = FileLock("f")
    if while_waiting:
        first.acquire()
    parent = script(
        f"{IMPORT}import threading, warnings; warnings.simplefilter('ignore')\n"
        "lock = FileLock('f'); thread = threading.Thread(target=lock.acquire); thread.start()\n"
        f"{'input()' if while_waiting else 'thread.join()'}\n"
        "if os.fork() == 0: print('forked'); os.read(0, 1); os._exit(0)\n"
        "thread.join(); time.sleep(1000)"
    )
    if while_waiting:
        until_waiting(1)
        print(file=parent.stdin)
    assert parent.stdout.readline() == "forked\n"
    first.release()
    until_waiting(0)
    kill(parent)
    with first:
        pass


INSIDE = """
inside, entered = 0, 0
def enter():
    global inside, entered
    inside += 1; entered += 1
    assert inside == 1
def leave():
    global inside
    inside -= 1
"""


@pytest.mark.parametrize("patch", ["", "from gevent import monkey; monkey.patch_all()"])
def test_greenlets_take_turns_on_one_object(run, patch):
    text = """
        import gevent
        from taketurns.filelock import FileLock, Timeout
        lock = FileLock('f')
        def work():
            with lock, lock:
                enter(); gevent.sleep(0.005); leave()
        def give_up():
            try: lock.acquire(timeout=0.01)
            except Timeout: print('timed out')
        with lock:
            workers = [gevent.spawn(work) for _ in range(5)]
            doomed = gevent.spawn(work)
            gevent.spawn(give_up).join()
            doomed.kill()
        gevent.joinall(workers, raise_error=True)
        print(entered)
    """
    assert run(patch, INSIDE, text) == "timed out\n5\n"


@pytest.mark.parametrize("backend", ["trio", "asyncio"])
def test_tasks_with_an_object_each_take_turns(run, backend):
    text = f"""
        import anyio
        from taketurns.filelock import AsyncFileLock, Timeout
        async def work():
            async with AsyncFileLock('f'):
                enter(); await anyio.sleep(0.005); leave()
        async def give_up():
            with anyio.move_on_after(0.01):
                await work()
            try: await AsyncFileLock('f').acquire(timeout=0.01)
            except Timeout: print('timed out')
        async def main():
            async with anyio.create_task_group() as workers, AsyncFileLock('f'):
                for _ in range(5):
                    workers.start_soon(work)
                async with anyio.create_task_group() as group:
                    group.start_soon(give_up)
        anyio.run(main, backend={backend!r})
        print(entered)
    """
    assert run(INSIDE, text) == "timed out\n5\n"


def test_it_works_where_no_gate_can_be_had(script, monkeypatch):
    monkeypatch.setenv("TAKETURNS_DIR", "/dev/null/gates")
    with FileLock("f"):
        waiter = script(
            f"{IMPORT}try: FileLock('f').acquire(0.01)\nexcept Timeout: print('timed out')\n"
            "with FileLock('f', 100): print('in')"
        )
        assert waiter.stdout.readline() == "timed out\n"
    assert waiter.stdout.readline() == "in\n"


def test_waiting_for_many_files_keeps_few_descriptors_and_leaves_no_gates(run, gates):
    text = """
        import os, time
        from taketurns.filelock import FileLock, Timeout
        count = lambda: len(os.listdir('/dev/fd'))
        before, locks = count(), [FileLock(str(index)) for index in range(60)]
        for lock in locks:
            with FileLock(lock.lock_file):
                try: lock.acquire(0.002)
                except Timeout: pass
            with lock: pass
        while count() > before + 30: time.sleep(0.01)
    """
    run(text)
    assert os.listdir(gates) == []


def is_held(path="f"):
    with open(path, "a") as file:
        try:
            fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            return True
    return False


@pytest.mark.skipif(sys.platform != "linux", reason="only Linux has leases")
@pytest.mark.parametrize("awaited", [False, True])
def test_a_kernel_lease_counts_as_a_holder(script, awaited):
    def acquire(timeout):
        if awaited:
            return asyncio.run(AsyncFileLock("f").acquire(timeout))
        return FileLock("f").acquire(timeout)

    Path("f").touch()
    holder = script(
        f"{IMPORT}import fcntl; signal.signal(signal.SIGIO, signal.SIG_IGN); file = open('f')\n"
        "fcntl.fcntl(file, fcntl.F_SETLEASE, fcntl.F_RDLCK); print('leased'); input()"
    )
    assert holder.stdout.readline() == "leased\n"
    for timeout in 0, 0.05:
        with pytest.raises(Timeout):
            acquire(timeout)
    threading.Timer(0.05, holder.kill).start()
    assert acquire(-1).lock.is_locked


@pytest.mark.parametrize("path", ["etcd://127.0.0.1:2379/f", Path("etcd://127.0.0.1:2379/f")])
def test_an_address_is_not_taken_for_a_path(tmp_path, path):
    before = list(tmp_path.iterdir())
    with pytest.raises(ValueError, match="an address"):
        FileLock(path).acquire()
    assert list(tmp_path.iterdir()) == before


def test_a_singleton_locks_the_file_that_was_asked_for():
    os.mkdir("a")
    os.mkdir("b")
    os.chdir("a")
    wanted, relative = os.path.abspath("f"), FileLock("f", is_singleton=True)
    os.chdir("../b")
    with relative, FileLock(wanted, is_singleton=True) as absolute:
        assert (absolute is relative, is_held(wanted), is_held()) == (False, True, True)
    relative = FileLock("g", is_singleton=True)
    assert FileLock(os.path.abspath("g"), is_singleton=True) is relative
    os.chdir("../a")
    with pytest.raises(RuntimeError, match="no longer leads to"):
        relative.acquire()


def test_a_waiter_keeps_its_directory_when_the_file_is_replaced():
    os.mkdir("elsewhere")
    lock, wanted = FileLock("f", thread_local=False), os.path.abspath("f")
    with ThreadPoolExecutor(1) as pool:
        with FileLock("f"):
            waiter = pool.submit(lock.acquire, DEADLINE)
            until_waiting(1)
            os.remove("f")
            os.chdir("elsewhere")
        waiter.result(DEADLINE)
    assert (is_held(wanted), os.listdir()) == (True, [])


@pytest.mark.parametrize("timeout", [-1, DEADLINE])
def test_nobody_shares_a_hold_until_its_hook_has_returned(timeout):
    def enter():
        with lock.acquire(timeout, cancel_check=has_come.set):
            return is_held()

    def fail_once(_):
        if not second:
            second.append(pool.submit(enter))
            eventually(lambda: has_come.is_set() or second[0].done())
            assert not second[0].done()
            raise KeyError

    lock = FileLock("f", thread_local=False, on_acquired=fail_once)
    second, has_come = [], threading.Event()
    with ThreadPoolExecutor(1) as pool:
        with pytest.raises(KeyError):
            lock.acquire()
        assert second[0].result(DEADLINE)
    assert not is_held()


def test_a_hook_that_releases_does_not_let_the_block_run():
    lock = FileLock("f", on_acquired=lambda _: lock.release())
    with pytest.raises(RuntimeError, match="must leave it held"):
        lock.acquire()
    assert (lock.is_locked, is_held()) == (False, False)


def test_a_hook_is_not_given_a_link_that_another_account_could_have_made():
    Path("data").write_text("kept")
    os.mkdir("shared", 0o700)
    os.link("data", "shared/f")
    with FileLock("shared/f", on_acquired=os.fstat):
        os.chmod("shared", 0o1777)
    with pytest.raises(PermissionError, match="another hard link"):
        FileLock("shared/f", on_acquired=lambda file: os.write(file, b"lost")).acquire()
    assert Path("data").read_text() == "kept"
    with FileLock("shared/f", blocking=False):
        pass


def test_a_subclass_may_have_attributes_of_its_own():
    class Guarded(FileLock):
        def __init__(self, path, **options):
            super().__init__(f"{path}.lock", **options)
            self._path, self._mode, self._depth = path, "w", 0
            self._request = self._options = self._on_acquired = "mine"

    with Guarded("f", is_singleton=True) as lock:
        assert Guarded("f", is_singleton=True) is lock
        assert (lock.is_locked, is_held("f.lock"), is_held()) == (True, True, False)


def test_a_copy_is_another_lock_on_the_file():
    with FileLock("f", timeout=0, mode=0o600) as lock:
        pickles = [pickle.dumps(lock, protocol) for protocol in (0, pickle.HIGHEST_PROTOCOL)]
        for other in copy.copy(lock), copy.deepcopy(lock), *map(pickle.loads, pickles):
            assert (other.is_locked, other.mode) == (False, 0o600)
            with pytest.raises(Timeout):
                other.acquire()


def test_async_with_awaits_the_methods_of_a_subclass():
    class Mine(AsyncFileLock):
        async def acquire(self):
            calls.append("acquire")
            return await super().acquire()

        async def release(self):
            calls.append("release")
            await super().release()
            return True

    async def main():
        async with Mine("f") as lock:
            raise KeyError(lock.is_locked)

    calls = []
    with pytest.raises(KeyError, match="True"):
        asyncio.run(main())
    assert (calls, is_held()) == (["acquire", "release"], False)


def test_install_replaces_the_native_locks_of_filelock_and_no_others(run):
    text = """
        import pickle, taketurns.filelock as ours
        ours.install(); ours.install()
        from filelock import AsyncFileLock, BaseFileLock, FileLock, SoftFileLock, Timeout
        assert (FileLock, AsyncFileLock) == (ours.FileLock, ours.AsyncFileLock)
        for kind in FileLock, SoftFileLock:
            with kind(kind.__name__) as lock:
                try: kind(lock.lock_file).acquire(timeout=0)
                except Timeout as error:
                    copy = pickle.loads(pickle.dumps(error))
            print(isinstance(lock, BaseFileLock), type(copy) is ours.Timeout, copy.lock_file)
    """
    assert run(text) == "True True FileLock\nTrue False SoftFileLock\n"

"""Gates whose files are deleted, replaced, emptied or transient."""

import asyncio
import itertools
import os
import shutil
import signal
import time
from concurrent.futures import ThreadPoolExecutor

import pytest
from support import (
    DEADLINE,
    eventually,
    in_fork,
    in_thread,
    is_idle,
    kill,
    needs_root,
    others_can_enter,
    until_waiting,
)

import taketurns
from taketurns import Lock, RLock, RWLock, Semaphore

CLASSES = [Lock, RLock, Semaphore, RWLock]


def remake_directory(path):
    shutil.rmtree(path.parent)
    path.parent.mkdir()


def rename_directory(path):
    path.parent.rename(path.parent.with_name("old"))
    path.parent.mkdir()


def replace(path):
    Lock(path.with_name("new"))
    path.with_name("new").rename(path)


LOSSES = [remake_directory, rename_directory, replace, os.unlink]


@pytest.fixture
def path(tmp_path):
    (tmp_path / "d").mkdir()
    return tmp_path / "d" / "g"


@pytest.mark.parametrize("make", CLASSES)
@pytest.mark.parametrize("lose", LOSSES)
def test_an_idle_object_joins_the_gate_that_has_its_name(make, lose, path):
    with (lock := make(path)):
        pass
    time.sleep(0.001)  # The idle spell: a look at the name is trusted for 20 µs.
    lose(path)
    with lock:
        assert not others_can_enter(path)
    assert others_can_enter(path)


@pytest.mark.parametrize("lose", LOSSES)
def test_it_waits_for_the_holder_of_the_new_gate(lose, path, holder):
    lock = Lock(path)
    lose(path)
    holder(f"Lock({str(path)!r})")
    assert not lock.acquire(False)
    assert not asyncio.run(lock.acquire_async(timeout=0.01))
    assert lock.locked()


def test_a_busy_object_follows_its_name_after_a_pause(path):
    lock = Lock(path)
    for _ in range(10_000):
        with lock:
            pass
    remake_directory(path)
    time.sleep(0.02)  # The pause: longer than any tick of the kernel's clock.
    with lock:
        assert not others_can_enter(path)


def test_a_semaphore_keeps_its_width_and_mode(path):
    gpus = Semaphore(path, 3, mode=0o660)
    remake_directory(path)
    with gpus.turn(permits=3, timeout=0):
        assert (Semaphore(path).status()["width"], path.stat().st_mode & 0o777) == (3, 0o660)


@pytest.mark.parametrize("moves_first", [False, True])
def test_objects_of_one_name_still_share_ownership(path, tmp_path, moves_first):
    old = RLock(path)
    remake_directory(path)
    if moves_first:
        with old:
            pass
    (tmp_path / "link").symlink_to(path.parent)
    new = [RLock(tmp_path / "link" / "g"), RLock(path), RLock(path, label="other")]
    with old:
        for lock in new:
            assert lock.acquire(False)
            old.release()
        assert not in_thread(new[0].acquire, False)
    assert is_idle(old)


def test_the_gate_that_an_object_has_left_shares_nothing_with_it(path):
    lock = RLock(path)
    rename_directory(path)
    left = RLock(path.parent.with_name("old") / "g")
    with lock, left:
        assert not others_can_enter(left.path)


@pytest.mark.parametrize("make", [Lock, RLock])
@pytest.mark.parametrize("label", [None, "other"])
def test_nobody_in_the_holders_process_enters_the_new_gate_beside_it(make, label, path):
    with make(path):
        path.unlink()
        with pytest.raises(OSError, match="deleted or replaced"):
            in_thread(make(path, label=label).acquire, False)
    with make(path, label=label):
        assert not others_can_enter(path)


@pytest.mark.parametrize(
    "wait", [Lock.acquire, lambda lock: asyncio.run(lock.acquire_async())], ids=["thread", "task"]
)
def test_a_waiter_does_not_sleep_on_at_a_deleted_gate(path, holder, wait):
    lock, process = Lock(path), holder(f"Lock({str(path)!r})")
    with ThreadPoolExecutor(1) as pool:
        waiter = pool.submit(wait, lock)
        until_waiting(lock, 1)
        path.unlink()
        try:
            assert "deleted or replaced" in str(waiter.exception(DEADLINE))
        finally:
            kill(process)
    with lock:
        assert not others_can_enter(path)


@pytest.mark.parametrize(
    "call", ["pass", "lock.recovered", "lock.status()", "repr(lock)", "lock.close()"]
)
@pytest.mark.parametrize("block", ["lock", "lock.turn(slots=True)", "taketurns.RLock('g')"])
def test_emptying_the_file_does_not_kill_its_holder(script, gates, block, call):
    process = script(f"""
lock = taketurns.Semaphore('g')
try:
    with {block}:
        input("in\\n")
        {call}
except ValueError as error:
    assert "closed" in str(error)
print("out")
""")
    assert process.stdout.readline() == "in\n"
    os.truncate(gates / "g", 0)
    with pytest.raises(OSError, match="emptied"):
        Lock("g")
    assert process.communicate("\n", DEADLINE)[0] == "out\n"
    assert process.returncode == 0


@pytest.mark.parametrize("call", ["acquire()", "resize(2)", "turn(1).__enter__()"])
def test_an_idle_object_whose_file_was_emptied_says_so(run, call):
    text = f"""
    import os, time, taketurns
    lock = taketurns.Semaphore("g")
    os.truncate(lock.path, 0)
    time.sleep(0.01)  # An idle spell.
    try: lock.{call}
    except OSError as error: print("emptied" in str(error))
    """
    assert run(text) == "True\n"


def test_a_missing_directory_is_named(tmp_path):
    with pytest.raises(FileNotFoundError) as error:
        Lock(tmp_path / "absent" / "g")
    assert f'"{tmp_path / "absent"}"' in str(error.value)


@pytest.mark.parametrize("wait", ["lock.acquire()", "asyncio.run(lock.acquire_async())"])
def test_a_nameless_lock_outlives_its_file(script, wait):
    with (lock := Lock()):
        other = script(f"import asyncio\nlock = taketurns.Lock({lock.name!r})\nprint({wait})")
        until_waiting(lock, 1)
        os.unlink(lock.path)
        # Long enough for the other waiter to look for the file.
        assert not in_thread(lock.acquire, True, 1)
    assert other.stdout.readline() == "True\n"


@needs_root
@pytest.mark.parametrize("make", ["Lock()", "RLock()", "Semaphore(value=1)", "RWLock()"])
def test_workers_that_change_account_share_a_nameless_lock(script, gates, make):
    master = script(f"""
import os, sys
lock = taketurns.{make}
with lock:
    for account in [61001, 61002]:
        if os.fork() == 0:
            os.setgid(account), os.setuid(account)
            with lock: print(os.getpid()), sys.stdin.readline()
            sys.exit()
    print(lock.name)
    while len(lock.status()["waiters"]) < 2: os.sched_yield()
print(*sorted(os.waitstatus_to_exitcode(os.wait()[1]) for _ in range(2)))
""")
    witness = Lock(master.stdout.readline().strip())
    first = int(master.stdout.readline())
    status = witness.status()
    assert ([it["pid"] for it in status["holders"]], len(status["waiters"])) == ([first], 1)
    os.kill(first, signal.SIGKILL)
    assert int(master.stdout.readline()) == status["waiters"][0]["pid"]
    witness.close()
    assert master.communicate("\n", DEADLINE)[0] == "-9 0\n"
    assert os.listdir(gates) == []


@needs_root
def test_a_nameless_file_that_its_last_user_could_not_remove_is_swept(run, gates):
    run("import os, taketurns\nlock = taketurns.Lock()\nos.setuid(61001)\nwith lock: pass")
    assert len(os.listdir(gates)) == 1
    assert [(_lock := Lock()).name] == os.listdir(gates)


@pytest.mark.parametrize("make", CLASSES)
def test_a_transient_file_goes_with_its_last_user(make, holder):
    with make("g", transient=True):
        assert taketurns.names() == ["g"]
    assert taketurns.names() == []
    process = holder("Lock('g', transient=True)")
    assert not make("g", transient=True).acquire(timeout=0.01)
    assert not asyncio.run(make("g", transient=True).acquire_async(timeout=0.01))
    assert taketurns.names() == ["g"]
    process.communicate("\n", DEADLINE)
    assert taketurns.names() == []


def test_a_transient_file_keeps_its_report_of_a_death(holder):
    kill(holder("Lock('g', transient=True)"))
    with Lock("g", transient=True).turn() as turn:
        assert turn.recovered
        turn.mark_repaired()
    del turn  # It keeps its lock open.
    assert taketurns.names() == []


def test_processes_that_come_and_go_at_a_transient_gate_exclude_each_other(script, tmp_path):
    (total := tmp_path / "total").write_text("0")
    text = f"""
import pathlib
total = pathlib.Path({str(total)!r})
for _ in range(200):
    with taketurns.Lock("g", transient=True): total.write_text(str(int(total.read_text()) + 1))
"""
    assert [it.wait(DEADLINE) for it in [script(text) for _ in range(4)]] == [0] * 4
    assert (total.read_text(), taketurns.names()) == ("800", [])


def test_the_transient_files_of_killed_users_are_swept():
    def die_using(name):
        _kept = Lock(name, transient=True)
        os._exit(0)

    for number in range(20):
        in_fork(lambda number=number: die_using(f"key-{number}"))
    assert taketurns.names()
    eventually(lambda: Lock("other", transient=True).close() or not taketurns.names())


@pytest.mark.parametrize("enter", [Lock.acquire, Lock.__enter__])
def test_a_new_file_that_cannot_be_opened_fails_the_wait_and_stops_no_thread(path, script, enter):
    lock = Lock(path)
    replace(path)
    remover = script(
        f"import fcntl; fcntl.lockf(file := open({str(path)!r}, 'r+'), fcntl.LOCK_EX)\n"
        "print('locked'); input()"
    )
    assert remover.stdout.readline() == "locked\n"
    with ThreadPoolExecutor(1) as pool:
        ticks = [time.monotonic()]
        entering = pool.submit(enter, lock)
        eventually(lambda: ticks.append(time.monotonic()) or entering.done())
    with pytest.raises(OSError, match="locked the whole file"):
        entering.result()
    # An open gives up after two seconds.
    assert max(later - earlier for earlier, later in itertools.pairwise(ticks)) < 2

"""Names, shared ownership, widths, closing and bad input."""

import gc
import os
import pickle
import sys
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pytest
from support import DEADLINE, in_thread, is_idle, kill, until_waiting

from taketurns import Lock, RLock, RWLock, Semaphore

MAKERS = [Lock, RLock, Semaphore, RWLock, lambda name: RWLock(name).read()]


def test_every_spelling_of_a_gate_shares_ownership(gates, tmp_path, monkeypatch):
    lock = RLock("g")
    monkeypatch.chdir(tmp_path)
    os.symlink(lock.path, "soft")
    os.link(lock.path, "hard")
    names = ["g", b"g", gates / "g", "gates/../gates/g", "./soft", Path("hard")]
    for name in names:
        assert RLock(name).acquire(False)
    assert not in_thread(lock.acquire, False)
    for _ in names:
        lock.release()
    assert is_idle(lock)


@pytest.mark.parametrize("make", MAKERS)
def test_collecting_an_object_does_not_end_its_turn(make):
    descriptors = len(os.listdir("/dev/fd"))
    make("g").acquire()
    gc.collect()
    assert len(make("g").status()["holders"]) == 1
    make("g").release()
    assert is_idle(make("g"))
    assert len(os.listdir("/dev/fd")) <= descriptors


@pytest.mark.parametrize("make", MAKERS)
def test_releasing_what_is_not_held_raises(make, holder):
    holder("Lock('g')")
    lock = make("g")
    with pytest.raises(ValueError if make is Semaphore else RuntimeError, match='gate "g"'):
        lock.release()
    with pytest.raises(RuntimeError, match="only an exclusive holder"):
        lock.mark_repaired()
    assert lock.locked()


def test_a_lock_cannot_release_an_rlock():
    with RLock("g"), pytest.raises(RuntimeError):
        Lock("g").release()


@pytest.mark.parametrize(
    ("call", "error", "text"),
    [
        (lambda: Semaphore(4), TypeError, r"Semaphore\(value=4\)"),
        (lambda: Semaphore("g", 0), ValueError, "no signal"),
        (lambda: Semaphore("g", -1), ValueError, "negative"),
        (lambda: Semaphore("g", 2**31), ValueError, "2147483647"),
        (lambda: Semaphore("g", 10**100), ValueError, "2147483647"),
        (lambda: Semaphore("g", 1.5), TypeError, "float"),
        (lambda: Semaphore("g").resize(-1), ValueError, "negative"),
        (lambda: Semaphore("g").resize(2**31), ValueError, "2147483647"),
        (lambda: Semaphore("g").resize(None), TypeError, "NoneType"),
        (lambda: Semaphore("g").release(2), ValueError, "too many"),
        (lambda: Semaphore("g").release(10**100), ValueError, "too many"),
        (lambda: Semaphore("g").release(-1), ValueError, "one or more"),
        (lambda: Semaphore("g").release(0.5), TypeError, "float"),
        (lambda: Semaphore("g").acquire(timeout=1e100), OverflowError, "too large"),
        (lambda: Semaphore("g").mark_repaired(), RuntimeError, "exclusive"),
        (lambda: Lock(7), TypeError, "not int"),
        (lambda: Lock(""), ValueError, "empty"),
        (lambda: Lock("a\0b"), ValueError, "NUL"),
        (lambda: Lock("x" * 201), ValueError, "201 bytes"),
        (lambda: Lock("\ud800"), UnicodeEncodeError, "surrogate"),
        (lambda: Lock("/no/such/directory"), FileNotFoundError, 'no directory "/no/such"'),
        (lambda: Lock("h").__init__("g"), RuntimeError, "open already"),
    ],
)
def test_bad_input_leaves_the_gate_as_it_was(call, error, text):
    semaphore = Semaphore("g", 3)
    with semaphore:
        before = semaphore.status()
        with pytest.raises(error, match=text):
            call()
        assert semaphore.status() == before


def test_a_foreign_file_is_left_alone(tmp_path):
    notes = tmp_path / "notes"
    notes.write_text("keep this")
    with pytest.raises(OSError, match="not a gate"):
        Lock(notes)
    assert notes.read_text() == "keep this"


@pytest.mark.parametrize("name", ["ключ 鍵", os.fsdecode(b"\xff\n")])
def test_any_name_stays_what_it_is(name, gates):
    if sys.platform == "darwin" and not name.isprintable():
        pytest.skip("APFS takes only UTF-8")
    lock = pickle.loads(pickle.dumps(Lock(name)))
    assert (lock.name, lock.status()["name"], os.listdir(gates)) == (name, name, [name])


@pytest.mark.parametrize("make", MAKERS)
def test_closing_abandons_and_later_calls_raise(make):
    lock, witness = make("g"), Lock("g")
    lock.acquire()
    exclusive = witness.status()["holders"][0]["mode"] == "exclusive"
    lock.close()
    lock.close()
    calls = [lock.acquire, lock.release, lock.locked, lock.status, lock.mark_repaired]
    for call in [*calls, lock.__enter__, lambda: lock.recovered, lambda: pickle.dumps(lock)]:
        with pytest.raises(ValueError, match="closed"):
            call()
    assert repr(lock).startswith("<closed ")
    assert is_idle(witness)
    assert witness.recovered == exclusive
    with make("g"):
        assert witness.locked()


def test_closing_spares_the_turns_of_other_objects():
    one, other = Semaphore("g", 2), Semaphore("g")
    with one:
        other.acquire()
        other.close()
        assert len(one.status()["holders"]) == 1


def test_closing_ends_a_wait():
    lock, second = Lock("g"), Lock("g")
    with lock, ThreadPoolExecutor(1) as pool:
        waiter = pool.submit(second.acquire)
        until_waiting(lock, 1)
        second.close()
        assert isinstance(waiter.exception(DEADLINE), ValueError)
    assert is_idle(lock)


def test_only_a_new_value_undoes_a_resize():
    semaphore = Semaphore("g", 2)
    semaphore.resize(3)
    for same in [Semaphore("g", 2), Semaphore("g"), pickle.loads(pickle.dumps(semaphore))]:
        assert same.status()["width"] == 3
    assert Semaphore("g", 1).status()["width"] == 1
    semaphore.resize(0)
    assert semaphore.locked()
    with ThreadPoolExecutor(1) as pool:
        waiter = pool.submit(semaphore.acquire)
        until_waiting(semaphore, 1)
        semaphore.resize(2)
        assert waiter.result(DEADLINE)
    assert not semaphore.locked()


def test_readers_and_writers_are_served_in_order():
    lock, order = RWLock("g"), []

    def visit(side, name):
        with side:
            order.append(name)

    with ThreadPoolExecutor(2) as pool, lock.read(), lock.read():
        assert (lock.read().locked(), lock.write().locked()) == (False, True)
        pool.submit(visit, lock.write(), "writer")
        until_waiting(lock, 1)
        assert not lock.read().acquire(False)
        pool.submit(visit, lock.read(), "reader")
        until_waiting(lock, 2)
    assert order == ["writer", "reader"]


def test_a_death_is_reported_until_repair(holder):
    lock = RLock("g")
    process = holder("Lock('g')")
    assert (lock.locked(), lock.recovered) == (True, False)
    kill(process)
    assert (lock.locked(), lock.recovered, lock.status()["deaths"]) == (False, True, 1)
    assert lock.acquire(timeout=1e-6)
    with pytest.raises(RuntimeError):
        in_thread(lock.mark_repaired)
    lock.release()
    with (reader := RWLock("g").read()):
        assert reader.recovered
    with lock:
        assert lock.recovered
        lock.mark_repaired()
        assert not lock.recovered
    assert not lock.recovered


def test_status_names_the_script_without_its_arguments(start, tmp_path, gates):
    program = tmp_path / "train.py"
    program.write_text("import taketurns\nwith taketurns.Semaphore('g', 2): input('in\\n')")
    process = start(sys.executable, program, "--password=secret")
    assert process.stdout.readline() == "in\n"
    participant = {"pid": process.pid, "mode": "permits", "permits": 1, "label": "train.py"}
    assert Lock("g").status() == {
        "name": "g",
        "path": str(gates / "g"),
        "width": 2,
        "deaths": 0,
        "recovered": False,
        "holders": [{**participant, "seconds": None, "passed": False, "slots": []}],
        "waiters": [],
    }


class Tagged(Lock):
    def __init__(self, tag):
        super().__init__(f"tag-{tag}")
        self.tag = tag


@pytest.mark.parametrize("make", [*MAKERS, Tagged])
def test_a_pickle_means_the_same_gate_under_another_directory(make, tmp_path, monkeypatch):
    lock = make("g")
    monkeypatch.setenv("TAKETURNS_DIR", str(tmp_path / "elsewhere"))
    copy = pickle.loads(pickle.dumps(lock))
    assert (type(copy), copy.name, vars(copy).keys()) == (type(lock), lock.name, vars(lock).keys())
    lock.acquire()
    copy.release()
    assert is_idle(lock)


def test_a_private_gate_goes_with_its_last_user(gates, holder):
    lock = Semaphore(value=2)
    lock.resize(3)
    kill(holder(f"Lock({lock.name!r})"))
    pickled = pickle.dumps(lock)
    copy = pickle.loads(pickled)
    del lock
    assert os.listdir(gates) == [copy.name]
    assert copy.recovered
    del copy
    with pytest.raises(FileNotFoundError, match="removed after its last user"):
        pickle.loads(pickled)
    assert os.listdir(gates) == []


def test_a_private_gate_goes_when_its_program_ends(gates, script):
    assert script("lock = taketurns.RWLock()\nwith lock: pass").wait(DEADLINE) == 0
    assert os.listdir(gates) == []


def test_only_orphaned_private_gates_are_swept(gates, holder):
    Lock(".private-notes")
    holder("Lock()")
    spared = set(os.listdir(gates))
    kill(holder("Lock()"))
    assert len(os.listdir(gates)) == 3
    lock = Lock()
    assert set(os.listdir(gates)) == {*spared, lock.name}

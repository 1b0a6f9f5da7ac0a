"""`Event`, `Condition`, `Barrier` and `Queue` between processes, under kills, and in tasks."""

import asyncio
import errno
import multiprocessing
import os
import pickle
import queue
import signal
import sys
import threading
from concurrent.futures import ThreadPoolExecutor

import anyio
import pytest
from support import DEADLINE, eventually, in_fork, kill, until_tasks_wait, until_waiting, waiting

import taketurns

KINDS = {
    "an event": taketurns.Event,
    "a barrier": lambda name: taketurns.Barrier(name, 2),
    "a queue": taketurns.Queue,
    "a plain gate": taketurns.Lock,
}


@pytest.fixture
def blocked(script):
    """Starts a process that runs some text, and returns once it waits at `where`."""

    def blocked(where, text):
        before = waiting(where)
        process = script(text)
        until_waiting(where, before + 1)
        return process

    return blocked


@pytest.mark.parametrize("found", KINDS)
def test_the_wrong_kind_names_both(found):
    _kept = KINDS[found]("x")
    for expected in KINDS.keys() - {found}:
        with pytest.raises(OSError, match=f"{found}.* expects {expected}") as raised:
            KINDS[expected]("x")
        assert raised.value.errno == errno.EBADMSG


def relay(event, condition, barrier, jobs):
    assert event.wait(DEADLINE)
    with condition:
        jobs.put("waiting")
        assert condition.wait(DEADLINE)
    barrier.wait(DEADLINE)


def test_nameless_objects_reach_a_child_and_leave_no_file(context, gates):
    objects = (
        taketurns.Event(),
        taketurns.Condition(),
        taketurns.Barrier(None, 2),
        taketurns.Queue(),
    )
    event, condition, barrier, jobs = objects
    for _ in range(2):
        child = context.Process(target=relay, args=objects, daemon=True)
        child.start()
        event.set()
        assert jobs.get(timeout=DEADLINE) == "waiting"
        with condition:
            condition.notify()
        barrier.wait(DEADLINE)
        child.join(DEADLINE)
        # A child that ends in good order is no party to the next round.
        assert (child.exitcode, barrier.broken) == (0, False)
    del objects, event, condition, barrier, jobs, child
    assert not list(gates.iterdir())


def test_transient_objects_go_with_their_last_user(gates):
    objects = [
        taketurns.Event("e", transient=True),
        taketurns.Barrier("b", 2, transient=True),
        taketurns.Queue("q", transient=True),
        taketurns.Condition(taketurns.Lock("l", transient=True)),
    ]
    objects[2].put("left behind")
    assert taketurns.names() == ["b", "e", "l", "l.condition", "q"]
    objects.clear()
    assert taketurns.names() == []


def test_they_pickle_by_name_and_show_in_status():
    event, barrier, jobs = taketurns.Event("e"), taketurns.Barrier("b", 3), taketurns.Queue("q", 5)
    condition = taketurns.Condition(taketurns.Lock("l"))
    event.set()
    jobs.put(1)
    jobs.maxsize = 7
    copies = pickle.loads(pickle.dumps([event, barrier, jobs, condition]))
    assert [(it.name, it.status()["object"]) for it in copies] == [
        ("e", {"kind": "event", "set": True}),
        ("b", {"kind": "barrier", "parties": 3, "arrived": 0, "broken": False}),
        ("q", {"kind": "queue", "messages": 1, "capacity": 7, "producers": 0, "consumers": 0}),
        ("l.condition", {"kind": "condition"}),
    ]
    jobs.close()
    assert "closed" in repr(jobs)
    with pytest.raises(ValueError, match="closed"):
        jobs.get()


@pytest.mark.parametrize(
    ("make", "error", "text"),
    [
        (lambda: taketurns.Queue(5), TypeError, "maxsize=5"),
        (lambda: taketurns.Queue(maxsize=2**32), ValueError, "at most"),
        (lambda: taketurns.Queue("absent", create=False), FileNotFoundError, "absent"),
        (lambda: taketurns.Barrier(5, None), TypeError, "None, 5"),
        (lambda: taketurns.Barrier(None, 2000), ValueError, "1 to 1024"),
        (lambda: taketurns.Barrier(None, 2, 30), TypeError, "timeout=30"),
        (lambda: taketurns.Condition("name"), TypeError, "Lock"),
        (lambda: taketurns.Condition(taketurns.Semaphore()), TypeError, "Semaphore"),
        (lambda: taketurns.Event().wait(float("nan")), ValueError, "NaN"),
    ],
)
def test_mistakes_are_named(make, error, text):
    with pytest.raises(error, match=text):
        make()


WAITS = {
    "Event('x')": "it.wait()",
    "Barrier('x', 2)": "it.wait()",
    "Queue('x')": "it.get()",
    "Condition(taketurns.Lock('x'))": "it.acquire(); it.wait()",
}


@pytest.mark.parametrize("make", WAITS)
def test_ctrl_c_ends_a_wait_and_leaves_no_waiter(make, blocked):
    it = eval(f"taketurns.{make}")
    text = f"""
import signal; signal.signal(signal.SIGINT, signal.default_int_handler)
it = taketurns.{make}
try: {WAITS[make]}
except KeyboardInterrupt: print("interrupted"); input()"""
    process = blocked(it, text)
    process.send_signal(signal.SIGINT)
    assert process.stdout.readline() == "interrupted\n"
    assert waiting(it) == 0


WAITER = """
condition = taketurns.Condition(taketurns.Lock("x"))
with condition: print(condition.wait())"""


def test_a_notification_is_not_spent_on_a_dead_waiter_and_ends_one_wait(blocked):
    condition = taketurns.Condition(taketurns.Lock("x"))
    dead, *living = [blocked(condition, WAITER) for _ in range(3)]
    kill(dead)
    with condition:
        condition.notify()
    until_waiting(condition, 1)
    # Longer than the timer at which a waiter looks for itself.
    with condition:
        assert not condition.wait(0.7)
    assert waiting(condition) == 1
    with condition:
        condition.notify()
    assert [it.stdout.readline() for it in living] == ["True\n"] * 2


def test_a_waiter_killed_after_its_wake_up_passes_it_on(blocked):
    lock = taketurns.Lock("x")
    condition = taketurns.Condition(lock)
    waiters = {it.pid: it for it in [blocked(condition, WAITER) for _ in range(2)]}
    with condition:
        condition.notify()
        eventually(lambda: waiting(lock))
        kill(waiters.pop(lock.status()["waiters"][0]["pid"]))
    assert waiters.popitem()[1].stdout.readline() == "True\n"


def test_a_holder_killed_before_it_notifies_ends_the_wait(blocked, holder):
    waiter = blocked(taketurns.Condition(taketurns.Lock("x")), WAITER)
    kill(holder("Lock('x')"))
    assert waiter.stdout.readline() == "True\n"


@pytest.mark.parametrize("make", [taketurns.Lock, taketurns.RLock])
@pytest.mark.parametrize("error", [KeyboardInterrupt, TimeoutError])
def test_a_wait_interrupted_while_it_takes_the_lock_again_leaves_the_holder_alone(make, error):
    lock = make("g")
    condition = taketurns.Condition(lock)
    interrupted = threading.Event()

    def interrupt(*_):
        interrupted.set()
        raise error

    def notify():
        until_waiting(condition, 1)
        with condition:
            condition.notify()
            until_waiting(lock, 1)
            signal.pthread_kill(threading.main_thread().ident, signal.SIGUSR1)
            assert interrupted.wait(DEADLINE)
            eventually(lambda: waiting(lock) == 1 or left.is_set())
            return left.is_set()

    left, previous = threading.Event(), signal.signal(signal.SIGUSR1, interrupt)
    try:
        with ThreadPoolExecutor(1) as pool:
            left_early = pool.submit(notify)
            try:
                with pytest.raises(error), condition:
                    condition.wait()
            finally:
                left.set()
            assert not left_early.result(DEADLINE)
    finally:
        signal.signal(signal.SIGUSR1, previous)
    assert not lock.locked()


def test_a_greenlet_killed_while_it_takes_the_lock_again_leaves_the_holder_alone(run):
    text = """
    import gevent, taketurns
    lock = taketurns.Lock()
    condition = taketurns.Condition(lock)
    def wait():
        with condition: condition.wait()
    def until_one_waits(where):
        while not where.status()["waiters"]: gevent.sleep(0.001)
    waiter = gevent.spawn(wait)
    until_one_waits(condition)
    with condition:
        condition.notify()
        until_one_waits(lock)
        waiter.kill(block=False)
        gevent.idle()
        print(lock.locked(), waiter.dead)
    print(type(waiter.get()).__name__, lock.locked())
    """
    assert run(text) == "True False\nGreenletExit False\n"


def test_ctrl_c_while_a_trio_task_takes_the_lock_again_leaves_the_holder_alone(run):
    text = """
    import signal, threading, trio, trio.testing, taketurns
    from support import until_waiting
    signal.signal(signal.SIGINT, signal.default_int_handler)
    lock = taketurns.Lock()
    condition = taketurns.Condition(lock)
    def notify(token):
        until_waiting(condition, 1)
        with condition:
            condition.notify()
            until_waiting(lock, 1)
            token.run_sync_soon(signal.raise_signal, signal.SIGINT)
            trio.from_thread.run(trio.testing.wait_all_tasks_blocked, trio_token=token)
            print(lock.locked())
    async def main():
        threading.Thread(target=notify, args=[trio.lowlevel.current_trio_token()]).start()
        async with condition: await condition.wait_async()
    try: trio.run(main)
    except KeyboardInterrupt: print(lock.locked())
    """
    assert run(text) == "True\nFalse\n"


def test_a_lock_has_one_condition_even_through_a_link(gates):
    condition = taketurns.Condition(taketurns.Lock("g"))
    (gates / "alias").symlink_to("g")
    assert taketurns.Condition(taketurns.Lock("alias")).path == condition.path


def test_two_conditions_of_one_lock_lose_no_notification():
    lock, state = taketurns.Lock(), []
    one, other = taketurns.Condition(lock), taketurns.Condition(lock)

    def wait(condition, word):
        with condition:
            return condition.wait_for(lambda: word in state, DEADLINE)

    with ThreadPoolExecutor(2) as pool:
        waits = []
        for arguments in (one, "one"), (other, "other"):
            waits.append(pool.submit(wait, *arguments))
            until_waiting(one, len(waits))
        for condition, word in (other, "other"), (one, "one"):
            with condition:
                state.append(word)
                condition.notify()
            assert waits.pop().result(DEADLINE / 2)


@pytest.mark.parametrize("ending", ["input()", "raise RuntimeError"])
def test_a_party_that_dies_between_rounds_breaks_the_barrier(ending, script):
    barrier = taketurns.Barrier("x", 2)
    text = f"import os; os.close(2); it = taketurns.Barrier('x', 2); it.wait(); print(); {ending}"
    party = script(text)
    barrier.wait(DEADLINE)
    party.stdout.readline()
    kill(party) if ending == "input()" else party.wait(DEADLINE)
    with pytest.raises(threading.BrokenBarrierError, match="parties died"):
        barrier.wait(DEADLINE)
    barrier.reset()
    assert not barrier.broken


def wait_and_fail(barrier):
    barrier.wait(DEADLINE)
    os.close(2)
    raise RuntimeError


@pytest.mark.skipif(sys.version_info >= (3, 12), reason="exit hooks cannot see the exception")
def test_a_child_that_raises_breaks_the_barrier(context):
    barrier = taketurns.Barrier(None, 2)
    child = context.Process(target=wait_and_fail, args=[barrier], daemon=True)
    child.start()
    barrier.wait(DEADLINE)
    child.join(DEADLINE)
    assert barrier.broken


def test_a_death_or_an_error_in_the_action_breaks_the_barrier(script):
    barrier = taketurns.Barrier("x", 2)
    for action, cause in ("os.kill(os.getpid(), 9)", "parties died"), ("1 / 0", "action failed"):
        with ThreadPoolExecutor(1) as pool:
            first = pool.submit(barrier.wait, DEADLINE)
            until_waiting(barrier, 1)
            script(f"import os; os.close(2); taketurns.Barrier('x', 2, lambda: {action}).wait()")
            with pytest.raises(threading.BrokenBarrierError, match=cause):
                first.result()
        barrier.reset()


def test_a_claim_comes_back_unless_it_is_finished(script):
    jobs = taketurns.Queue("x")
    jobs.put({"job": 1})
    consumer = script("with taketurns.Queue('x').claim() as item: print(item); input()")
    assert consumer.stdout.readline() == "{'job': 1}\n"
    assert jobs.empty()
    assert not jobs.join(0)
    kill(consumer)
    with pytest.raises(KeyError), jobs.claim(timeout=DEADLINE) as item:
        item["absent"]
    jobs.claim(block=False).release()
    claim = jobs.claim(block=False)
    in_fork(claim.finish)
    assert not jobs.join(0)
    claim.finish()
    assert jobs.join(0)
    with pytest.raises(queue.Empty):
        jobs.claim(block=False)


class Unloadable:
    def __reduce__(self):
        return int, ("not a number",)


def test_an_item_that_cannot_be_pickled_or_loaded_spoils_nothing_else():
    jobs = taketurns.Queue()
    with pytest.raises(TypeError):
        jobs.put(threading.Lock())
    jobs.put(Unloadable())
    jobs.put("next")
    for take in jobs.claim, jobs.get:
        with pytest.raises(ValueError, match="not a number"):
            take()
    assert jobs.get_nowait() == "next"


def test_a_put_outlives_its_sender():
    jobs = taketurns.Queue()

    def put_and_die():
        jobs.put(b"x" * 3_000_000)
        os.kill(os.getpid(), signal.SIGKILL)

    child = multiprocessing.get_context("fork").Process(target=put_and_die)
    child.start()
    child.join(DEADLINE)
    assert jobs.get_nowait() == b"x" * 3_000_000


def test_tasks_are_served_in_order_and_a_cancelled_one_takes_nothing():
    async def main():
        jobs, tasks = taketurns.Queue(maxsize=1), []
        for _ in range(4):
            tasks.append(asyncio.create_task(jobs.get_async()))
            await until_tasks_wait(jobs, len(tasks))
        tasks.pop(1).cancel()
        for number in range(4):
            await jobs.put_async(number)
        assert await asyncio.gather(*tasks) == [0, 1, 2]
        with pytest.raises(queue.Full):
            await jobs.put_async(4, timeout=0.01)
        with await jobs.claim_async() as item:
            assert item == 3
        for _ in range(3):
            assert not await jobs.join_async(0.001)
            jobs.task_done()
        assert await jobs.join_async()

    asyncio.run(main())


@pytest.mark.parametrize("make", [taketurns.Lock, taketurns.RLock])
@pytest.mark.parametrize("backend", ["asyncio", "trio"])
def test_tasks_signal_each_other_and_a_cancelled_wait_has_the_lock(backend, make):
    event, barrier = taketurns.Event(), taketurns.Barrier(None, 3)
    condition, woken = taketurns.Condition(make()), []

    async def party():
        assert await event.wait_async()
        async with condition:
            woken.append(await condition.wait_async())
        await barrier.wait_async()

    async def main():
        assert not await event.wait_async(0.001)
        with anyio.move_on_after(0.01):
            await barrier.wait_async()
        with anyio.move_on_after(0.01):
            async with condition:
                await condition.wait_for_async(lambda: False)
        async with anyio.create_task_group() as group:
            group.start_soon(party)
            group.start_soon(party)
            event.set()
            for left in 2, 1:
                await anyio.to_thread.run_sync(until_waiting, condition, left)
                async with condition:
                    assert woken == [True] * (2 - left)
                    condition.notify()
            await barrier.wait_async()

    anyio.run(main, backend=backend)


def test_greenlets_wait_without_stopping_each_other(run):
    text = """
        from gevent import monkey; monkey.patch_all()
        import gevent, taketurns
        jobs, barrier = taketurns.Queue(maxsize=1), taketurns.Barrier(None, 2)
        consumer = gevent.spawn(lambda: (barrier.wait(), [jobs.get() for _ in range(3)])[1])
        barrier.wait()
        for number in range(3):
            jobs.put(number)
        print(consumer.get())
    """
    assert run(text) == "[0, 1, 2]\n"


def test_the_locks_do_not_import_pickle(run):
    assert run("import sys, taketurns; print('pickle' in sys.modules)") == "False\n"

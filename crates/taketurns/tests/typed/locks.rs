//! `Mutex` and `RwLock`: exclusion, repair, downgrade, and what others see of them.

use std::panic::catch_unwind;
use std::thread;
use std::time::Duration;

use taketurns::ErrorKind::{Busy, InvalidInput, NeedsRepair, TimedOut};
use taketurns::{Gate, Mode, Mutex, MutexGuard, Request, RwLock, RwLockWriteGuard};

use crate::actor::{Pair, Scene, kind, until_waiting};
use crate::support::{self, DEADLINE};

const ROUNDS: u64 = 2000;
const BRIEFLY: Duration = Duration::from_millis(5);

fn count(pair: &mut Pair) {
    assert_eq!(pair[0], pair[1]);
    pair[0] += 1;
    if pair[0] % 64 == 0 {
        thread::yield_now();
    }
    pair[1] += 1;
}

#[test]
#[ignore = "a role for other tests"]
fn counter() {
    let Some(arguments) = support::arguments() else {
        return;
    };
    let scene = Scene::open(arguments[0].clone().into(), None);
    let work = || {
        for _ in 0..ROUNDS {
            count(&mut scene.mutex.lock().unwrap());
            let mut writing = scene.rwlock.write().unwrap();
            count(&mut writing);
            let written = *writing;
            assert_eq!(*RwLockWriteGuard::downgrade(writing).unwrap(), written);
            let reading = scene.rwlock.read().unwrap();
            assert_eq!(reading[0], reading[1]);
            drop(reading);
            scene.cell.update(count).unwrap();
        }
    };
    thread::scope(|scope| {
        scope.spawn(work);
        work();
    });
}

#[test]
fn threads_of_several_processes_lose_no_update() {
    let scene = Scene::new();
    for counter in [(); 3].map(|()| scene.role("locks::counter")) {
        counter.finish();
    }
    let total = [6 * ROUNDS; 2];
    assert_eq!(*scene.mutex.lock().unwrap(), total);
    assert_eq!(*scene.rwlock.read().unwrap(), total);
    assert_eq!(scene.cell.read().unwrap(), total);
}

#[test]
fn a_dead_writer_is_an_error_until_a_repair_finishes() {
    let scene = Scene::new();
    let mutex = &scene.mutex;
    scene.after("half lock").kill();
    assert_eq!(kind(mutex.lock()), Some(NeedsRepair));
    assert_eq!(kind(mutex.try_lock()), Some(NeedsRepair));
    assert_eq!(kind(mutex.lock_timeout(DEADLINE)), Some(NeedsRepair));
    assert!(mutex.status().holders.is_empty());

    scene.after("half repair").kill();
    assert_eq!(kind(mutex.lock()), Some(NeedsRepair));
    assert!(catch_unwind(|| drop(mutex.lock_or_repair(|_| panic!("on purpose")))).is_err());
    assert_eq!(kind(mutex.lock()), Some(NeedsRepair));

    drop(mutex.lock_or_repair(|pair| pair[1] = pair[0]).unwrap());
    assert_eq!(*mutex.lock().unwrap(), [2, 2]);
    drop(mutex.lock_or_repair(|_| panic!("it is whole")).unwrap());
}

#[test]
fn a_panic_or_an_abandoned_guard_needs_repair() {
    let Scene { mutex, rwlock, .. } = &Scene::new();
    let panicked = catch_unwind(|| {
        let _guards = (mutex.lock().unwrap(), rwlock.write().unwrap());
        panic!("on purpose");
    });
    assert!(panicked.is_err());
    assert_eq!(
        [kind(mutex.lock()), kind(rwlock.read())],
        [Some(NeedsRepair); 2]
    );

    MutexGuard::abandon(mutex.lock_or_repair(|_| {}).unwrap());
    RwLockWriteGuard::abandon(rwlock.write_or_repair(|_| {}).unwrap());
    assert_eq!(
        [kind(mutex.lock()), kind(rwlock.write())],
        [Some(NeedsRepair); 2]
    );
}

#[test]
fn a_whole_turn_during_unwinding_spoils_nothing() {
    struct CountsOnDrop<'a>(&'a Mutex<Pair>);
    impl Drop for CountsOnDrop<'_> {
        fn drop(&mut self) {
            count(&mut self.0.lock().unwrap());
        }
    }
    let Scene { mutex, rwlock, .. } = &Scene::new();
    let panicked = catch_unwind(|| {
        let _held = (CountsOnDrop(mutex), rwlock.read().unwrap());
        panic!("on purpose");
    });
    assert!(panicked.is_err());
    assert_eq!(*mutex.lock().unwrap(), [1, 1]);
    assert_eq!(kind(rwlock.write()), None);
}

#[test]
fn a_forgotten_guard_holds_until_its_handle_goes() {
    let scene = Scene::new();
    let other = Mutex::<Pair>::open_existing(scene.mutex.name()).unwrap();
    std::mem::forget(other.lock().unwrap());
    assert_eq!(
        [kind(other.try_lock()), kind(scene.mutex.try_lock())],
        [Some(Busy); 2]
    );
    drop(other);
    assert_eq!(kind(scene.mutex.lock_timeout(DEADLINE)), Some(NeedsRepair));
}

#[test]
fn a_dead_reader_spoils_nothing_and_a_dead_writer_stops_readers() {
    let scene = Scene::new();
    let rwlock = &scene.rwlock;
    let reader = scene.after("read");
    assert_eq!(kind(rwlock.try_read()), None);
    assert_eq!(kind(rwlock.try_write()), Some(Busy));
    assert_eq!(kind(rwlock.write_timeout(BRIEFLY)), Some(TimedOut));
    reader.kill();
    assert_eq!(kind(rwlock.write()), None);

    let writer = scene.after("half write");
    assert_eq!(kind(rwlock.read_timeout(BRIEFLY)), Some(TimedOut));
    writer.kill();
    assert_eq!(
        [kind(rwlock.read()), kind(rwlock.try_read())],
        [Some(NeedsRepair); 2]
    );
    let repaired = rwlock.read_or_repair(|pair| pair[1] = pair[0]).unwrap();
    assert_eq!([*repaired, *rwlock.try_read().unwrap()], [[1, 1]; 2]);
}

#[test]
fn a_downgrade_lets_in_the_readers_in_front_and_no_writer() {
    let scene = Scene::new();
    let status = || scene.rwlock.status();
    let writing = scene.rwlock.write().unwrap();
    let reader = scene.told("read");
    until_waiting(1, status);
    let writer = scene.told("half write");
    until_waiting(2, status);

    let reading = RwLockWriteGuard::downgrade(writing).unwrap();
    assert_eq!(reader.reply(), "ok");
    reader.kill();
    assert_eq!((*reading, status().waiters.len()), ([0, 0], 1));
    drop(reading);
    assert_eq!(writer.reply(), "ok");
}

#[test]
fn status_shows_the_holder_and_waiters_of_a_named_mutex() {
    let scene = Scene::new();
    let status = || taketurns::status(scene.mutex.name()).unwrap();
    let holder = scene.after("lock");
    // Each of these opens the mutex while it is held.
    let waiters = [1, 2].map(|position| {
        let waiter = scene.told("lock");
        until_waiting(position, status);
        waiter
    });
    let listed = |all: Vec<taketurns::Participant>| {
        Vec::from_iter(all.iter().map(|user| (user.pid, user.mode)))
    };
    let exclusive = |process: &support::Process| (Some(process.pid()), Mode::Exclusive);
    assert_eq!(listed(status().holders), [exclusive(&holder)]);
    assert_eq!(listed(status().waiters), waiters.each_ref().map(exclusive));
}

#[test]
fn other_faces_take_turns_at_a_typed_lock_but_only_typed_ones_repair() {
    let scene = Scene::new();
    let gate = Gate::open(scene.mutex.name()).unwrap();
    let turn = gate.acquire(Request::exclusive()).unwrap();
    assert_eq!(kind(scene.mutex.lock_timeout(BRIEFLY)), Some(TimedOut));
    turn.abandon();
    let marked = gate.acquire(Request::exclusive()).unwrap().mark_repaired();
    assert_eq!(kind(marked), Some(InvalidInput));

    let rwlock = RwLock::<Pair>::open_existing(scene.mutex.name()).unwrap();
    drop(rwlock.write_or_repair(|pair| *pair = [7, 7]).unwrap());
    assert_eq!(*scene.mutex.lock().unwrap(), [7, 7]);
}

#[test]
fn a_guard_may_be_dropped_by_another_thread() {
    let scene = Scene::new();
    let guards = (scene.mutex.lock().unwrap(), scene.rwlock.read().unwrap());
    thread::scope(|scope| drop(scope.spawn(move || drop(guards))));
    assert_eq!(
        [kind(scene.mutex.try_lock()), kind(scene.rwlock.try_write())],
        [None; 2]
    );
}

#[test]
fn every_way_to_repair_can_try_time_out_and_be_cancelled() {
    let scene = Scene::new();
    let Scene { mutex, rwlock, .. } = &scene;
    let mend = |pair: &mut Pair| pair[1] = pair[0];
    let mutex_ways: [&dyn Fn() -> taketurns::Result<Pair>; 2] =
        [&|| Ok(*mutex.try_lock_or_repair(mend)?), &|| {
            Ok(*mutex.lock_or_repair_timeout(mend, BRIEFLY)?)
        }];
    let rwlock_ways: [&dyn Fn() -> taketurns::Result<Pair>; 4] = [
        &|| Ok(*rwlock.try_write_or_repair(mend)?),
        &|| Ok(*rwlock.write_or_repair_timeout(mend, BRIEFLY)?),
        &|| Ok(*rwlock.try_read_or_repair(mend)?),
        &|| Ok(*rwlock.read_or_repair_timeout(mend, BRIEFLY)?),
    ];
    for (order, ways) in [("half lock", &mutex_ways[..]), ("half write", &rwlock_ways)] {
        for (index, way) in ways.iter().enumerate() {
            let writer = scene.after(order);
            assert_eq!(kind(way()), Some([Busy, TimedOut][index % 2]));
            writer.kill();
            assert_eq!(way().unwrap(), [index as u64 + 1; 2]);
        }
    }

    let writer = scene.after("half write");
    crate::tasks::begin(std::pin::pin!(rwlock.read_or_repair_async(mend)));
    assert!(rwlock.status().waiters.is_empty());
    writer.kill();
    let reading = futures_executor::block_on(rwlock.read_or_repair_async(mend)).unwrap();
    assert_eq!((*reading, *rwlock.try_read().unwrap()), ([5, 5], [5, 5]));
}

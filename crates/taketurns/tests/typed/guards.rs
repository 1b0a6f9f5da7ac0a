//! Owned and mapped guards.

use std::panic::{AssertUnwindSafe, catch_unwind};
use std::thread;

use taketurns::ErrorKind::{Busy, InUse, NeedsRepair};
use taketurns::{MappedMutexGuard, Mutex, MutexGuard, RwLock, RwLockReadGuard, RwLockWriteGuard};

use crate::actor::{Pair, Scene, kind};
use crate::support::{Scratch, eventually};

#[test]
fn an_owned_guard_outlives_its_handle_and_then_closes_the_file() {
    let scratch = Scratch::new();
    let name = scratch.path("lock");
    let open = || RwLock::<Pair>::open(&name, [0; 2]).unwrap();
    let mut writing = RwLockWriteGuard::into_owned(open().write().unwrap());
    assert_eq!(kind(open().try_read()), Some(Busy));
    let downgrade = move || {
        *writing = [1, 2];
        RwLockWriteGuard::downgrade(writing).unwrap()
    };
    let first = thread::spawn(downgrade).join().unwrap();
    let second = RwLockReadGuard::into_owned(open().try_read().unwrap());
    let second = RwLockReadGuard::map(second, |pair| &pair[1]);
    assert_eq!((*first, *second), ([1, 2], 2));
    drop(first);
    assert_eq!(kind(open().try_write()), Some(Busy));
    assert_eq!(kind(taketurns::remove(&name)), Some(InUse));
    drop(second);
    assert_eq!(open().status().deaths, 0);
    // A child that another test forks is a user for a moment.
    eventually("it is removed", || taketurns::remove(&name).is_ok());
}

#[test]
fn an_owned_guard_is_still_owned_after_a_wait() {
    let scene = Scene::new();
    let mutex = Mutex::<Pair>::open_existing(scene.mutex.name()).unwrap();
    let guard = MutexGuard::into_owned(mutex.lock().unwrap());
    drop(mutex);
    let _counter = scene.told("count");
    let guard = scene.condvar.wait_while(guard, |pair| pair[0] == 0);
    assert_eq!(
        thread::spawn(move || *guard.unwrap()).join().unwrap(),
        [1, 1]
    );
}

#[test]
fn a_mapped_guard_keeps_the_turn_and_a_failed_map_gives_the_guard_back() {
    let Scene { mutex, .. } = &Scene::new();
    let whole =
        MutexGuard::filter_map(mutex.lock().unwrap(), |items| items.get_mut(2)).unwrap_err();
    let tail = MutexGuard::map(whole, |pair| &mut pair[1..]);
    let mut last = MappedMutexGuard::map(tail, |tail| &mut tail[0]);
    *last = 7;
    assert_eq!(kind(mutex.try_lock()), Some(Busy));
    drop(last);
    assert_eq!(*mutex.try_lock().unwrap(), [0, 7]);
}

#[test]
fn a_panic_under_an_owned_or_mapped_guard_needs_repair() {
    let Scene { mutex, .. } = &Scene::new();
    let interruptions: [fn(MutexGuard<'_, Pair>); 4] = [
        |guard| drop(MutexGuard::map::<u64>(guard, |_| panic!("in the closure"))),
        |guard| panic!("{:?}", MutexGuard::map(guard, |pair| &mut pair[0])),
        |guard| panic!("{:?}", MutexGuard::into_owned(guard)),
        |guard| MappedMutexGuard::abandon(MutexGuard::map(guard, |pair| &mut pair[0])),
    ];
    for interrupt in interruptions {
        let guard = mutex.lock_or_repair(|_| {}).unwrap();
        let _ = catch_unwind(AssertUnwindSafe(|| interrupt(guard)));
        assert_eq!(kind(mutex.try_lock()), Some(NeedsRepair));
    }
}

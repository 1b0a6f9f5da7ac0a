//! The catalogue's locks under the types of the `lock_api` crate.

use std::thread;
use std::time::{Duration, Instant};

use lock_api::{
    Mutex, MutexGuard, RawMutex, RawMutexTimed, RawRwLockDowngrade, RwLock, RwLockWriteGuard,
};
use taketurns::catalogue::{Futex, NumberDispenser, SeLock, SimpleSeLock, WaitingSwitch};
use taketurns_testing as support;

use support::eventually;

const BRIEFLY: Duration = Duration::from_millis(5);
/// More than the capacity of the lines below, so that some find every number out.
const THREADS: u32 = 4;
const ROUNDS: u32 = 300;

fn in_threads(round: impl Fn() + Sync) {
    thread::scope(|scope| {
        for _ in 0..THREADS {
            scope.spawn(|| (0..ROUNDS).for_each(|_| round()));
        }
    });
}

fn increment_slowly(count: &mut u32) {
    let before = std::hint::black_box(*count);
    if before % 64 == 0 {
        thread::yield_now();
    }
    *count = before + 1;
}

fn check_mutex<R: RawMutex + Sync>() {
    let mutex = Mutex::<R, u32>::new(0);
    in_threads(|| increment_slowly(&mut mutex.lock()));
    assert!(!mutex.is_locked());
    let count = mutex.try_lock().unwrap();
    assert!(mutex.is_locked() && mutex.try_lock().is_none());
    assert_eq!(*count, THREADS * ROUNDS);
}

fn check_rwlock<R: RawRwLockDowngrade + Sync>() {
    let lock = RwLock::<R, u32>::new(0);
    in_threads(|| {
        let mut writing = lock.write();
        increment_slowly(&mut writing);
        let written = *writing;
        assert_eq!(*RwLockWriteGuard::downgrade(writing), written);
        assert!(*lock.read() >= written);
    });
    let readers = [lock.try_read().unwrap(), lock.read()];
    assert!(lock.is_locked() && !lock.is_locked_exclusive() && lock.try_write().is_none());
    assert_eq!(*readers[1], THREADS * ROUNDS);
    drop(readers);
    let _writing = lock.try_write().unwrap();
    assert!(lock.is_locked_exclusive() && lock.try_read().is_none());
}

#[test]
fn every_lock_excludes() {
    check_mutex::<WaitingSwitch>();
    check_mutex::<WaitingSwitch<Futex>>();
    check_mutex::<NumberDispenser<u8, 1>>();
    check_mutex::<NumberDispenser<u8, 3, Futex>>();
    check_rwlock::<SimpleSeLock>();
    check_rwlock::<SeLock<u8, 2, Futex>>();
}

#[test]
fn a_timeout_leaves_the_lock_as_it_was_even_when_the_line_is_full() {
    fn check<R: RawMutexTimed<Duration = Duration, Instant = Instant>>() {
        let mutex = Mutex::<R, ()>::new(());
        let (guard, began) = (mutex.try_lock_for(Duration::MAX).unwrap(), Instant::now());
        assert!(mutex.try_lock_for(BRIEFLY).is_none() && began.elapsed() >= BRIEFLY);
        assert!(mutex.try_lock_until(began).is_none());
        drop(guard);
        assert!(mutex.try_lock_until(began).is_some() && !mutex.is_locked());
    }
    check::<WaitingSwitch<Futex>>();
    check::<NumberDispenser<u8, 1, Futex>>();
    check::<NumberDispenser<u8, 8, Futex>>();

    let lock = RwLock::<SeLock<u8, 8, Futex>, ()>::new(());
    let reading = lock.try_read_for(BRIEFLY).unwrap();
    assert!(lock.try_write_for(BRIEFLY).is_none() && lock.try_read().is_some());
    drop(reading);
    let _writing = lock.try_write_until(Instant::now()).unwrap();
    assert!(lock.try_read_until(Instant::now() + BRIEFLY).is_none());
}

#[test]
fn a_fair_unlock_serves_the_waiter_before_the_unlocker() {
    let mutex = Mutex::<NumberDispenser<u8, 8, Futex>, u32>::new(0);
    let mut guard = mutex.lock();
    thread::scope(|scope| {
        scope.spawn(|| *mutex.lock() = 1);
        // SAFETY: the raw lock is only looked at.
        eventually("it waits", || unsafe { mutex.raw() }.numbers_out() == 2);
        MutexGuard::bump(&mut guard);
        assert_eq!(*guard, 1);
    });
}

#[test]
fn a_downgrade_wakes_a_sleeping_reader() {
    let lock = RwLock::<SeLock<u8, 8, Futex>, u32>::new(0);
    let writing = lock.write();
    thread::scope(|scope| {
        let reader = scope.spawn(|| *lock.read());
        // SAFETY: the raw lock is only looked at.
        eventually("it waits", || unsafe { lock.raw() }.numbers_out() == 1);
        let _reading = RwLockWriteGuard::downgrade(writing);
        eventually("it has read", || reader.is_finished());
    });
}

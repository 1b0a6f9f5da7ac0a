//! Locks and objects as a face without an interpreter's lock uses them.

use std::sync::Arc;
use std::sync::atomic::{AtomicU32, Ordering::Relaxed};
use std::time::Duration;

use taketurns_client::{Exit, Kind, Lock, Options, Outcome, Owner, Style, Wait, Wakeups, Wanted};
use taketurns_testing::{Scratch, eventually};

use crate::at_both_kinds;

fn open(name: &str, kind: Kind) -> Arc<Lock> {
    let lock = Options::default().open_lock(Some(name.as_ref()), kind);
    Arc::new(lock.unwrap())
}

fn acquire(lock: &Arc<Lock>, timeout: Duration) -> Wait {
    let wanted = Wanted {
        style: Style::Call,
        owner: lock.has_owners().then(|| Owner::new(None, None)),
        scope: None,
    };
    Arc::clone(lock).acquire(wanted, timeout, false)
}

fn release(lock: &Lock) -> bool {
    let caller = lock.has_owners().then(|| Owner::new(None, None));
    let exit = Exit {
        caller: caller.as_ref(),
        ..Exit::default()
    };
    lock.leave(1, exit).unwrap()
}

fn block(mut wait: Wait) -> Outcome {
    eventually("the wait is over", || wait.block().unwrap());
    wait.finish().unwrap()
}

/// As an event loop: it polls again only when the descriptor has a key, or the time is up.
fn poll(mut wait: Wait) -> Outcome {
    let wakeups = Wakeups::new().unwrap();
    while !wait.poll(&wakeups.waker(7)).unwrap() {
        eventually("it is woken", || {
            wakeups.sleep(wait.time_left()).unwrap();
            wakeups.take().contains(&7) || wait.time_left().is_zero()
        });
    }
    wait.finish().unwrap()
}

fn until_waiting(lock: &Lock, count: usize) {
    eventually("they wait", || {
        lock.status().unwrap().waiters.len() == count
    });
}

#[test]
fn a_wait_ends_with_its_turn_its_time_or_a_cancellation_from_another_thread() {
    at_both_kinds(|name| {
        let lock = open(name, Kind::Exclusive);
        for drive in [block, poll] {
            let first = drive(acquire(&lock, Duration::ZERO));
            assert!(matches!(first, Outcome::Entered { .. }));
            for timeout in [Duration::ZERO, Duration::from_millis(5)] {
                assert!(matches!(drive(acquire(&lock, timeout)), Outcome::TimedOut));
            }
            until_waiting(&lock, 0);

            let mut wait = acquire(&lock, Duration::MAX);
            let canceller = wait.canceller();
            let cancelled = std::thread::spawn(move || drive(wait));
            until_waiting(&lock, 1);
            canceller.cancel();
            assert!(matches!(cancelled.join().unwrap(), Outcome::TimedOut));
            until_waiting(&lock, 0);

            let wait = acquire(&lock, Duration::MAX);
            let next = std::thread::spawn(move || drive(wait));
            until_waiting(&lock, 1);
            assert!(release(&lock));
            assert!(matches!(next.join().unwrap(), Outcome::Entered { .. }));
            assert!(release(&lock) && !release(&lock));
        }
    });
}

#[test]
fn a_wait_that_is_over_but_not_finished_holds_nothing_once_dropped() {
    at_both_kinds(|name| {
        let lock = open(name, Kind::Exclusive);
        let mut wait = acquire(&lock, Duration::MAX);
        eventually("the wait is over", || wait.block().unwrap());
        assert!(lock.is_locked().unwrap() && !release(&lock));
        drop(wait);
        assert!(!lock.is_locked().unwrap() && !lock.recovered().unwrap());
    });
}

#[test]
fn a_reentrant_turn_belongs_to_its_thread_and_outlives_its_lock() {
    at_both_kinds(|name| {
        for _ in 0..2 {
            let outcome = block(acquire(&open(name, Kind::Reentrant), Duration::ZERO));
            assert!(matches!(outcome, Outcome::Entered { .. }));
        }
        let lock = open(name, Kind::Reentrant);
        std::thread::scope(|scope| {
            scope.spawn(|| {
                let outcome = block(acquire(&lock, Duration::ZERO));
                assert!(matches!(outcome, Outcome::TimedOut) && !release(&lock));
            });
        });
        assert!(release(&lock) && lock.is_locked().unwrap());
        assert!(release(&lock) && !lock.is_locked().unwrap());
    });
}

#[test]
fn threads_that_open_a_gate_at_once_share_its_ledger() {
    let directory = Scratch::new();
    let (path, inside) = (directory.path("gate"), AtomicU32::new(0));
    let visit = || {
        let [outer, inner] = [(); 2].map(|()| open(path.to_str().unwrap(), Kind::Reentrant));
        block(acquire(&outer, Duration::MAX));
        assert_eq!(inside.fetch_add(1, Relaxed), 0);
        let again = block(acquire(&inner, Duration::ZERO));
        assert!(matches!(again, Outcome::Entered { .. }));
        inside.fetch_sub(1, Relaxed);
        assert!(release(&outer) && release(&inner));
    };
    std::thread::scope(|scope| {
        for _ in 0..4 {
            scope.spawn(|| (0..100).for_each(|_| visit()));
        }
    });
}

#[test]
fn a_cancelled_wait_at_a_condition_takes_its_lock_again() {
    let directory = Scratch::new();
    let lock = open(directory.path("gate").to_str().unwrap(), Kind::Exclusive);
    let condition = lock.condition().unwrap();
    block(acquire(&lock, Duration::MAX));
    let mut wait = Arc::clone(&lock).wait_at(&condition, None, Duration::MAX);
    let canceller = wait.canceller();
    assert!(!wait.start().unwrap());
    block(acquire(&lock, Duration::MAX));
    let waiter = std::thread::spawn(move || poll(wait));
    canceller.cancel();
    until_waiting(&lock, 1);
    assert!(release(&lock));
    assert!(matches!(waiter.join().unwrap(), Outcome::TimedOut));
    assert!(release(&lock) && !release(&lock));
}

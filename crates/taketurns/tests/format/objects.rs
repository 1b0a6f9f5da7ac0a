//! Events, queues and the other objects in their format 1, which every later version must open.
//! Never rewrite them.

use std::mem::forget;
use std::path::Path;
use std::time::Duration;

use futures_util::FutureExt;
use taketurns::steps::Condition;
use taketurns::{Barrier, Counter, Event, ObjectStatus, Options, Queue, Rate, RateLimiter};

use crate::dump::dump;
use crate::fixtures::{fixture, restored};
use crate::support::Scratch;

fn leave_event(path: &Path) {
    Event::open(path).unwrap().set();
}

/// With one waiter, which has been notified.
fn leave_condition(path: &Path) {
    let condition = Condition::open_with(&Options::new(), path).unwrap();
    condition.notify_all();
    forget(condition.begin_wait(None).unwrap());
    condition.notify(1);
}

/// With one party waiting, in the round after a reset.
fn leave_barrier(path: &Path) {
    let barrier = Barrier::open(path, 2).unwrap();
    barrier.reset();
    let mut wait = Box::pin(barrier.wait_async());
    assert!((&mut wait).now_or_never().is_none());
    forget(wait);
}

/// Runs from one block into the next.
fn long_message() -> Vec<u8> {
    [&b"long"[..], &[0; 70_000], b"end"].concat()
}

fn leave_queue(path: &Path) {
    let queue: Queue = Queue::open(path, 7).unwrap();
    for message in [&b"taken"[..], b"claimed", b"returned", &long_message(), b""] {
        queue.put(message).unwrap();
    }
    queue.get().unwrap();
    forget(queue.claim().unwrap());
    drop(queue.claim().unwrap());
}

fn leave_typed_queue(path: &Path) {
    Queue::open(path, 0).unwrap().put(&[1u16, 2, 3]).unwrap();
}

fn yearly(count: u32, burst: u32) -> Rate {
    let rate: Rate = format!("{count}/365d").parse().unwrap();
    rate.with_burst(burst).unwrap()
}

/// Stated as one rate and set to another, paused for good, and with a waiter.
fn leave_rate_limiter(path: &Path) {
    let limiter = RateLimiter::open(path, yearly(2, 9)).unwrap();
    limiter.set_rate(yearly(1, 7));
    limiter.pause(Duration::MAX);
    let mut wait = Box::pin(limiter.acquire_async(3));
    assert!((&mut wait).now_or_never().is_none());
    forget(wait);
}

/// With a waiter.
fn leave_counter(path: &Path) {
    let counter = Counter::open(path, -5).unwrap();
    let mut wait = Box::pin(counter.take_async(30));
    assert!((&mut wait).now_or_never().is_none());
    forget(wait);
}

#[test]
#[ignore = "shows how the fixtures were made; writes only those that are missing"]
fn write_missing() {
    let write = |name: &str, leave: fn(&Path)| {
        if !fixture(name).exists() {
            let scratch = Scratch::new();
            leave(&scratch.path(name));
            std::fs::write(fixture(name), dump(&scratch.path(name))).unwrap();
        }
    };
    write("event", leave_event);
    write("condition", leave_condition);
    write("barrier", leave_barrier);
    write("queue", leave_queue);
    write("typed-queue", leave_typed_queue);
    write("rate-limiter", leave_rate_limiter);
    write("counter", leave_counter);
}

#[test]
fn a_rate_limiter_keeps_its_rates_and_its_pause() {
    let (_scratch, path) = restored("rate-limiter");
    let limiter = RateLimiter::open(path, yearly(2, 9)).unwrap();
    assert_eq!(limiter.rate(), yearly(1, 7));
    assert!(limiter.try_acquire(1).is_err());
    limiter.resume();
    limiter.try_acquire(7).unwrap();
    assert!(limiter.try_acquire(1).is_err());
}

#[test]
fn a_counter_keeps_its_value() {
    let (_scratch, path) = restored("counter");
    let counter = Counter::open(path, 0).unwrap();
    assert_eq!(counter.add(7).unwrap(), 2);
    counter.try_take(2).unwrap();
}

#[test]
fn an_event_stays_set() {
    let (_scratch, path) = restored("event");
    assert!(Event::open(path).unwrap().is_set());
}

#[test]
fn a_conditions_old_notice_ends_no_new_wait() {
    let (_scratch, path) = restored("condition");
    let condition = Condition::open_with(&Options::new(), path).unwrap();
    let mut wait = condition.begin_wait(None).unwrap();
    assert!(!wait.accept());
    condition.notify(1);
    assert!(wait.accept());
}

#[test]
fn a_barrier_keeps_its_parties_and_its_dead() {
    let (_scratch, path) = restored("barrier");
    let barrier = Barrier::open(path, 2).unwrap();
    assert_eq!(barrier.arrived(), 1);
    assert!(barrier.wait().unwrap_err().to_string().contains("died"));
}

#[test]
fn a_queue_keeps_its_messages_its_claims_and_its_capacity() {
    let (_scratch, path) = restored("queue");
    let object = taketurns::status(&path).unwrap().object;
    assert!(matches!(
        object,
        Some(ObjectStatus::Queue {
            messages: 4,
            capacity: 7,
            ..
        })
    ));
    let queue: Queue = Queue::open(path, 0).unwrap();
    queue.put(b"new").unwrap();
    for message in [&b"claimed"[..], b"returned", &long_message(), b"", b"new"] {
        assert!(queue.try_get().unwrap() == message);
    }

    let (_scratch, path) = restored("typed-queue");
    let queue = Queue::<[u16; 3]>::open(path, 0).unwrap();
    assert_eq!(queue.try_get().unwrap(), [1, 2, 3]);
}

use std::time::Duration;

use futures_util::FutureExt;
use taketurns::{Counter, ErrorKind, ObjectStatus};

use crate::actor::{blocked, kind, waiting};
use crate::support::{Scratch, eventually};

#[test]
fn only_a_new_one_gets_the_initial_value() {
    let scratch = Scratch::new();
    let [counter, other] =
        [-3, 100].map(|initial| Counter::open(scratch.path("n"), initial).unwrap());
    assert_eq!(other.add(5).unwrap(), 2);
    assert!(!counter.compare_and_set(3, 9) && counter.compare_and_set(2, 9));
    assert_eq!(other.value(), 9);
    other.set(-7);
    let status = taketurns::status(scratch.path("n")).unwrap();
    assert!(
        status
            .to_json()
            .contains(r#"{"kind":"counter","value":-7}"#)
    );
    assert!(matches!(
        status.object,
        Some(ObjectStatus::Counter { value: -7, .. })
    ));
}

#[test]
fn overflow_is_an_error_that_changes_nothing() {
    let counter = Counter::anonymous(0).unwrap();
    for (value, amount) in [(i64::MAX - 1, 2), (i64::MIN, -1), (-1, i64::MIN)] {
        counter.set(value);
        assert_eq!(kind(counter.add(amount)), Some(ErrorKind::Overflow));
        assert_eq!(kind(counter.take(1 << 63)), Some(ErrorKind::InvalidInput));
        assert_eq!(
            kind(counter.try_take(i64::MAX as u64)),
            Some(ErrorKind::Busy)
        );
        assert_eq!(counter.value(), value);
    }
}

#[test]
fn a_take_never_goes_below_zero() {
    let counter = Counter::anonymous(2).unwrap();
    let late = counter.take_timeout(3, Duration::from_millis(5));
    assert_eq!(kind(late), Some(ErrorKind::TimedOut));
    assert!(counter.take_async(3).now_or_never().is_none());
    assert!(counter.status().waiters.is_empty());
    counter.take(2).unwrap();
    counter.try_take(0).unwrap();
    assert_eq!(counter.add(-1).unwrap(), -1);
    assert_eq!(kind(counter.try_take(0)), Some(ErrorKind::Busy));
}

#[test]
fn takers_are_served_in_order_by_each_kind_of_change() {
    let scratch = Scratch::new();
    let path = scratch.path("n");
    let counter = Counter::open(&path, 0).unwrap();
    let [five, one, two] = ["take 5", "take 1", "take 2"].map(|order| blocked(&path, order));
    counter.add(4).unwrap();
    assert_eq!(kind(counter.try_take(1)), Some(ErrorKind::Busy));
    counter.add(1).unwrap();
    assert_eq!(five.reply(), "ok");
    assert_eq!((counter.value(), waiting(&path)), (0, 2));
    counter.set(1);
    assert_eq!(one.reply(), "ok");
    assert!(counter.compare_and_set(0, 3));
    assert_eq!((two.reply(), counter.value()), ("ok".into(), 1));
}

#[test]
fn a_dead_taker_of_much_and_a_stopped_one_hold_up_nobody() {
    let scratch = Scratch::new();
    let path = scratch.path("n");
    let counter = Counter::open(&path, 0).unwrap();
    let [dead, stopped, last] = ["take 100", "take 1", "take 1"].map(|order| blocked(&path, order));
    counter.add(2).unwrap();
    stopped.stop();
    dead.kill();
    assert_eq!((last.reply(), counter.value()), ("ok".into(), 1));
    stopped.resume();
    assert_eq!((stopped.reply(), counter.value()), ("ok".into(), 0));
}

#[test]
fn an_amount_above_any_width_keeps_its_place() {
    let counter = Counter::anonymous(1 << 40).unwrap();
    std::thread::scope(|scope| {
        let taker = scope.spawn(|| futures_executor::block_on(counter.take_async(1 << 41)));
        eventually("it waits", || counter.status().waiters.len() == 1);
        counter.add(1 << 40).unwrap();
        taker.join().unwrap().unwrap();
    });
    assert_eq!(counter.value(), 0);
}

#[test]
fn as_a_semaphore_it_loses_and_invents_nothing() {
    let scratch = Scratch::new();
    let open = |name| Counter::open(scratch.path(name), 0).unwrap();
    open("free").set(3);
    std::thread::scope(|scope| {
        for amount in [1, 1, 2, 2, 3] {
            scope.spawn(move || {
                let (free, used) = (open("free"), open("used"));
                for _ in 0..500 {
                    free.take(amount as u64).unwrap();
                    assert!(used.add(amount).unwrap() <= 3);
                    std::thread::yield_now();
                    used.add(-amount).unwrap();
                    free.add(amount).unwrap();
                }
            });
        }
    });
    assert_eq!((open("free").value(), open("used").value()), (3, 0));
}

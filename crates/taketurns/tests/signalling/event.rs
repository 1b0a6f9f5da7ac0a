use std::time::{Duration, Instant};

use futures_util::FutureExt;
use futures_util::future::join_all;
use taketurns::{ErrorKind, Event, ObjectStatus};

use crate::actor::{blocked, kind, until_waiting};
use crate::support::Scratch;

#[test]
fn it_stays_set_until_it_is_cleared() {
    let event = Event::anonymous().unwrap();
    let (began, timeout) = (Instant::now(), Duration::from_millis(20));
    assert_eq!(kind(event.wait_timeout(timeout)), Some(ErrorKind::TimedOut));
    assert!(began.elapsed() >= timeout && event.status().waiters.is_empty());
    for _ in 0..2 {
        event.set();
        assert!(event.is_set());
        event.wait_timeout(Duration::ZERO).unwrap();
    }
    for _ in 0..2 {
        event.clear();
        assert!(!event.is_set());
    }
}

#[test]
fn a_brief_set_reaches_every_waiter_past_the_dead_and_the_stopped() {
    let scratch = Scratch::new();
    let path = scratch.path("event");
    let event = Event::open(&path).unwrap();
    let [dead, stopped, first, second] = [(); 4].map(|()| blocked(&path, "wait"));
    dead.kill();
    stopped.stop();
    let status = taketurns::status(&path).unwrap();
    assert!(matches!(
        status.object,
        Some(ObjectStatus::Event { set: false, .. })
    ));
    let pids = Vec::from_iter(status.waiters.iter().map(|waiter| waiter.pid.unwrap()));
    assert_eq!(pids, [stopped.pid(), first.pid(), second.pid()]);

    event.set();
    event.clear();
    assert_eq!([first.reply(), second.reply()], ["ok", "ok"]);
    stopped.resume();
    assert_eq!(stopped.reply(), "ok");
}

#[test]
fn tasks_wait_and_a_dropped_one_leaves() {
    let scratch = Scratch::new();
    let [event, setter] = [(); 2].map(|()| Event::open(scratch.path("event")).unwrap());
    assert!(event.wait_async().now_or_never().is_none());
    assert!(event.status().waiters.is_empty());
    std::thread::scope(|scope| {
        scope.spawn(|| {
            until_waiting(200, || setter.status());
            setter.set();
        });
        let waits = futures_executor::block_on(join_all((0..200).map(|_| event.wait_async())));
        assert!(waits.iter().all(Result::is_ok));
    });
}

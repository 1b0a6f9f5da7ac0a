//! Most of these use a rate so slow that only the test's own steps change anything.

use std::sync::Mutex;
use std::task::{Context, Waker};
use std::time::{Duration, Instant};

use futures_util::FutureExt;
use futures_util::future::join_all;
use taketurns::{Counter, ErrorKind, Gate, Mode, Options, RateLimiter};

use crate::actor::{HOUR, blocked, existing, kind, level, limiter, rate, waiting};
use crate::support::{DEADLINE, eventually};

const BUSY: Option<ErrorKind> = Some(ErrorKind::Busy);

#[test]
fn a_new_one_grants_its_burst_and_no_more() {
    let (_scratch, path, limiter) = limiter("7/d", 7);
    limiter.acquire(2).unwrap();
    assert_eq!(level(&path).0, 5);
    assert_eq!(kind(limiter.try_acquire(6)), BUSY);
    (0..5).for_each(|_| limiter.try_acquire(1).unwrap());
    assert_eq!(kind(existing(&path).try_acquire(1)), BUSY);
    limiter.try_acquire(0).unwrap();

    let (began, timeout) = (Instant::now(), Duration::from_millis(20));
    let late = limiter.acquire_timeout(1, timeout);
    assert_eq!(kind(late), Some(ErrorKind::TimedOut));
    assert!(began.elapsed() >= timeout && waiting(&path) == 0);
}

#[test]
fn idleness_saves_up_only_the_burst() {
    let (_scratch, _, limiter) = limiter("200/s", 2);
    limiter.acquire(2).unwrap();
    std::thread::sleep(Duration::from_millis(60));
    let began = Instant::now();
    (0..12).for_each(|_| limiter.acquire(1).unwrap());
    assert!(began.elapsed() >= Duration::from_millis(50));
}

#[test]
fn a_cost_above_the_burst_is_refused_at_once() {
    let (_scratch, _, limiter) = limiter("1/s", 3);
    for refused in [
        limiter.acquire(4),
        limiter.try_acquire(u32::MAX),
        limiter.acquire_timeout(4, HOUR),
        limiter.acquire_async(4).now_or_never().unwrap(),
    ] {
        let error = refused.unwrap_err();
        assert_eq!(error.kind(), ErrorKind::TooWide);
        assert!(error.to_string().contains("its burst is 3"), "{error}");
    }
    limiter.try_acquire(3).unwrap();
}

#[test]
fn the_extremes_of_rate_and_burst_keep_the_bound() {
    let most = i32::MAX as u32;
    let (_scratch, _, slow) = limiter("1e-9/s", 2);
    slow.try_acquire(2).unwrap();
    assert_eq!(kind(slow.try_acquire(1)), BUSY);
    slow.set_rate(rate("1e-9/s", most));
    assert_eq!(kind(slow.try_acquire(most)), BUSY);
    let late = slow.acquire_timeout(most, Duration::from_millis(1));
    assert_eq!(kind(late), Some(ErrorKind::TimedOut));
    slow.set_rate(rate("1e12/s", most));
    (0..3).for_each(|_| slow.acquire(most).unwrap());
}

#[test]
fn a_large_cost_is_not_passed_by_small_ones_or_by_tries() {
    let (_scratch, path, limiter) = limiter("1/h", 10);
    limiter.acquire(5).unwrap();
    let large = blocked(&path, "acquire 10");
    let small = blocked(&path, "await 1");
    assert_eq!(kind(limiter.try_acquire(1)), BUSY);
    let waiters = limiter.status().waiters;
    let line = Vec::from_iter(
        waiters
            .iter()
            .map(|waiter| (waiter.pid.unwrap(), waiter.mode)),
    );
    let expected = [(large.pid(), 10), (small.pid(), 1)];
    assert_eq!(line, expected.map(|(pid, cost)| (pid, Mode::Permits(cost))));
    assert_eq!(level(&path).0, 5);

    limiter.set_rate(rate("1000/s", 10));
    assert_eq!([large.reply(), small.reply()], ["ok", "ok"]);
}

#[test]
fn tasks_are_served_in_order_and_a_dropped_one_takes_nothing() {
    let (_scratch, path, limiter) = limiter("2000/s", 4);
    limiter.pause(HOUR);
    assert!(limiter.acquire_async(4).now_or_never().is_none());
    assert_eq!((waiting(&path), level(&path).0), (0, 4));
    let order = Mutex::new(Vec::new());
    let task = async |number: u32| {
        limiter.acquire_async(1 + number % 4).await.unwrap();
        order.lock().unwrap().push(number);
    };
    std::thread::scope(|scope| {
        scope.spawn(|| {
            eventually("they all wait", || waiting(&path) == 100);
            limiter.resume();
        });
        futures_executor::block_on(join_all((0..100).map(task)));
    });
    assert_eq!(*order.lock().unwrap(), Vec::from_iter(0..100));
}

#[test]
fn the_dead_and_the_stopped_use_nothing_and_hold_up_nobody() {
    let (_scratch, path, limiter) = limiter("1/h", 2);
    limiter.pause(HOUR);
    let [front, stopped, dead, last] = [(); 4].map(|()| blocked(&path, "acquire 1"));
    stopped.stop();
    dead.kill();
    front.stop();
    limiter.resume();
    front.kill();
    assert_eq!(last.reply(), "ok");
    assert_eq!(level(&path).0, 1);
    stopped.resume();
    assert_eq!(stopped.reply(), "ok");
    assert_eq!((waiting(&path), level(&path).0), (0, 0));
}

#[test]
fn a_try_clears_the_dead_at_once_and_passes_a_future_that_nobody_polls() {
    let (_scratch, path, limiter) = limiter("1/h", 3);
    limiter.acquire(1).unwrap();
    blocked(&path, "acquire 3").kill();
    limiter.try_acquire(1).unwrap();

    limiter.pause(HOUR);
    let mut idle = Box::pin(limiter.acquire_async(1));
    let mut context = Context::from_waker(Waker::noop());
    assert!(idle.poll_unpin(&mut context).is_pending());
    let began = Instant::now();
    limiter.resume();
    eventually("a try passes it", || limiter.try_acquire(1).is_ok());
    assert!(began.elapsed() >= Duration::from_millis(250));
}

#[test]
fn a_pause_holds_everybody_and_a_shorter_one_does_not_end_it() {
    let (_scratch, path, limiter) = limiter("1000/s", 5);
    let (began, span) = (Instant::now(), Duration::from_millis(30));
    existing(&path).pause(span);
    limiter.acquire_timeout(1, DEADLINE).unwrap();
    assert!(began.elapsed() >= span);

    limiter.pause(HOUR);
    limiter.pause(Duration::ZERO);
    assert!(level(&path).1 > HOUR - DEADLINE);
    let error = limiter.try_acquire(0).unwrap_err();
    assert!(error.to_string().contains("paused"), "{error}");
    let waiter = blocked(&path, "acquire 1");
    limiter.resume();
    assert_eq!(waiter.reply(), "ok");
}

#[test]
fn a_rate_is_stated_as_a_width_is() {
    let (_scratch, path, limiter) = limiter("10/s", 2);
    let state = |text, burst| RateLimiter::open(&path, rate(text, burst)).unwrap().rate();
    limiter.set_rate(rate("3/m", 5));
    assert_eq!(state("600/m", 2), rate("3/m", 5));
    assert_eq!(existing(&path).rate(), rate("3/m", 5));
    assert_eq!(state("20/s", 2), rate("20/s", 5));
    limiter.pause(HOUR);
    assert_eq!(state("20/s", 4), rate("20/s", 4));
    assert_eq!(kind(limiter.try_acquire(1)), BUSY);
}

#[test]
fn changing_the_rate_gives_no_new_burst() {
    let (_scratch, path, limiter) = limiter("1/d", 10);
    limiter.acquire(7).unwrap();
    limiter.set_rate(rate("1/h", 10));
    assert_eq!(level(&path).0, 3);
    limiter.acquire(3).unwrap();
    for (text, burst) in [("1/d", 1), ("1/h", 10), ("1/d", 10), ("2/h", 20)] {
        let other = RateLimiter::open(&path, rate(text, burst)).unwrap();
        assert_eq!(kind(other.try_acquire(1)), BUSY);
    }
}

#[test]
fn a_waiter_above_a_lowered_burst_blocks_nobody_until_it_fits() {
    let (_scratch, path, limiter) = limiter("1/h", 5);
    limiter.acquire(1).unwrap();
    let large = blocked(&path, "acquire 5");
    limiter.set_rate(rate("1/h", 2));
    limiter.try_acquire(1).unwrap();
    limiter.acquire(1).unwrap();
    limiter.set_rate(rate("1000/s", 5));
    assert_eq!(large.reply(), "ok");
}

#[test]
fn another_kind_of_object_is_refused_and_none_is_made_without_a_rate() {
    let (scratch, path, _limiter) = limiter("1/s", 1);
    for refused in [
        Gate::open(&path).map(drop),
        Counter::open(&path, 0).map(drop),
    ] {
        let error = refused.unwrap_err();
        assert_eq!(error.kind(), ErrorKind::LayoutMismatch);
        assert!(error.to_string().contains("a rate limiter"), "{error}");
    }
    let other = scratch.path("other");
    let missing = RateLimiter::open_with(&Options::new(), &other, None);
    assert!(kind(missing) == Some(ErrorKind::NotFound) && !other.exists());
    let _lock = Gate::open(&other).unwrap();
    let refused = RateLimiter::open(&other, rate("1/s", 1));
    assert_eq!(kind(refused), Some(ErrorKind::LayoutMismatch));
}

#[test]
fn waiters_are_told_when_the_file_is_deleted_or_emptied() {
    let delete: fn(&std::path::Path) = |path| std::fs::remove_file(path).unwrap();
    for lose in [delete, |path| std::fs::write(path, "").unwrap()] {
        let (_scratch, path, limiter) = limiter("1/h", 1);
        limiter.acquire(1).unwrap();
        let waiters = ["acquire 1", "await 1", "acquire 1"].map(|order| blocked(&path, order));
        lose(&path);
        assert_eq!(waiters.map(|waiter| waiter.reply()), ["Removed"; 3]);
    }
}

#[test]
fn its_status_is_shown_in_words_and_as_json() {
    let (_scratch, _, limiter) = limiter("30/h", 4);
    limiter.acquire(1).unwrap();
    let status = limiter.status();
    let json: serde_json::Value = serde_json::from_str(&status.to_json()).unwrap();
    let expected = serde_json::json!({
        "kind": "rate_limiter", "rate": 30.0 / 3600.0, "burst": 4, "available": 3, "paused_seconds": 0.0,
    });
    assert_eq!(json["object"], expected);
    let words = status.object.unwrap().to_string();
    assert_eq!(words, "rate limiter, 30/h, 3 of 4 saved");
}

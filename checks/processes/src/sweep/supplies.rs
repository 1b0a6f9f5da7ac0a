//! The scenarios with rate limiters and counters.
//!
//! Most use a rate so slow that nothing comes by itself, so every unit can be accounted for.

use std::path::Path;
use std::sync::atomic::Ordering::SeqCst;
use std::time::{Duration, Instant};

use taketurns::{Counter, ObjectStatus, Options, Rate, RateLimiter};

use super::objects::{blocked, cut, done, started, traced, with_wake_up};
use super::trace::Tracee;
use super::trial::{Fate, Trial};
use super::typed::{Typed, meanwhile};
use crate::support::eventually;

#[rustfmt::skip]
pub const SUPPLIES: &[Typed] = &[
    Typed("rate: create", |file| traced(file, (), |()| acquire(&limiter(file))), check_create),
    Typed("rate: acquire", |file| traced(file, limiter(file), acquire), check_acquire),
    Typed("rate: wait in the line", |file| traced(file, limiter(file), acquire), check_line),
    Typed("rate: wait for the clock", |file| traced(file, existing(file), acquire), check_clock),
    Typed("rate: give up", give_up, check_give_up),
    Typed("rate: pause and resume", pause_and_resume, check_resume),
    Typed("rate: speed up", |file| traced(file, limiter(file), speed_up), check_speed_up),
    Typed("counter: create", |file| traced(file, (), |()| add(&counter(file))), check_counter_create),
    Typed("counter: add", |file| traced(file, counter(file), add), check_add),
    Typed("counter: take", |file| traced(file, counter(file), take), check_take),
];

const BURST: u32 = 4;
const INITIAL: i64 = 10;

/// Has `others` finish while the victim is dead or stopped, and then lets a stopped one finish.
fn despite(trial: &Trial, mut victim: Tracee, others: impl FnOnce()) {
    if trial.fate == Fate::Killed {
        victim.kill();
        return others();
    }
    others();
    victim.resume();
    eventually("the victim finishes", || victim.has_finished());
}

/// Fails unless the victim's operation counts once, or not at all if it was cut short.
#[track_caller]
fn check_once(trial: &Trial, times: i64) {
    let has_returned = done(&trial.file()).load(SeqCst) != 0;
    let is_right = times == 1 || (times == 0 && !has_returned);
    assert!(is_right, "the victim's operation counted {times} times");
    let waiters = taketurns::status(trial.file()).unwrap().waiters;
    assert!(waiters.is_empty(), "{waiters:?}");
}

fn rate(text: &str, burst: u32) -> Rate {
    text.parse::<Rate>().unwrap().with_burst(burst).unwrap()
}

fn limiter(file: &Path) -> RateLimiter {
    RateLimiter::open(file, rate("1/d", BURST)).unwrap()
}

fn existing(file: &Path) -> RateLimiter {
    RateLimiter::open_with(&Options::new(), file, None).unwrap()
}

fn acquire(limiter: &RateLimiter) {
    limiter.acquire(1).unwrap();
}

/// Uses up the bucket, and says how much had been taken from it.
fn used(limiter: &RateLimiter) -> i64 {
    let left = std::iter::from_fn(|| limiter.try_acquire(1).ok()).take(10);
    i64::from(BURST) - left.count() as i64
}

/// A builder that is stopped holds up other openers, so here the other need not finish before it.
fn check_create(trial: &Trial) {
    let file = trial.file();
    meanwhile(trial, cut(trial), move || acquire(&limiter(&file)));
    let limiter = limiter(&trial.file());
    assert_eq!(limiter.rate(), rate("1/d", BURST));
    check_once(trial, used(&limiter) - 1);
}

fn check_acquire(trial: &Trial) {
    let limiter = limiter(&trial.file());
    despite(trial, cut(trial), || limiter.try_acquire(2).unwrap());
    check_once(trial, used(&limiter) - 2);
}

/// The victim joins behind one waiter. Another joins behind it, and then the pause ends.
fn check_line(trial: &Trial) {
    let [limiter, first, last] = [(); 3].map(|()| limiter(&trial.file()));
    limiter.pause(Duration::MAX);
    let mut waits = vec![blocked(trial, Box::new(move || acquire(&first)) as Work)];
    let victim = with_wake_up(trial, || {
        waits.push(blocked(trial, Box::new(move || acquire(&last))));
        limiter.resume();
    });
    despite(trial, victim, || waits.into_iter().for_each(|wait| wait()));
    check_once(trial, used(&limiter) - 2);
}

type Work = Box<dyn FnOnce() + Send>;

fn check_clock(trial: &Trial) {
    const INTERVAL: Duration = Duration::from_millis(50);
    let limiter = RateLimiter::open(trial.file(), rate("1/50ms", 1)).unwrap();
    let (mut victim, other) = (trial.victim(), limiter.clone());
    acquire(&limiter);
    trial.advance(&mut victim, || {});
    let twice = move || (0..2).for_each(|_| acquire(&other));
    let began = Instant::now();
    despite(trial, victim, || started(trial, twice)());
    acquire(&limiter);
    assert!(began.elapsed() >= 2 * INTERVAL, "the bound was exceeded");
}

fn give_up(file: &Path) {
    traced(file, limiter(file), |limiter| {
        let timeout = Duration::from_millis(20);
        limiter.acquire_timeout(BURST, timeout).unwrap_err();
    });
}

/// The victim waits for more than there is, before a waiter for whom there is enough.
fn check_give_up(trial: &Trial) {
    let [limiter, other] = [(); 2].map(|()| limiter(&trial.file()));
    acquire(&limiter);
    let mut wait = None;
    let mut victim = with_wake_up(trial, || {
        wait = Some(started(trial, move || acquire(&other)))
    });
    // A live waiter keeps its place until its cost has come.
    match trial.fate {
        Fate::Killed => victim.kill(),
        Fate::Stopped => {
            victim.resume();
            eventually("the victim finishes", || victim.has_finished());
        }
    }
    wait.unwrap()();
    assert_eq!(used(&limiter), 2);
}

fn pause_and_resume(file: &Path) {
    traced(file, limiter(file), |limiter| {
        limiter.pause(Duration::MAX);
        limiter.resume();
    });
}

fn check_resume(trial: &Trial) {
    let [limiter, other] = [(); 2].map(|()| limiter(&trial.file()));
    limiter.pause(Duration::from_secs(3600));
    let wait = blocked(trial, move || acquire(&other));
    despite(trial, cut(trial), || {
        // Once the victim has ended the pause, the waiter gets no other help.
        match limiter.status().object {
            Some(ObjectStatus::RateLimiter { paused_for, .. }) if paused_for.is_zero() => {}
            _ => limiter.resume(),
        }
        wait();
    });
    assert_eq!(used(&limiter), 1);
}

fn speed_up(limiter: &RateLimiter) {
    limiter.set_rate(rate("1/h", BURST));
}

/// What has been granted stays used, whichever rate the others find.
fn check_speed_up(trial: &Trial) {
    let limiter = limiter(&trial.file());
    acquire(&limiter);
    let mut granted = 0;
    let try_one = || granted = i64::from(limiter.try_acquire(1).is_ok());
    despite(trial, cut(trial), try_one);
    assert!(used(&limiter) > granted, "a new rate gave a new burst");
    limiter.set_rate(rate("1000/s", 1));
    acquire(&limiter);
}

fn counter(file: &Path) -> Counter {
    Counter::open(file, INITIAL).unwrap()
}

fn add(counter: &Counter) {
    counter.add(1).unwrap();
}

fn take(counter: &Counter) {
    counter.take(1).unwrap();
}

fn check_counter_create(trial: &Trial) {
    let file = trial.file();
    meanwhile(trial, cut(trial), move || take(&counter(&file)));
    check_once(trial, counter(&trial.file()).value() + 1 - INITIAL);
}

fn check_add(trial: &Trial) {
    let [counter, other] = [(); 2].map(|()| counter(&trial.file()));
    counter.set(0);
    let wait = blocked(trial, move || take(&other));
    let mut helped = false;
    despite(trial, cut(trial), || {
        // Once the victim has added, the taker gets no other help. It leaves the line after it takes.
        helped = counter.value() == 0 && !counter.status().waiters.is_empty();
        if helped {
            add(&counter);
        }
        wait();
    });
    check_once(trial, counter.value() + 1 - i64::from(helped));
}

fn check_take(trial: &Trial) {
    let [counter, other] = [(); 2].map(|()| counter(&trial.file()));
    counter.set(0);
    let mut wait = None;
    let victim = with_wake_up(trial, || {
        wait = Some(blocked(trial, move || take(&other)));
        counter.set(2);
    });
    despite(trial, victim, wait.unwrap());
    check_once(trial, 1 - counter.value());
}

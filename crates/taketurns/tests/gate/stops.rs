//! Stopped holders and waiters, and tickets that nobody polls.

use std::time::{Duration, Instant};

use taketurns::ErrorKind;

use crate::actor::{S, Scene, X, kind};
use crate::support::{self, eventually};

const GRACE: Duration = Duration::from_millis(250);

#[test]
fn a_stopped_holder_keeps_its_turn_and_deadlines_fire() {
    let scene = Scene::new(1);
    let mut holder = scene.holder("x");
    holder.stop();
    let waited = scene.gate.acquire_timeout(X, 5 * GRACE);
    assert_eq!(kind(waited), Some(ErrorKind::TimedOut));
    assert_eq!(scene.holder_pids(), [holder.pid()]);
    holder.resume();
    holder.ask("release");
    assert!(!scene.take(X).recovered());
}

#[test]
fn a_stopped_waiter_is_passed_after_its_grace_and_keeps_its_number() {
    let scene = Scene::new(1);
    let turn = scene.take(X);
    let stopped = scene.passer("x");
    let mut second = scene.waiter("x");
    let third = scene.passer("x");
    stopped.stop();
    let start = Instant::now();
    drop(turn);
    assert_eq!(second.reply(), "in");
    assert!(start.elapsed() >= GRACE);
    assert!(scene.gate.status().waiters[0].passed);
    stopped.resume();
    eventually("it is back", || !scene.gate.status().waiters[0].passed);
    second.ask("release");
    assert_eq!([stopped.reply(), third.reply()], ["0", "1"]);
}

#[test]
fn stalled_waiters_share_one_grace_period() {
    let scene = Scene::new(1);
    let turn = scene.take(X);
    // One after another, they would take longer than the deadline.
    let count = 2 * support::DEADLINE.div_duration_f32(GRACE) as usize;
    let unpolled: Vec<_> = (0..count)
        .map(|_| scene.gate.take_a_number(X).unwrap())
        .collect();
    let live = scene.waiter("x");
    drop(turn);
    assert_eq!(live.reply(), "in");
    assert_eq!(scene.gate.status().waiters.len(), unpolled.len());
}

#[test]
fn the_line_moves_when_the_holder_dies_and_the_front_is_stopped() {
    let scene = Scene::new(1);
    let holder = scene.holder("x");
    let waiters = [(); 4].map(|()| scene.waiter("x"));
    waiters[..3].iter().for_each(|waiter| waiter.stop());
    holder.kill();
    assert_eq!(waiters[3].reply(), "recovered");
}

#[test]
fn tries_by_different_processes_pass_stopped_waiters() {
    let scene = Scene::new(1);
    let turn = scene.take(X);
    let stopped = [(); 3].map(|()| scene.waiter("x"));
    stopped.iter().for_each(|waiter| waiter.stop());
    let start = Instant::now();
    drop(turn);
    eventually("a try gets in", || scene.actor().ask("try s") == "in");
    assert!(start.elapsed() >= GRACE);
}

#[test]
fn a_clock_in_another_time_namespace_does_not_cut_the_grace_short() {
    let flags = ["--time", "--monotonic=100000", "--fork", "--kill-child"];
    if !support::can_unshare(&flags) {
        return;
    }
    let scene = Scene::new(1);
    let mut abroad = scene.actor_under(&[&["unshare"], &flags[..]].concat());
    let turn = scene.take(X);
    let _unpolled = scene.gate.take_a_number(X).unwrap();
    let start = Instant::now();
    drop(turn);
    eventually("a try gets in", || abroad.ask("try x") == "in");
    assert!(start.elapsed() >= GRACE);
}

#[test]
fn a_waiter_whose_turn_has_not_come_is_never_passed() {
    let scene = Scene::new(1);
    let _sharing = scene.take(S);
    let _unpolled = scene.gate.take_a_number(X).unwrap();
    let waited = scene.gate.acquire_timeout(S, 4 * GRACE);
    assert_eq!(kind(waited), Some(ErrorKind::TimedOut));
}

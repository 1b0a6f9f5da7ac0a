//! `Condvar`: wake-ups, timeouts, and the deaths of waiters and notifiers.

use std::sync::atomic::{AtomicU32, Ordering::SeqCst};
use std::thread;
use std::time::{Duration, Instant};

use taketurns::{Condvar, ErrorKind, MutexGuard};

use crate::actor::{Pair, Scene, kind};
use crate::support::{self, DEADLINE, Process, eventually};

/// An actor that has begun to wait for the pair to be counted.
pub fn waiter(scene: &Scene) -> Process {
    let waiter = scene.after("wait");
    drop(scene.mutex.lock().unwrap());
    waiter
}

/// Takes every other number. At one lost wake-up a round, this would take far beyond the deadline.
fn rally(scene: &Scene, parity: u64) {
    let condvar = Condvar::open(scene.directory.join("condvar")).unwrap();
    let start = Instant::now();
    for round in 0..2000 {
        let guard = scene.mutex.lock().unwrap();
        let mut pair = condvar
            .wait_while(guard, |pair| pair[0] % 2 != parity)
            .unwrap();
        pair[0] += 1;
        // With the mutex held, and without.
        let _held = (round % 2 == 0).then_some(pair);
        condvar.notify_one();
        assert!(start.elapsed() < DEADLINE);
    }
}

#[test]
#[ignore = "a role for other tests"]
fn partner() {
    if let Some(arguments) = support::arguments() {
        rally(&Scene::open(arguments[0].clone().into(), None), 1);
    }
}

#[test]
fn two_processes_wake_each_other_in_turn() {
    let scene = Scene::new();
    let partner = scene.role("condvar::partner");
    rally(&scene, 0);
    partner.finish();
    assert_eq!(scene.mutex.lock().unwrap()[0], 4000);
}

/// With no turn at the mutex in between, only the notification can end these waits early.
#[test]
fn notify_all_wakes_every_waiter() {
    let Scene { mutex, condvar, .. } = &Scene::new();
    let waiting = AtomicU32::new(0);
    thread::scope(|scope| {
        for _ in 0..5 {
            scope.spawn(|| {
                let guard = mutex.lock().unwrap();
                waiting.fetch_add(1, SeqCst);
                assert!(!condvar.wait_timeout(guard, DEADLINE).unwrap().1.timed_out());
            });
        }
        eventually("all wait", || {
            waiting.load(SeqCst) == 5 && mutex.status().holders.is_empty()
        });
        condvar.notify_all();
    });
}

#[test]
fn idle_waiters_sleep_until_their_deadlines() {
    let scene = Scene::new();
    let Scene { mutex, condvar, .. } = &scene;
    let timeout = Duration::from_millis(1200);
    condvar.notify_one();
    let other = scene.after("wait");
    // This turn ends in a wait, so the other has no reason to wake and take a turn of its own.
    let (guard, start) = (mutex.lock().unwrap(), Instant::now());
    let (_guard, result) = condvar.wait_timeout(guard, timeout).unwrap();
    assert!(result.timed_out() && start.elapsed() >= timeout);
    other.kill();
}

#[test]
fn a_timed_out_condition_is_reported_with_the_lock_held() {
    let Scene { mutex, condvar, .. } = &Scene::new();
    let briefly = Duration::from_millis(10);
    let (guard, result) = condvar
        .wait_timeout_while(mutex.lock().unwrap(), briefly, |_| true)
        .unwrap();
    assert!(result.timed_out());
    assert_eq!(kind(mutex.try_lock()), Some(ErrorKind::Busy));
    let (_guard, result) = condvar
        .wait_timeout_while(guard, Duration::ZERO, |_| false)
        .unwrap();
    assert!(!result.timed_out());
}

#[test]
fn a_killed_sleeper_takes_no_wake_up() {
    let scene = Scene::new();
    let [first, second] = [(); 2].map(|()| waiter(&scene));
    // Under the lock, since a waiter that is killed while it looks is a dead holder.
    let mut pair = scene.mutex.lock().unwrap();
    first.kill();
    *pair = [1, 1];
    drop(pair);
    scene.condvar.notify_one();
    assert_eq!(second.reply(), "ok");
}

#[test]
fn a_waiter_that_is_woken_and_then_killed_does_not_swallow_the_wake_up() {
    let scene = Scene::new();
    let mut waiters = Vec::from([(); 2].map(|()| waiter(&scene)));
    let mut pair = scene.mutex.lock().unwrap();
    *pair = [1, 1];
    scene.condvar.notify_one();
    eventually("one is woken", || !scene.mutex.status().waiters.is_empty());
    let woken = scene.mutex.status().waiters[0].pid;
    waiters.retain(|waiter| Some(waiter.pid()) != woken);
    drop(pair);
    assert_eq!((waiters.len(), waiters[0].reply()), (1, "ok".into()));
}

/// Waits in this process, while an actor is told `order` and is killed once it has carried it out.
pub fn wait_through_a_death(scene: &Scene, order: &str, wait: impl FnOnce(MutexGuard<'_, Pair>)) {
    let guard = scene.mutex.lock().unwrap();
    let actor = scene.told(order);
    thread::scope(|scope| {
        scope.spawn(|| {
            assert_eq!(actor.reply(), "ok");
            actor.kill();
        });
        wait(guard);
    });
}

#[test]
fn a_notifier_killed_between_unlocking_and_notifying_hangs_nobody() {
    let scene = Scene::new();
    wait_through_a_death(&scene, "count", |guard| {
        let (pair, result) = scene.condvar.wait_timeout(guard, DEADLINE).unwrap();
        assert_eq!((*pair, result.timed_out()), ([1, 1], false));
    });
}

#[test]
fn a_notifier_killed_with_the_lock_is_reported_to_waiters() {
    let scene = Scene::new();
    wait_through_a_death(&scene, "half lock", |guard| {
        assert_eq!(
            kind(scene.condvar.wait(guard)),
            Some(ErrorKind::NeedsRepair)
        );
    });
    drop(scene.mutex.lock_or_repair(|_| {}));
    wait_through_a_death(&scene, "half lock", |guard| {
        let repaired = scene
            .condvar
            .wait_or_repair(guard, |pair| pair[1] = pair[0]);
        assert_eq!(*repaired.unwrap(), [2, 2]);
    });
}

#[test]
fn a_timed_wait_can_repair() {
    let scene = Scene::new();
    let (guard, result) = (scene.condvar)
        .wait_or_repair_timeout(scene.mutex.lock().unwrap(), |_| panic!(), Duration::ZERO)
        .unwrap();
    assert!(result.timed_out());
    drop(guard);
    wait_through_a_death(&scene, "half lock", |guard| {
        let repair = |pair: &mut Pair| pair[1] = pair[0];
        let waited = (scene.condvar).wait_or_repair_timeout(guard, repair, DEADLINE);
        let (pair, result) = waited.unwrap();
        assert_eq!((*pair, result.timed_out()), ([1, 1], false));
    });
}

//! Runs a scenario many times, in different orders.
//!
//! Loom adds weak memory, but has no clock and cannot end a thread halfway. The `scheduler` has
//! sequentially consistent memory, a clock, and can kill or stop a user before any step.

mod choices;
mod scheduler;
mod weak;
mod world;

use std::sync::atomic::Ordering::Relaxed;

use crate::scenario::Scenario;
use crate::seam::AtomicU32;
use crate::sys::{Nanos, Woken};
use choices::Choices;
pub(crate) use scheduler::{pause, step};
pub(crate) use world::{Rules, Trouble, USERS, story};
use world::{State, UserState, with_world};

#[derive(Clone, Copy)]
pub(crate) enum Method {
    /// Every schedule up to a number of preemptions, with each kill or stop before every step.
    Every,
    /// Random schedules with any number of preemptions, from a fixed seed.
    Random,
    /// Loom, up to a number of preemptions.
    Loom,
}

impl Method {
    pub(crate) fn name(self) -> &'static str {
        match self {
            Self::Every => "every",
            Self::Random => "random",
            Self::Loom => "loom",
        }
    }

    /// Returns the number of runs and the bound on their preemptions. Panics at a broken promise.
    pub(crate) fn explore(self, scenario: &Scenario, deep: bool) -> (u64, Option<u32>) {
        let (scale, more) = if deep { (10, 2) } else { (1, 0) };
        let schedule = |choices| scheduler::explore(scenario, choices);
        match self {
            Self::Every => deepen(3 + more, 20_000_000 * scale, |bound| {
                schedule(Choices::every(bound))
            }),
            Self::Random => (schedule(Choices::random(10_000 * scale)).runs, None),
            Self::Loom => deepen(2 + more, 500_000 * scale, |bound| {
                weak::explore(scenario, bound)
            }),
        }
    }
}

#[derive(Clone, Copy, Default)]
struct Effort {
    runs: u64,
    steps: u64,
}

/// Allows one more preemption at a time, up to `most`, while the next round looks like taking no
/// more than `budget` steps. Each round is complete for its bound.
fn deepen(most: u32, budget: u64, explore: impl Fn(u32) -> Effort) -> (u64, Option<u32>) {
    let (mut bound, mut last) = (0, explore(0));
    // The first preemption can come at about half of the steps of a run.
    let mut growth = last.steps / last.runs / 2;
    while bound < most && last.steps * growth <= budget {
        bound += 1;
        let before = std::mem::replace(&mut last, explore(bound));
        // Each further one multiplies the steps by less than the last did.
        growth = last.steps / before.steps * u64::from(bound) / u64::from(bound + 1);
    }
    (last.runs, Some(bound))
}

pub(crate) fn is_weak() -> bool {
    with_world(|world| world.weak)
}

pub(crate) fn has_stops() -> bool {
    with_world(|world| world.rules.trouble == Trouble::Stop)
}

pub(crate) fn now() -> Nanos {
    with_world(|world| world.now)
}

/// A number above all earlier ones, to tell which of two events came first.
pub(crate) fn tick() -> u64 {
    with_world(world::World::tick)
}

pub(crate) fn user(index: usize) -> UserState {
    with_world(|world| world.users[index])
}

/// Who is running.
fn me() -> usize {
    let weak = is_weak().then(weak::me).flatten();
    weak.unwrap_or_else(|| with_world(|world| world.current))
}

pub(crate) fn with_me<R>(change: impl FnOnce(&mut UserState) -> R) -> R {
    let me = me();
    with_world(|world| change(&mut world.users[me]))
}

/// Runs `work` as `user` while nobody else runs: before or after the users run together.
pub(crate) fn alone(user: usize, work: impl FnOnce()) {
    with_world(|world| world.current = user);
    work();
}

/// Kills the user who is running [`alone`].
pub(crate) fn die() {
    with_world(|world| world.kill(world.current));
}

/// Turns the backstop timers on, for a user who is about to leave its turn unclaimed.
pub(crate) fn expect_stall() {
    with_world(world::World::allow_recovery);
}

/// As [`give_way`], but if the other may be dead or stopped, time has to pass instead.
pub(crate) fn wait_for_another() {
    match with_world(|world| world.together && world.is_anybody_stuck()) {
        true => pause(crate::sys::MILLISECOND / 2),
        false => give_way(),
    }
}

/// For a user who can do nothing until another has moved.
fn give_way() {
    match is_weak() {
        true => loom::thread::yield_now(),
        false => scheduler::give_way(),
    }
}

/// The word's address, and its latest value. To loom this is a write, so it tries a wait and a
/// wake in both orders.
#[track_caller]
fn enter_futex(word: &AtomicU32) -> (usize, u32) {
    (std::ptr::from_ref(word).addr(), word.fetch_add(0, Relaxed))
}

#[track_caller]
pub(crate) fn futex_wait(word: &AtomicU32, expected: u32, until: Nanos) -> Woken {
    let (word, value) = enter_futex(word);
    if value != expected {
        return Woken::Wake;
    }
    let moment = tick();
    with_me(|me| {
        me.first_sleep.get_or_insert(moment);
        me.state = State::Asleep { word, until };
    });
    match is_weak() {
        true => weak::sleep(),
        false => scheduler::suspend(),
    }
    with_me(|me| me.woken)
}

/// Wakes no more than `count`, and any of the sleepers may be the one.
#[track_caller]
pub(crate) fn futex_wake(word: &AtomicU32, count: u32) -> usize {
    let (word, _) = enter_futex(word);
    let mut woken = 0;
    for user in (0..count).map_while(|_| with_world(|world| world.wake_one(word))) {
        woken += 1;
        if is_weak() {
            weak::wake(user);
        }
    }
    woken
}

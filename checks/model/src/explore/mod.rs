//! Runs a program many times, in different orders. Knows nothing of gates.
//!
//! Loom adds weak memory, but has no clock and cannot end a thread halfway. The `scheduler` has
//! sequentially consistent memory, a clock, and can kill or stop a user before any step.

mod choices;
mod method;
mod program;
mod scheduler;
mod weak;
mod world;

pub(crate) use method::Method;
pub(crate) use program::{Part, Program};
pub(crate) use scheduler::{pause, step};
use world::{MILLISECOND, Nanos, State, UserState, with_world};
pub(crate) use world::{Rules, Trouble, USERS, story};

pub(crate) fn is_weak() -> bool {
    with_world(|world| world.weak)
}

pub(crate) fn is_eager() -> bool {
    with_world(|world| world.rules.eager)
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
        true => pause(MILLISECOND / 2),
        false => give_way(),
    }
}

/// For a user who can do nothing until another has moved.
fn give_way() {
    if is_weak() {
        loom::thread::yield_now()
    } else {
        scheduler::give_way()
    }
}

/// Sleeps on the futex at the address `word`. True if it was `until` that ended the sleep.
pub(crate) fn sleep_on(word: usize, until: Nanos) -> bool {
    let moment = tick();
    with_me(|me| {
        me.first_sleep.get_or_insert(moment);
        me.state = State::Asleep { word, until };
    });
    if is_weak() {
        weak::sleep(me())
    } else {
        scheduler::suspend()
    }
    with_me(|me| me.timed_out)
}

/// Wakes no more than `count`, and any of the sleepers may be the one.
pub(crate) fn wake(word: usize, count: u32) -> usize {
    let mut woken = 0;
    for user in (0..count).map_while(|_| with_world(|world| world.wake_one(word))) {
        woken += 1;
        if is_weak() {
            weak::wake(user);
        }
    }
    woken
}

//! A thread's habits: how long it stays awake for something about to happen, and where it sits.
//! Only speed depends on them.

use std::cell::Cell;
use std::hint::spin_loop;

use crate::identity::Identity;
use crate::sys::{self, MICROSECOND, MILLISECOND, Nanos};

/// How often the front looks at its bell before it gives up the core.
const SPINS: u32 = 40;
/// Waiters with more than this many ahead of them sleep at once.
const NEAR: u64 = 16;
const YIELDS: u32 = 32;
/// A yield this slow gave a whole time slice to a process that is not taking turns.
const COSTLY_YIELD: Nanos = 500 * MICROSECOND;
const YIELD_BAN: Nanos = 100 * MILLISECOND;

thread_local! {
    /// This thread does not yield before this time.
    static BANNED_UNTIL: Cell<Nanos> = const { Cell::new(0) };
    static LAST_SEAT: Cell<usize> = const { Cell::new(0) };
}

/// Where this thread last sat as a sharer, at whichever gate.
#[inline]
pub(super) fn last_seat() -> usize {
    LAST_SEAT.get()
}

#[inline]
pub(super) fn remember_seat(index: usize) {
    LAST_SEAT.set(index);
}

/// Stays awake a little in the hope that `rung` comes true, and says whether it did.
///
/// Waking a sleeper costs several microseconds, which would be most of a short turn.
pub(super) fn near_front(ahead: u64, deadline: Nanos, rung: impl Fn() -> bool) -> bool {
    if ahead > NEAR {
        return false;
    }
    if ahead == 0 {
        for _ in 0..SPINS {
            if rung() {
                return true;
            }
            spin_loop();
        }
    }
    let mut before = sys::now();
    if before < BANNED_UNTIL.get() {
        return false;
    }
    for _ in 0..YIELDS {
        sys::yield_now();
        let after = sys::now();
        let costly = after - before > COSTLY_YIELD;
        if costly {
            BANNED_UNTIL.set(after + YIELD_BAN);
        }
        if rung() {
            return true;
        }
        if costly || after >= deadline {
            break;
        }
        before = after;
    }
    false
}

/// Waiting for another process to take a few more steps.
#[derive(Default)]
pub(super) struct Moment(u32);

impl Moment {
    pub(super) fn pass(&mut self) {
        self.0 += 1;
        match self.0 {
            ..SPINS => spin_loop(),
            // It has probably lost its core, and may need this one.
            _ => sys::pause(50 * MICROSECOND),
        }
    }
}

/// Breaks the step of tries that keep colliding.
pub(super) struct Collisions {
    random: u64,
    count: u32,
}

impl Collisions {
    pub(super) fn new(me: Identity) -> Self {
        let thread = std::ptr::from_ref(&me).addr() as u64;
        Self {
            random: me.word() ^ thread,
            count: 0,
        }
    }

    pub(super) fn step_aside(&mut self) {
        self.count += 1;
        self.random = self
            .random
            .wrapping_mul(0x9e37_79b9_7f4a_7c15)
            .wrapping_add(1);
        (0..self.random >> (64 - self.count.min(8))).for_each(|_| spin_loop());
    }
}

pub(super) fn after_release() {}

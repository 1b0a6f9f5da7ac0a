//! A thread's habits: when it stays awake, when it gives up its core, and where it sits.
//!
//! Only speed depends on them, so every access here is relaxed and any value is harmless.

use std::cell::Cell;
use std::hint::spin_loop;
use std::sync::atomic::Ordering::Relaxed;

use taketurns_core::Backoff;

use super::Engine;
use super::bell::ASLEEP;
use crate::format::identity::Identity;
use crate::sys::{self, MICROSECOND, MILLISECOND, Nanos};

/// How long the front spins if it has just arrived, or may not yield: about the cost of a wake-up.
const FRONT_SPIN: Nanos = 10 * MICROSECOND;
/// How often a waiter spins otherwise, when whoever it waits for may need its core.
const SPINS: u32 = 40;
/// Waiters with more than this many ahead of them sleep at once.
const NEAR: u64 = 16;
const YIELDS: u32 = 32;

/// A yield this slow gave a time slice to a process that is not taking turns here.
const COSTLY_YIELD: Nanos = MILLISECOND;
/// A ban on yielding lasts `4^level` milliseconds.
const BAN_LEVELS: u64 = 6;

/// A thread that queues again this soon after a release is in a tight loop.
const TIGHT_LOOP: Nanos = 20 * MICROSECOND;
/// A line that is not `NEAR` drains faster than it fills only if it and its turns are this short.
const DRAINABLE: u64 = 128;
const SHORT_TURN: Nanos = 2 * MICROSECOND;
const YIELDS_TO_DRAIN: u32 = 16;
/// Enough for a waiter that is running, even on a distant core, to enter and to leave the line.
const STEP_ASIDE: Nanos = 800;
/// In a long line, this many are kept awake at the front, so that their wake-ups overlap.
const AWAKE: usize = 5;
/// If those take this long to get in, waking them early does no good: turns are long, or the cores
/// do not really run side by side, as in a virtual machine on a busy host.
const SLOW_APPROACH: Nanos = 400 * MICROSECOND;

/// This thread's last trip through a line, at whichever gate.
#[derive(Clone, Copy)]
struct Trip {
    /// Whether it ended in a turn, and nothing has been released since.
    open: bool,
    /// Whether it gave up its core on the way.
    queued: bool,
    /// Whether it began too far back to stay awake.
    far: bool,
    /// Whether its release should let the line drain.
    drains: bool,
    /// When it was first woken near the front, or 0.
    woken: Nanos,
    entered: Nanos,
    released: Nanos,
}

thread_local! {
    static TRIP: Cell<Trip> = const {
        Cell::new(Trip {
            open: false,
            queued: false,
            far: false,
            drains: false,
            woken: 0,
            entered: 0,
            released: 0,
        })
    };
    /// Whether the turn at the end of the last trip was short.
    static WAS_SHORT: Cell<bool> = const { Cell::new(true) };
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

/// A blocked waiter that has just arrived or been rung.
pub(super) struct Hope {
    pub(super) arriving: bool,
    pub(super) ahead: u64,
    pub(super) now: Nanos,
    pub(super) deadline: Nanos,
}

/// Stays awake a little in the hope that `rung` comes true, and says whether it did.
///
/// Waking a sleeper costs many microseconds, which would be most of a short turn.
pub(super) fn near_front(engine: &Engine, hope: Hope, rung: impl Fn() -> bool) -> bool {
    let Hope {
        arriving,
        ahead,
        mut now,
        deadline,
    } = hope;
    if arriving {
        let last = TRIP.get();
        let (looping, far) = (now.wrapping_sub(last.released) < TIGHT_LOOP, ahead > NEAR);
        let drains = looping && (!far || (ahead <= DRAINABLE && WAS_SHORT.get()));
        TRIP.set(Trip {
            queued: false,
            far,
            drains,
            woken: 0,
            ..last
        });
    } else if TRIP.get().woken == 0 {
        TRIP.set(Trip {
            woken: now,
            ..TRIP.get()
        });
    }
    if ahead <= u64::from(arriving) {
        let until = if ahead == 0 && (arriving || is_banned(engine, now)) {
            deadline.min(now + FRONT_SPIN)
        } else {
            0
        };
        loop {
            for _ in 0..SPINS {
                if rung() {
                    return true;
                }
                spin_loop();
            }
            now = sys::now();
            if now >= until {
                break;
            }
        }
    }
    TRIP.set(Trip {
        queued: true,
        ..TRIP.get()
    });
    for _ in 0..if ahead > NEAR { 0 } else { YIELDS } {
        if now >= deadline || is_banned(engine, now) {
            break;
        }
        let before = std::mem::replace(&mut now, yield_now());
        if now - before > COSTLY_YIELD {
            ban(engine, before, now);
        }
        if rung() {
            return true;
        }
    }
    false
}

/// Follows a blocking wait that ended in a turn for `number`.
pub(super) fn entered(engine: &Engine, mut number: u64) {
    let trip = Trip {
        open: true,
        ..TRIP.get()
    };
    if !trip.queued {
        return TRIP.set(trip);
    }
    let now = sys::now();
    let wakes_early = trip.far && !trip.drains;
    if wakes_early && trip.woken != 0 && now.wrapping_sub(trip.woken) > SLOW_APPROACH {
        ban(engine, trip.woken, now);
    }
    if wakes_early && !is_banned(engine, now) {
        for _ in 0..AWAKE {
            let Some((next, place)) = engine.behind(number) else {
                break;
            };
            if engine.places[place].bell.load(Relaxed) == ASLEEP {
                engine.ring(place);
            }
            number = next;
        }
    }
    TRIP.set(Trip {
        woken: 0,
        entered: sys::now(),
        ..trip
    });
}

/// Lets the line drain, if this thread would only join it again at once.
///
/// With more looping processes than cores, a line that has formed never empties by itself: each
/// turn then costs a context switch, even with permits to spare. A thread that gives up its core
/// here, before it asks again, is outside the line while it is not running.
///
/// Nor does a line of two that are both running, since joining it takes longer than a short turn.
/// There it is enough to keep off the gate's cache lines until the other has entered and left.
pub(super) fn after_release(engine: &Engine) {
    let trip = TRIP.get();
    if !trip.open {
        return;
    }
    let mut now = sys::now();
    if trip.queued {
        WAS_SHORT.set(now.wrapping_sub(trip.entered) < SHORT_TURN);
        for _ in 0..if trip.drains { YIELDS_TO_DRAIN } else { 0 } {
            let before = std::mem::replace(&mut now, yield_now());
            if now - before > COSTLY_YIELD || !engine.has_waiters() || is_banned(engine, now) {
                break;
            }
        }
    } else if now.wrapping_sub(trip.released) < TIGHT_LOOP {
        let until = now + STEP_ASIDE;
        while now < until {
            spin_loop();
            now = sys::now();
        }
    }
    TRIP.set(Trip {
        open: false,
        queued: false,
        released: now,
        ..trip
    });
}

fn yield_now() -> Nanos {
    sys::yield_now();
    sys::now()
}

/// When the ban on yielding in this line ends or ended, and its level.
fn last_ban(engine: &Engine) -> (Nanos, u64) {
    let word = engine.head.yield_ban.load(Relaxed);
    (word, (word % 8).min(BAN_LEVELS - 1))
}

fn ban_length(level: u64) -> Nanos {
    MILLISECOND << (2 * level)
}

/// An end further off than the ban is long was written by another clock, and does not count.
fn is_banned(engine: &Engine, now: Nanos) -> bool {
    let (end, level) = last_ban(engine);
    end.wrapping_sub(now) <= ban_length(level) + 8
}

/// A waiter that yields to a busy stranger stalls the whole line for a time slice, so nobody yields
/// for a while: briefly after a hiccup, and for longer each time it happens again at once.
fn ban(engine: &Engine, yielded: Nanos, now: Nanos) {
    let (end, level) = last_ban(engine);
    if (yielded..=now + ban_length(level)).contains(&end) {
        // Somebody else has reported the same stall.
        return;
    }
    let again = yielded.wrapping_sub(end) < 2 * COSTLY_YIELD;
    let level = if again {
        (level + 1).min(BAN_LEVELS - 1)
    } else {
        0
    };
    engine
        .head
        .yield_ban
        .store((now + ban_length(level)) / 8 * 8 + level, Relaxed);
}

/// Waiting for another process to take a few more steps.
#[derive(Default)]
pub(super) struct Moment(Backoff);

impl Moment {
    pub(super) fn pass(&mut self) {
        match self.0.is_exhausted() {
            false => self.0.spin(),
            // It has probably lost its core, and may need this one.
            true => sys::pause(50 * MICROSECOND),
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
        self.count = (self.count + 1).min(8);
        self.random = self
            .random
            .wrapping_mul(0x9e37_79b9_7f4a_7c15)
            .wrapping_add(1);
        (0..self.random >> (64 - self.count)).for_each(|_| spin_loop());
    }
}

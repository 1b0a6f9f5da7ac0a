//! When a thread spins, yields or wakes others early, instead of only sleeping until its turn.
//!
//! Only speed depends on this module. It owns some thread-local history and one hint in the file
//! (I8), so every access is relaxed. It may wake any waiter, and must return by the deadline.

use std::cell::Cell;
use std::hint::spin_loop;
use std::sync::atomic::Ordering::Relaxed;

use super::line::Line;
use crate::format::identity::Identity;
use crate::host::Host;
use crate::sys::{self, MILLISECOND, Nanos};
use crate::tuning::{
    BACKOFF_SLEEP_NS, COSTLY_YIELD_NS, DRAIN_YIELDS, DRAINABLE_WAITERS, EARLY_WAKES, FRONT_SPIN_NS,
    JITTER_DOUBLINGS, NEAR_WAITERS, SHORT_TURN_NS, SLOW_APPROACH_NS, SPINS, STEP_ASIDE_NS,
    TIGHT_LOOP_NS, WAIT_YIELDS, YIELD_BAN_LEVELS,
};

/// This thread's last wait in a line, at whichever gate.
#[derive(Clone, Copy)]
struct Wait {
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
    static LAST_WAIT: Cell<Wait> = const {
        Cell::new(Wait {
            open: false,
            queued: false,
            far: false,
            drains: false,
            woken: 0,
            entered: 0,
            released: 0,
        })
    };
    /// Whether the turn at the end of the last wait was short.
    static WAS_SHORT: Cell<bool> = const { Cell::new(true) };
}

/// A blocked waiter that has just arrived or been woken.
pub(super) struct Blocked {
    pub(super) arriving: bool,
    pub(super) ahead: u64,
    pub(super) now: Nanos,
    pub(super) deadline: Nanos,
}

/// Stays awake a little in case `is_woken` comes true, and says whether it did.
///
/// Waking a sleeper costs many microseconds, which would be most of a short turn.
pub(super) fn before_park(line: &Line, blocked: Blocked, is_woken: impl Fn() -> bool) -> bool {
    let Blocked {
        arriving,
        ahead,
        mut now,
        deadline,
    } = blocked;
    if arriving {
        let last = LAST_WAIT.get();
        let (looping, far) = (
            now.wrapping_sub(last.released) < TIGHT_LOOP_NS,
            ahead > NEAR_WAITERS,
        );
        let drains = looping && (!far || (ahead <= DRAINABLE_WAITERS && WAS_SHORT.get()));
        LAST_WAIT.set(Wait {
            queued: false,
            far,
            drains,
            woken: 0,
            ..last
        });
    } else if LAST_WAIT.get().woken == 0 {
        LAST_WAIT.set(Wait {
            woken: now,
            ..LAST_WAIT.get()
        });
    }
    if ahead <= u64::from(arriving) {
        let until = if ahead == 0 && (arriving || is_banned(line, now)) {
            deadline.min(now + FRONT_SPIN_NS)
        } else {
            0
        };
        loop {
            for _ in 0..SPINS {
                if is_woken() {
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
    LAST_WAIT.set(Wait {
        queued: true,
        ..LAST_WAIT.get()
    });
    for _ in 0..if ahead > NEAR_WAITERS { 0 } else { WAIT_YIELDS } {
        if now >= deadline || is_banned(line, now) {
            break;
        }
        let before = std::mem::replace(&mut now, yield_now());
        if now - before > COSTLY_YIELD_NS {
            ban(line, before, now);
        }
        if is_woken() {
            return true;
        }
    }
    false
}

/// Follows a blocking wait that ended in a turn for `number`.
pub(super) fn after_entry(line: &Line, host: &Host, mut number: u64) {
    let wait = Wait {
        open: true,
        ..LAST_WAIT.get()
    };
    if !wait.queued {
        return LAST_WAIT.set(wait);
    }
    let now = sys::now();
    let wakes_early = wait.far && !wait.drains;
    if wakes_early && wait.woken != 0 && now.wrapping_sub(wait.woken) > SLOW_APPROACH_NS {
        ban(line, wait.woken, now);
    }
    if wakes_early && !is_banned(line, now) {
        for _ in 0..EARLY_WAKES {
            let Some((next, place)) = line.next_after(number) else {
                break;
            };
            if line.parker(place).is_parked() {
                line.parker(place).wake(host);
            }
            number = next;
        }
    }
    LAST_WAIT.set(Wait {
        woken: 0,
        entered: sys::now(),
        ..wait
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
pub(super) fn after_release(line: &Line) {
    let wait = LAST_WAIT.get();
    if !wait.open {
        return;
    }
    let mut now = sys::now();
    if wait.queued {
        WAS_SHORT.set(now.wrapping_sub(wait.entered) < SHORT_TURN_NS);
        for _ in 0..if wait.drains { DRAIN_YIELDS } else { 0 } {
            let before = std::mem::replace(&mut now, yield_now());
            if now - before > COSTLY_YIELD_NS || !line.has_waiters() || is_banned(line, now) {
                break;
            }
        }
    } else if now.wrapping_sub(wait.released) < TIGHT_LOOP_NS {
        let until = now + STEP_ASIDE_NS;
        while now < until {
            spin_loop();
            now = sys::now();
        }
    }
    LAST_WAIT.set(Wait {
        open: false,
        queued: false,
        released: now,
        ..wait
    });
}

fn yield_now() -> Nanos {
    sys::yield_now();
    sys::now()
}

/// When the ban on yielding in this line ends or ended, and its level.
fn last_ban(line: &Line) -> (Nanos, u64) {
    let word = line.yield_ban().load(Relaxed);
    (word, (word % 8).min(YIELD_BAN_LEVELS - 1))
}

fn ban_length(level: u64) -> Nanos {
    MILLISECOND << (2 * level)
}

/// An end further off than the ban is long was written by another clock, and does not count.
fn is_banned(line: &Line, now: Nanos) -> bool {
    let (end, level) = last_ban(line);
    end.wrapping_sub(now) <= ban_length(level) + 8
}

/// A waiter that yields to an unrelated busy process stalls the whole line for a time slice, so nobody yields
/// for a while: briefly the first time, and for longer each time it happens again at once.
fn ban(line: &Line, yielded: Nanos, now: Nanos) {
    let (end, level) = last_ban(line);
    if (yielded..=now + ban_length(level)).contains(&end) {
        // Somebody else has reported the same stall.
        return;
    }
    let again = yielded.wrapping_sub(end) < 2 * COSTLY_YIELD_NS;
    let level = if again {
        (level + 1).min(YIELD_BAN_LEVELS - 1)
    } else {
        0
    };
    line.yield_ban()
        .store((now + ban_length(level)) / 8 * 8 + level, Relaxed);
}

/// Waiting for another process to take a few more steps.
#[derive(Default)]
pub(super) struct Backoff(taketurns_core::Backoff);

impl Backoff {
    pub(super) fn snooze(&mut self) {
        match self.0.is_exhausted() {
            false => self.0.spin(),
            // It has probably lost its core, and may need this one.
            true => sys::pause(BACKOFF_SLEEP_NS),
        }
    }
}

/// Random delays, for tries that keep colliding.
pub(super) struct Jitter {
    random: u64,
    count: u32,
}

impl Jitter {
    pub(super) fn new(me: Identity) -> Self {
        let thread = std::ptr::from_ref(&me).addr() as u64;
        Self {
            random: me.word() ^ thread,
            count: 0,
        }
    }

    pub(super) fn spin(&mut self) {
        self.count = (self.count + 1).min(JITTER_DOUBLINGS);
        self.random = self
            .random
            .wrapping_mul(0x9e37_79b9_7f4a_7c15)
            .wrapping_add(1);
        (0..self.random >> (64 - self.count)).for_each(|_| spin_loop());
    }
}

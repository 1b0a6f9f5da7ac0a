//! When a thread spins, yields or wakes another early, instead of only sleeping until its turn.
//!
//! Waking a sleeper takes many microseconds, in which the gate stands empty. So the aim is that the
//! front is running when a turn ends, and that nobody else is:
//!
//! | Turns are | The front | A release |
//! |---|---|---|
//! | short, in a tight loop of few | stays awake, with those near it | steps aside, so that the line drains |
//! | short, otherwise | stays awake for its turn | also wakes the second in line |
//! | long and steady | sleeps until the turn should end | the same, if the front was awake |
//! | long and uneven | sleeps | wakes only the front |
//!
//! Only speed depends on this folder. It owns some thread-local history and three hints in the file
//! (I8), so every access is relaxed. It may wake any waiter, and must return by the deadline.

mod backoff;
mod pace;
mod yielding;

use std::cell::Cell;
use std::hint::spin_loop;

use super::line::{Line, Listener, Parker};
use crate::sys::{self, Nanos, Woken};
use crate::tuning::{
    AWAKE_MARGIN_NS, AWAKE_WAITERS, BRIEF_WAIT_NS, COSTLY_YIELD_NS, DRAIN_YIELDS,
    DRAINABLE_TURN_NS, DRAINABLE_WAITERS, FRONT_SPIN_NS, LONG_TURN_NS, NEAR_WAITERS, SPINS,
    STEP_ASIDE_NS, TIGHT_LOOP_NS, TIMER_LATENESS_NS, WAIT_YIELDS,
};
use pace::Pace;
use yielding::{ban, is_banned, yield_now};

pub(super) use backoff::{Backoff, Jitter};

/// This thread's last wait in a line, at whichever gate.
#[derive(Clone, Copy)]
struct LastWait {
    /// How many were ahead at its start.
    ahead: u64,
    /// Whether it began just after a release by this thread.
    looping: bool,
    /// Whether it gave up its core on the way.
    queued: bool,
    /// Whether it ended in a turn, and this thread has not since made a release while others
    /// waited.
    open: bool,
    /// Whether others were waiting when it ended. If so, this thread's next contended release ends
    /// that very turn, and can time it exactly.
    followed: bool,
    entered: Nanos,
    released: Nanos,
}

thread_local! {
    static LAST_WAIT: Cell<LastWait> = const {
        Cell::new(LastWait {
            ahead: 0,
            looping: false,
            queued: false,
            open: false,
            followed: false,
            entered: 0,
            released: 0,
        })
    };
    /// How late this thread's timers have lately fired.
    static LATENESS: Cell<Nanos> = const { Cell::new(TIMER_LATENESS_NS) };
}

/// A blocked waiter without patience that has just arrived or been woken.
pub(super) struct Blocked {
    pub(super) arriving: bool,
    pub(super) ahead: u64,
    pub(super) now: Nanos,
    pub(super) deadline: Nanos,
}

/// Stays awake for the part of the wait in which a wake-up is likely. `None` if none came, and the
/// waiter should park.
pub(super) fn before_park(line: &Line, parker: Parker, blocked: Blocked) -> Option<Woken> {
    let Blocked {
        arriving,
        ahead,
        mut now,
        deadline,
    } = blocked;
    let (pace, mut wait) = (Pace::of(line), LAST_WAIT.get());
    if arriving {
        wait.looping = now.wrapping_sub(wait.released) < TIGHT_LOOP_NS;
        (wait.ahead, wait.queued) = (ahead, false);
    }
    LAST_WAIT.set(wait);
    if ahead <= u64::from(arriving) && !pace.is_long() {
        // A front that has been woken, or a waiter behind it, may be on the core that the holder
        // needs. It spins only briefly, and the rest of the wait is spent in yields.
        let keeps_core = ahead == 0 && (arriving || is_banned(line, now));
        let until = if keeps_core { now + FRONT_SPIN_NS } else { 0 };
        if spin(parker, &mut now, until.min(deadline)) {
            return Some(Woken::Wake);
        }
    }
    wait.queued = true;
    LAST_WAIT.set(wait);
    // It yields at least `yields` times, and goes on yielding until the time `until`.
    let (yields, until) = if pace.is_long() {
        if ahead != 0 || is_banned(line, now) {
            return None;
        }
        let end = pace.expected_end(line, now).filter(|&end| end < deadline)?;
        if let Some(woken) = sleep_until_about(parker, &mut now, end) {
            return Some(woken);
        }
        (0, end + AWAKE_MARGIN_NS)
    } else if ahead <= AWAKE_WAITERS {
        (WAIT_YIELDS, now + (ahead + 1) * pace.turn + AWAKE_MARGIN_NS)
    } else if is_brief(ahead, pace.turn) {
        (WAIT_YIELDS, 0)
    } else {
        return None;
    };
    let mut count = 0;
    while (count < yields || now < until) && now < deadline && !is_banned(line, now) {
        let before = std::mem::replace(&mut now, yield_now());
        if now - before > COSTLY_YIELD_NS {
            ban(line, before, now);
        }
        if !parker.is_armed(Listener::Thread) {
            return Some(Woken::Wake);
        }
        count += 1;
    }
    None
}

/// Whether a wait behind `ahead` turns of this length is too short to be worth sleeping.
fn is_brief(ahead: u64, turn: Nanos) -> bool {
    ahead <= NEAR_WAITERS && turn <= LONG_TURN_NS && ahead * turn <= BRIEF_WAIT_NS
}

/// Keeps the core until a wake-up or `until`, for a waiter that must not be late.
pub(super) fn stay_awake(parker: Parker, until: Nanos) {
    spin(parker, &mut 0, until);
}

/// Spins a little, and then on until `until`. True if the waiter was woken.
fn spin(parker: Parker, now: &mut Nanos, until: Nanos) -> bool {
    loop {
        for _ in 0..SPINS {
            if !parker.is_armed(Listener::Thread) {
                return true;
            }
            spin_loop();
        }
        *now = sys::now();
        if *now >= until {
            return false;
        }
    }
}

/// Sleeps so as to be running again at `end`. Gives the cause if it was woken earlier.
///
/// With 500 µs turns, aiming 10 µs earlier was measured to cost 1% more CPU and to gain less.
fn sleep_until_about(parker: Parker, now: &mut Nanos, end: Nanos) -> Option<Woken> {
    let lateness = LATENESS.get();
    let timer = end.saturating_sub(lateness);
    if timer <= *now {
        return None;
    }
    let woken = parker.park(timer);
    *now = sys::now();
    if let Some(late) = now.checked_sub(timer) {
        LATENESS.set((7 * lateness + late.min(2 * TIMER_LATENESS_NS)) / 8);
    }
    match woken {
        Woken::Timeout if parker.resume_spinning() => None,
        Woken::Timeout => Some(Woken::Wake),
        woken => Some(woken),
    }
}

/// Call after a blocking wait that ended in a turn.
pub(super) fn after_entry(line: &Line) {
    let mut wait = LAST_WAIT.get();
    wait.open = true;
    if wait.queued {
        (wait.entered, wait.followed) = (sys::now(), line.has_waiters());
        Pace::of(line).announce(line, wait.entered);
    }
    LAST_WAIT.set(wait);
}

/// What a release to a waiter does besides waking the front.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Release {
    /// Nothing: the turn did not follow a wait.
    Plain,
    /// The turn followed a wait in which this thread kept its core.
    AfterSpin,
    /// This thread would only join the line again at once, so it lets the line drain.
    Drain,
    /// The line will not drain, so each handover should find the front running.
    KeepMoving { now: Nanos },
}

impl Release {
    /// Call before waking the front, since that system call would make every turn seem long.
    pub(super) fn begin(line: &Line) -> Self {
        let wait = LAST_WAIT.get();
        if !wait.open {
            return Self::Plain;
        }
        if !wait.queued {
            return Self::AfterSpin;
        }
        let now = sys::now();
        let length = now.wrapping_sub(wait.entered);
        Pace::record(line, length, wait.followed);
        let length = if wait.followed {
            length
        } else {
            length.min(Pace::of(line).turn)
        };
        let drains = is_brief(wait.ahead, length)
            || (wait.ahead <= DRAINABLE_WAITERS && length <= DRAINABLE_TURN_NS);
        if wait.looping && drains {
            Self::Drain
        } else {
            Self::KeepMoving { now }
        }
    }

    /// Whether the waiter behind the front should be woken now, in order to be running in time.
    pub(super) fn wakes_second(self, line: &Line) -> bool {
        let Self::KeepMoving { now } = self else {
            return false;
        };
        if line.may_overtake() || is_banned(line, now) {
            return false;
        }
        // The second waiter cannot predict the end of a long turn that has not begun. So the front
        // must be awake, to begin it at once.
        let is_front_awake = || {
            line.front()
                .is_some_and(|front| !line.parker(front.place).is_parked())
        };
        let pace = Pace::of(line);
        !pace.is_long() || (pace.steady && is_front_awake())
    }

    /// Steps aside, if this thread would only join the line again at once.
    ///
    /// With more looping processes than cores, a line that has formed never empties by itself: each
    /// turn then costs a context switch, even with permits to spare. A thread that gives up its core
    /// here, before it asks again, is outside the line while it is not running.
    ///
    /// A line of two running processes does not empty either, since joining it takes longer than a
    /// short turn. There it is enough to spin, without touching the gate, until the other has had
    /// its turn.
    pub(super) fn finish(self, line: &Line) {
        if self == Self::Plain {
            return;
        }
        let (wait, mut now) = (LAST_WAIT.get(), sys::now());
        if self == Self::Drain {
            for _ in 0..DRAIN_YIELDS {
                let before = std::mem::replace(&mut now, yield_now());
                if now - before > COSTLY_YIELD_NS || !line.has_waiters() || is_banned(line, now) {
                    break;
                }
            }
        } else if self == Self::AfterSpin && now.wrapping_sub(wait.released) < TIGHT_LOOP_NS {
            let until = now + STEP_ASIDE_NS;
            while now < until {
                spin_loop();
                now = sys::now();
            }
        }
        LAST_WAIT.set(LastWait {
            open: false,
            queued: false,
            released: now,
            ..wait
        });
    }
}

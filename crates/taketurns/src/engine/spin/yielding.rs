//! Giving up the core without sleeping, and the gate's ban on it. Owns the hint `yield_ban`.
//!
//! A waiter that yields to an unrelated busy process stalls the whole line for a time slice. So
//! then nobody yields for a while: briefly the first time, and longer each time it recurs at once.
//! Nobody is woken early either, since it could not stay awake.

use std::sync::atomic::Ordering::Relaxed;

use crate::engine::line::Line;
use crate::sys::{self, MILLISECOND, Nanos};
use crate::tuning::{COSTLY_YIELD_NS, YIELD_BAN_LEVELS};

/// Yields, and returns the time after it.
pub(super) fn yield_now() -> Nanos {
    sys::yield_now();
    sys::now()
}

/// When the ban ends or ended, and its level.
fn last_ban(line: &Line) -> (Nanos, u64) {
    let word = line.yield_ban().load(Relaxed);
    (word, (word % 8).min(YIELD_BAN_LEVELS - 1))
}

fn ban_length(level: u64) -> Nanos {
    MILLISECOND << (2 * level)
}

/// An end that is more than one ban's length away came from the clock of another time namespace or
/// boot, and is ignored.
pub(super) fn is_banned(line: &Line, now: Nanos) -> bool {
    let (end, level) = last_ban(line);
    end.wrapping_sub(now) <= ban_length(level) + 8
}

/// Reports a yield that lasted from `yielded` until `now`.
pub(super) fn ban(line: &Line, yielded: Nanos, now: Nanos) {
    let (end, level) = last_ban(line);
    if (yielded..=now + ban_length(level)).contains(&end) {
        // Somebody else has reported the same stall.
        return;
    }
    let level = if yielded.wrapping_sub(end) < 2 * COSTLY_YIELD_NS {
        (level + 1).min(YIELD_BAN_LEVELS - 1)
    } else {
        0
    };
    let end = now + ban_length(level);
    line.yield_ban().store(end / 8 * 8 + level, Relaxed);
}

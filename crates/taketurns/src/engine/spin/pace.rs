//! How long turns have lately been at a gate. Owns the hints `turn_length` and `turn_end`.
//!
//! Only holders that had to wait are timed, so an uncontended turn reads no clock.

use std::sync::atomic::Ordering::Relaxed;

use crate::engine::line::Line;
use crate::sys::{MICROSECOND, Nanos};
use crate::tuning::{LONG_TURN_NS, STEADY_TURN_NS};

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) struct Pace {
    pub(super) turn: Nanos,
    /// Whether the last turn was about as long as the one before.
    pub(super) steady: bool,
}

impl Pace {
    pub(super) fn of(line: &Line) -> Self {
        let word = line.turn_length().load(Relaxed);
        Self {
            // Bounded, so that no sum or product of it overflows.
            turn: (word >> 1).min(u32::MAX.into()),
            steady: word & 1 != 0,
        }
    }

    /// Whether turns are too long to stay awake through.
    pub(super) fn is_long(self) -> bool {
        self.turn > LONG_TURN_NS
    }

    /// Records a turn of `length`, or of at most that if it is not `exact`.
    pub(super) fn record(line: &Line, length: Nanos, exact: bool) {
        let old = Self::of(line);
        let steady = old.turn.abs_diff(length) <= STEADY_TURN_NS.min(old.turn / 4 + MICROSECOND);
        let turn = if steady {
            // Every waiter reads the word's cache line, so small changes are not written.
            old.turn
        } else if length > old.turn && !exact {
            return;
        } else {
            // One holder that lost its core must not make the turns seem long.
            length.min(2 * old.turn + MICROSECOND)
        };
        if (Self { turn, steady }) != old {
            let word = (turn << 1) | u64::from(steady);
            line.turn_length().store(word, Relaxed);
        }
    }

    /// For a holder that enters at `now`: tells the next when to expect its release.
    pub(super) fn announce(self, line: &Line, now: Nanos) {
        if self.steady && self.is_long() {
            line.turn_end().store(now + self.turn, Relaxed);
        }
    }

    /// When the current turn should end, if that was announced. A time that is more than one turn
    /// away came from the clock of another time namespace or boot, and is ignored.
    pub(super) fn expected_end(self, line: &Line, now: Nanos) -> Option<Nanos> {
        let end = line.turn_end().load(Relaxed);
        (end.wrapping_sub(now) <= self.turn + MICROSECOND).then_some(end)
    }
}

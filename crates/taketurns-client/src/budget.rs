//! Limits how often a busy handle has the library check that its file is still there.
//!
//! Those checks cost about half as much as the rest of an uncontended turn. So they are made for
//! the first few calls in each tick of the coarse clock, which is 1 to 10 ms and far cheaper to read.

use std::sync::atomic::{AtomicU32, AtomicU64, Ordering::Relaxed};

use crate::sys;

/// Sixteen turns, each checked at both ends. A program that takes more in one tick is inside a
/// turn so often that a deletion is as likely to come during one, where no check can help.
const CHECKS_PER_TICK: u32 = 32;

/// Relaxed throughout: a lost update only moves a check.
#[derive(Default)]
pub(crate) struct CheckBudget {
    tick: AtomicU64,
    spent: AtomicU32,
}

impl CheckBudget {
    /// Whether this call is to be checked.
    #[inline]
    pub(crate) fn spend(&self) -> bool {
        let tick = sys::tick();
        let spent = if self.tick.load(Relaxed) == tick {
            self.spent.load(Relaxed)
        } else {
            0
        };
        self.tick.store(tick, Relaxed);
        self.spent.store(spent.saturating_add(1), Relaxed);
        spent < CHECKS_PER_TICK
    }

    /// Leaves the rest of this tick unchecked.
    pub(crate) fn exhaust(&self) {
        self.spent.store(CHECKS_PER_TICK, Relaxed);
    }
}

//! The protocols of the rate limiter and the counter: each is a [`Supply`] with a line before it.

use taketurns_core::seam::AtomicU64;
use taketurns_core::seam::Ordering::SeqCst;

use crate::engine::{Engine, Supply};
use crate::format::bucket::Bucket;
use crate::format::rate::Rate;
use crate::sys::{NEVER, Nanos};
use crate::tuning::{HEAD_START_NS, LONGEST_SPUN_INTERVAL_NS};

/// A rate limiter. Its burst is the width of its gate.
#[derive(Clone, Copy)]
pub(crate) struct Tokens<'a> {
    pub(crate) bucket: &'a Bucket,
    pub(crate) gate: &'a Engine,
}

impl Supply for Tokens<'_> {
    #[inline]
    fn gate(&self) -> &Engine {
        self.gate
    }

    #[inline]
    fn take(self, cost: i64) -> bool {
        self.bucket.take(cost, self.gate.width())
    }

    fn wait_for(self, cost: i64) -> Nanos {
        self.bucket.level().wait_for(cost, self.gate.width())
    }

    /// What comes while the bucket is full is lost, and a timer is always a little late.
    fn head_start(self, cost: i64) -> Nanos {
        let level = self.bucket.level();
        let until_full = level.span((i64::from(self.gate.width()) - cost).max(0));
        if level.span(cost) > LONGEST_SPUN_INTERVAL_NS || level.paused_for() > 0 {
            return 0;
        }
        HEAD_START_NS.saturating_sub(until_full)
    }
}

impl Tokens<'_> {
    /// What an opener does: each of the rate and the burst changes if it differs from the last stated.
    pub(crate) fn state_rate(self, rate: Rate) {
        self.gate.state_width(rate.burst);
        if self.bucket.state_rate(rate.per_second) {
            self.wake_front();
        }
    }

    pub(crate) fn set_rate(self, rate: Rate) {
        // It cannot fail, since a burst is a valid width.
        let _ = self.gate.resize(|_| rate.burst.into());
        // Killed after this line: the front finds the new rate at its timer.
        self.bucket.set_rate(rate.per_second);
        self.wake_front();
    }

    pub(crate) fn resume(self) {
        // Killed after this line: as in `set_rate`.
        self.bucket.resume();
        self.wake_front();
    }
}

/// A counter. Its gate is as wide as a gate can be.
#[derive(Clone, Copy)]
pub(crate) struct Count<'a> {
    /// The bits of an `i64`.
    pub(crate) word: &'a AtomicU64,
    pub(crate) gate: &'a Engine,
}

impl Supply for Count<'_> {
    #[inline]
    fn gate(&self) -> &Engine {
        self.gate
    }

    #[inline]
    fn take(self, amount: i64) -> bool {
        let taken = self.update(|value| (value >= amount).then(|| value - amount));
        taken.is_ok()
    }

    fn wait_for(self, amount: i64) -> Nanos {
        if self.value() >= amount { 0 } else { NEVER }
    }
}

impl Count<'_> {
    #[inline]
    pub(crate) fn value(self) -> i64 {
        self.word.load(SeqCst) as i64
    }

    /// Stores what `next` makes of the value, unless it declines. Either way, gives the value found.
    #[inline]
    pub(crate) fn change(self, next: impl Fn(i64) -> Option<i64>) -> Result<i64, i64> {
        // Killed after this line: the change is made, and the front finds it at its timer.
        let found = self.update(next)?;
        self.wake_front_if_ready();
        Ok(found)
    }

    #[inline]
    fn update(self, next: impl Fn(i64) -> Option<i64>) -> Result<i64, i64> {
        let next = |bits| next(bits as i64).map(|value| value as u64);
        // Pairs with the arming of the front's place: it sees this, or the caller then sees it.
        let found = self.word.fetch_update(SeqCst, SeqCst, next);
        found.map(|bits| bits as i64).map_err(|bits| bits as i64)
    }
}

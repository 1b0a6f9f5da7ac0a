//! A rate limiter's shared words, in their format 1, and the rule by which they grant.
//!
//! The state is one time, at which the bucket was empty. It has filled at the rate since then, up
//! to the burst, so a grant moves that time later by its cost, in one compare-and-swap. The time
//! never moves earlier, and never past the present. So nobody reserves the future, and the grants
//! in a span add up to no more than the burst and what the span itself brings.

use taketurns_core::seam::AtomicU64;
use taketurns_core::seam::Ordering::SeqCst;

use crate::sys::{self, Nanos};
use crate::tuning::CLOCK_AGREEMENT_NS;

/// The time at which a new limiter starts: 146 years, in which any bucket has filled.
const FIRST_TIME: Nanos = 1 << 62;
/// Only damage leaves a later time in the file. Pauses end by then.
const LAST_TIME: Nanos = 3 << 62;

/// The rate has risen, and `empty_at` may still count in the units of the slower one.
const UNSETTLED: u64 = 1 << 63;
/// The rate was set, and not stated by an opener.
const OVERRIDDEN: u64 = 1 << 62;
const RATE: u64 = (1 << 59) - 1;
/// The bits of 2⁻⁴⁰, which is below any rate.
const RATE_BASE: u64 = (1023 - 40) << 52;

fn encode(per_second: f64) -> u64 {
    per_second.to_bits() - RATE_BASE
}

/// Finite and above 0, whatever the word.
#[inline]
fn decode(word: u64) -> f64 {
    f64::from_bits((word & RATE) + RATE_BASE)
}

/// Times are on the limiter's own clock, which is [`sys::uptime`] plus `origin`.
#[derive(Default)]
#[repr(C, align(128))]
pub(crate) struct Bucket {
    /// When the bucket was empty, given all that has been granted. Only rises.
    empty_at: AtomicU64,
    /// `unsettled:1 | overridden:1 | 0:3 | rate:59`. The rate is the bits of an `f64`, the count a
    /// second, less those of 2⁻⁴⁰.
    rate: AtomicU64,
    /// The rate last stated by an opener, without the flags.
    stated: AtomicU64,
    /// Nothing is granted before this time.
    paused_until: AtomicU64,
    /// Only rises, to make up for an uptime that has started again.
    origin: AtomicU64,
    /// A time that has been reached. It dates a pause, which `empty_at` does not.
    reached: AtomicU64,
    /// The wall clock less the limiter's, wrapping, at the last open.
    skew: AtomicU64,
    /// [`sys::boot_id`] at the last open that could read it.
    boot: AtomicU64,
}

/// The bucket at one moment.
pub(crate) struct Level {
    now: Nanos,
    empty_at: Nanos,
    paused_until: Nanos,
    /// How long one unit takes to come, in nanoseconds.
    interval: f64,
}

impl Level {
    /// How long `amount` takes to come, rounded up.
    #[inline]
    pub(crate) fn span(&self, amount: i64) -> Nanos {
        let exact = amount as f64 * self.interval;
        let whole = exact as i64;
        whole as Nanos + Nanos::from((whole as f64) < exact)
    }

    /// What `empty_at` would be after a grant of `amount`, at `time`.
    #[inline]
    fn after(&self, amount: i64, burst: u32, time: Nanos) -> Nanos {
        let full_since = time.saturating_sub(self.span(burst.into()));
        let empty_at = self.empty_at.max(full_since);
        empty_at.saturating_add(self.span(amount))
    }

    /// How long it is until `amount` can have been granted, in several parts if need be.
    pub(crate) fn wait_for(&self, amount: i64, burst: u32) -> Nanos {
        let start = self.now.max(self.paused_until);
        self.after(amount, burst, start).max(start) - self.now
    }

    /// How much has been saved up.
    pub(crate) fn available(&self, burst: u32) -> u32 {
        let saved = self.now.saturating_sub(self.empty_at) as f64 / self.interval;
        burst.min(saved as u32)
    }

    pub(crate) fn paused_for(&self) -> Nanos {
        self.paused_until.saturating_sub(self.now)
    }
}

impl Bucket {
    /// Makes a full bucket out of zeros.
    pub(crate) fn build(&self, per_second: f64) {
        self.origin.store(FIRST_TIME, SeqCst);
        self.rate.store(encode(per_second), SeqCst);
        self.stated.store(encode(per_second), SeqCst);
    }

    pub(crate) fn is_damaged(&self) -> bool {
        let times = [&self.empty_at, &self.origin, &self.reached];
        times.iter().any(|time| time.load(SeqCst) >= LAST_TIME)
    }

    pub(crate) fn per_second(&self) -> f64 {
        decode(self.rate.load(SeqCst))
    }

    /// The time, which is not before `past`. The caller has read that from the file, so only a
    /// clock that has gone back can say less. The limiter's then goes on from `past`.
    #[inline]
    fn now_after(&self, past: Nanos) -> Nanos {
        loop {
            let origin = self.origin.load(SeqCst);
            let now = origin.saturating_add(sys::uptime());
            if now >= past {
                return now;
            }
            self.advance(origin, past - now);
        }
    }

    /// Moves the clock on, unless somebody else has since `origin` was read.
    #[cold]
    fn advance(&self, origin: Nanos, by: Nanos) {
        let later = origin.saturating_add(by);
        let _ = self.origin.compare_exchange(origin, later, SeqCst, SeqCst);
    }

    /// The latest time that the file shows to have been reached.
    fn latest(&self) -> Nanos {
        self.empty_at.load(SeqCst).max(self.reached.load(SeqCst))
    }

    /// The time, which is also put on record.
    fn mark_time(&self) -> Nanos {
        let now = self.now_after(self.latest());
        let later = |reached| (now > reached).then_some(now);
        let _ = self.reached.fetch_update(SeqCst, SeqCst, later);
        now
    }

    /// For each opener. After a reboot, this counts the time for which the machine was down. That
    /// is the only use of the wall clock, so setting it changes nothing until the next boot.
    pub(crate) fn count_downtime(&self) {
        // In this order: an opener moves the origin, then records the boot, then the skew.
        let (skew, last_boot) = (self.skew.load(SeqCst), self.boot.load(SeqCst));
        let origin = self.origin.load(SeqCst);
        let wall = sys::wall_clock_ms().wrapping_mul(sys::MILLISECOND);
        let now = origin.saturating_add(sys::uptime());
        let behind = wall.wrapping_sub(skew).wrapping_sub(now) as i64;
        if let Some(boot) = sys::boot_id() {
            // Some containers make up a boot id, but then the two clocks agree.
            if ![0, boot].contains(&last_boot) && behind > CLOCK_AGREEMENT_NS as i64 {
                // Killed after this line: the next opener finds that the clocks agree.
                self.advance(origin, behind as Nanos);
            }
            self.boot.store(boot, SeqCst);
        }
        // The wall clock is read last here and first above, so a delay can only count less.
        let now = self.mark_time();
        let wall = sys::wall_clock_ms().wrapping_mul(sys::MILLISECOND);
        self.skew.store(wall.wrapping_sub(now), SeqCst);
    }

    #[inline]
    fn level_from(&self, empty_at: Nanos, rate: u64, now: Nanos) -> Level {
        Level {
            now,
            empty_at,
            paused_until: self.paused_until.load(SeqCst),
            interval: 1e9 / decode(rate),
        }
    }

    /// Writes nothing, so it works on a read-only file.
    pub(crate) fn level(&self) -> Level {
        let (empty_at, latest) = (self.empty_at.load(SeqCst), self.latest());
        let now = self.origin.load(SeqCst).saturating_add(sys::uptime());
        self.level_from(empty_at, self.rate.load(SeqCst), now.max(latest))
    }

    /// Grants `cost` if the bucket holds that much and is not paused.
    #[inline]
    pub(crate) fn take(&self, cost: i64, burst: u32) -> bool {
        loop {
            // Before the rate: if the swap succeeds, no other rate has been used since that load.
            let empty_at = self.empty_at.load(SeqCst);
            let rate = self.rate.load(SeqCst);
            if rate & UNSETTLED != 0 {
                self.settle(rate, 0.0);
                continue;
            }
            let now = self.now_after(empty_at.max(self.reached.load(SeqCst)));
            let level = self.level_from(empty_at, rate, now);
            let after = level.after(cost, burst, now);
            if after > now || level.paused_until > now {
                return false;
            }
            // Killed after this line: the grant has been made, to a process that will not use it.
            let swapped = (self.empty_at).compare_exchange(empty_at, after, SeqCst, SeqCst);
            if swapped.is_ok() {
                return true;
            }
        }
    }

    /// Grants nothing for `span`, or for what is left of a longer pause.
    pub(crate) fn pause(&self, span: Nanos) {
        let until = self.mark_time().saturating_add(span).min(LAST_TIME);
        let longer = |before| (until > before).then_some(until);
        let _ = self.paused_until.fetch_update(SeqCst, SeqCst, longer);
    }

    pub(crate) fn resume(&self) {
        self.paused_until.store(0, SeqCst);
    }

    /// Changes the rate, unless the last opener stated the same. Says whether it did.
    pub(crate) fn state_rate(&self, per_second: f64) -> bool {
        let (stated, rate) = (encode(per_second), self.rate.load(SeqCst));
        // Openers that race with different rates can leave one's rate and the other's statement.
        let is_in_force = rate & OVERRIDDEN != 0 || rate & RATE == stated;
        if is_in_force && self.stated.load(SeqCst) == stated {
            return false;
        }
        // Killed after this line: the next opener that states this rate does so again.
        self.change_rate(stated);
        self.stated.store(stated, SeqCst);
        true
    }

    pub(crate) fn set_rate(&self, per_second: f64) {
        self.change_rate(encode(per_second) | OVERRIDDEN);
    }

    /// At a faster rate the time since `empty_at` would be worth more, which would be a new burst.
    /// So that time is first shortened in proportion.
    fn change_rate(&self, new: u64) {
        let flagged = |old: u64| {
            let is_faster = new & RATE > old & RATE;
            new | if is_faster {
                UNSETTLED
            } else {
                old & UNSETTLED
            }
        };
        // Killed after this line: the next to take settles it, by emptying the bucket.
        let (Ok(old) | Err(old)) =
            (self.rate).fetch_update(SeqCst, SeqCst, |old| Some(flagged(old)));
        if old & UNSETTLED != 0 {
            self.settle(flagged(old), 0.0);
        } else if flagged(old) & UNSETTLED != 0 {
            self.settle(flagged(old), decode(old) / decode(new));
        }
    }

    /// Keeps the part `kept` of the time since `empty_at`, and then lets takers use `rate`.
    #[cold]
    fn settle(&self, rate: u64, kept: f64) {
        let shortened = |empty_at: Nanos| {
            let now = self.now_after(empty_at);
            let saved = ((now - empty_at) as f64 * kept) as Nanos;
            Some(now.saturating_sub(saved).max(empty_at))
        };
        // Killed after this line: the next to take settles it again, which can only grant less.
        let _ = self.empty_at.fetch_update(SeqCst, SeqCst, shortened);
        let _ = (self.rate).compare_exchange(rate, rate & !UNSETTLED, SeqCst, SeqCst);
    }
}

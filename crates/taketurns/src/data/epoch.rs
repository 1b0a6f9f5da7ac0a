//! The protocol of the condition variable.
//!
//! No waiter is on record, so there is nothing to clean up after one. A death can only lose a
//! wake-up, in three ways, and each leaves a trace that a sleeper's timer finds:
//!
//! | Killed | Trace |
//! |---|---|
//! | a notifier, after its turn at the mutex began and before it notified | the mutex has had a turn |
//! | a notifier, between moving the epoch and waking | the epoch has moved |
//! | the one waiter that was woken | the epoch has moved |
//!
//! A turn that ends in a wait has made its notifications, and does not count. Otherwise two idle
//! waiters would keep each other awake.

use taketurns_core::seam::AtomicU32;
use taketurns_core::seam::Ordering::SeqCst;

use crate::engine::{Engine, Grant};
use crate::error::Result;
use crate::sys::{self, Nanos, Woken};
use crate::tuning::LOST_WAKE_CHECK_NS;

/// Set by each waiter, and cleared only on the way to waking them all. May be set with none left.
const WAITERS: u32 = 1;
const STEP: u32 = 2;

/// The futex word: `epoch:31 | waiters:1`.
#[derive(Default)]
#[repr(transparent)]
pub(crate) struct Epoch(pub(crate) AtomicU32);

impl Epoch {
    /// Asks notifiers to make their system call, and returns the value to sleep on.
    ///
    /// The caller then ends a turn, which publishes this to any notifier who has a later one.
    pub(crate) fn announce(&self) -> u32 {
        // Killed after this line: the next notifier makes its system calls in vain.
        self.0.fetch_or(WAITERS, SeqCst) | WAITERS
    }

    /// Whether there has been a notification since `announce` returned `seen`.
    pub(crate) fn has_moved(&self, seen: u32) -> bool {
        self.0.load(SeqCst) != seen
    }

    /// Ends the exclusive turn `grant` and sleeps. False if it was `deadline` that ended the sleep.
    /// Each timer also runs `check`, whose error ends it.
    pub(crate) fn wait(
        &self,
        mutex: &Engine,
        grant: Grant,
        deadline: Nanos,
        mut check: impl FnMut() -> Result<()>,
    ) -> Result<bool> {
        let seen = self.announce();
        let turns = mutex.release_to_wait(grant);
        self.sleep(seen, deadline, || {
            check().map(|()| mutex.active_turns() != turns)
        })
    }

    /// Sleeps until notified, or until a timer finds that a notification was `missed`. False if it
    /// was `deadline` that ended the sleep.
    pub(crate) fn sleep(
        &self,
        seen: u32,
        deadline: Nanos,
        mut missed: impl FnMut() -> Result<bool>,
    ) -> Result<bool> {
        let mut next_check = sys::now().saturating_add(LOST_WAKE_CHECK_NS);
        loop {
            let woken = sys::futex_wait(&self.0, seen, deadline.min(next_check));
            if woken == Woken::Wake || self.has_moved(seen) {
                return Ok(true);
            }
            let now = sys::now();
            if now >= deadline {
                return Ok(false);
            }
            if now >= next_check {
                if missed()? {
                    return Ok(true);
                }
                next_check = now.saturating_add(LOST_WAKE_CHECK_NS);
            }
        }
    }

    #[inline]
    pub(crate) fn notify_one(&self) {
        // Pairs with the `fetch_or` in `announce`.
        if self.0.load(SeqCst) & WAITERS != 0 {
            self.wake_one();
        }
    }

    #[inline]
    pub(crate) fn notify_all(&self) {
        // As in `notify_one`.
        if self.0.load(SeqCst) & WAITERS != 0 {
            self.wake_all();
        }
    }

    fn wake_one(&self) {
        // Keeps awake whoever is about to sleep: the futex compares the word.
        // Killed after this line: the sleepers' timers find the epoch moved.
        self.0.fetch_add(STEP, SeqCst);
        if sys::futex_wake(&self.0, 1) == 0 {
            // Clears the hint, and wakes any who have relied on it since the line above.
            self.wake_all();
        }
    }

    fn wake_all(&self) {
        let moved = |word: u32| Some((word & !WAITERS).wrapping_add(STEP));
        // Killed after this line: as in `wake_one`.
        let _ = self.0.fetch_update(SeqCst, SeqCst, moved);
        sys::futex_wake(&self.0, u32::MAX);
    }
}

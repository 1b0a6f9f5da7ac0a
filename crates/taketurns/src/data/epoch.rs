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

use crate::engine::{Engine, Grant, Parking, Sleep};
use crate::error::Result;
use crate::host::{Host, NameWatch};
use crate::sys::{self, Nanos};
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

/// One sleep on an [`Epoch`].
pub(crate) struct EpochWait {
    /// What [`Epoch::announce`] last returned.
    pub(crate) seen: u32,
    /// When to ask whether a notification was missed.
    due: Nanos,
    has_slept: bool,
    name: NameWatch,
    parking: Parking,
}

impl EpochWait {
    pub(crate) fn new(seen: u32) -> Self {
        Self {
            seen,
            due: sys::now() + LOST_WAKE_CHECK_NS,
            has_slept: false,
            name: NameWatch::default(),
            parking: Parking::default(),
        }
    }

    /// Takes one step of waiting for `epoch`, in the file of `host`, to move; or for a timer to find
    /// that a notification was `missed`.
    pub(crate) fn step(
        &mut self,
        (epoch, host): (&Epoch, &Host),
        sleep: Sleep,
        mut missed: impl FnMut() -> Result<bool>,
    ) -> Result<Option<()>> {
        if std::mem::replace(&mut self.has_slept, true) {
            host.check_contents()?;
        }
        while !epoch.has_moved(self.seen) {
            let now = sys::now();
            if now >= self.due {
                self.due = now + LOST_WAKE_CHECK_NS;
                self.name.check(host)?;
                if missed()? {
                    break;
                }
            }
            let word = (&epoch.0, self.seen);
            if !self.parking.at_word(host, word, sleep, self.due)? {
                return Ok(None);
            }
        }
        Ok(Some(()))
    }
}

/// Ends the exclusive turn `grant` at `mutex`, and returns the steps of waiting at the condition
/// variable `epoch`, which has announced `seen`.
pub(crate) fn unlock_and_wait<'a>(
    (epoch, host): (&'a Epoch, &'a Host),
    seen: u32,
    mutex: &'a Engine,
    grant: Grant,
) -> impl FnMut(Sleep) -> Result<Option<()>> + 'a {
    let turns = mutex.release_to_wait(grant);
    let (mut wait, mut name) = (EpochWait::new(seen), NameWatch::default());
    move |sleep| {
        let missed = || {
            name.check(&mutex.host)
                .map(|()| mutex.active_turns() != turns)
        };
        wait.step((epoch, host), sleep, missed)
    }
}

//! The protocol of Python's `Condition`: the condition variable's [`Epoch`], and a count.
//!
//! The epoch does the sleeping and waking, and may wake more waiters than were notified. Python
//! programs expect `notify(n)` to end exactly `n` waits. So it also leaves `n` notices, and a wait
//! ends only by taking one, once it has the lock again.
//!
//! | Killed | Trace that another waiter's timer finds |
//! |---|---|
//! | a waiter, asleep | none is needed: the kernel wakes only the living |
//! | a waiter, after it was woken | the epoch has moved, and its notice is still there |
//! | a notifier, or a waiter that has taken its notice | a holder of the lock has died |
//!
//! Only the holder of the lock writes the two counts.

use taketurns_core::seam::AtomicU32;
use taketurns_core::seam::Ordering::SeqCst;

use crate::data::{Epoch, EpochWait};
use crate::engine::{Engine, Sleep, Sleeper};
use crate::error::Result;

/// A condition, in its format 1. All zeros are one with no waiter.
#[derive(Default)]
#[repr(C)]
pub(crate) struct ConditionState {
    pub(crate) epoch: Epoch,
    /// How many more waits are to end. At most as many as there were waiters when it last rose.
    notices: AtomicU32,
    /// How many times all waits were ended, wrapping.
    broadcasts: AtomicU32,
}

#[derive(Clone, Copy)]
pub(crate) struct Notices<'a> {
    pub(crate) state: &'a ConditionState,
    /// The gate in whose line the waiters are listed.
    pub(crate) gate: &'a Engine,
}

impl Notices<'_> {
    /// Ends `count` waits, or as many as there are. For the holder of the lock.
    pub(crate) fn notify(self, count: u32) {
        if !self.gate.has_waiters() {
            return;
        }
        let before = self.state.notices.load(SeqCst);
        let waiters = self.gate.waiters().into_iter();
        let living = waiters.filter(|waiter| !self.gate.host.if_dead(waiter.identity, || {}));
        let after = living.take(before.saturating_add(count) as usize).count() as u32;
        self.state.notices.store(after, SeqCst);
        (0..count.min(after)).for_each(|_| self.state.epoch.notify_one());
    }

    /// Drops the notices of waits that ended without taking them. For the holder of the lock.
    fn forget_if_nobody_waits(self) {
        if !self.gate.has_waiters() {
            self.state.notices.store(0, SeqCst);
        }
    }

    /// Ends every wait. For the holder of the lock.
    pub(crate) fn notify_all(self) {
        self.state.broadcasts.fetch_add(1, SeqCst);
        self.state.notices.store(0, SeqCst);
        self.state.epoch.notify_all();
    }
}

/// One wait. Its owner must call [`Self::cancel`].
pub(crate) struct NoticeWait {
    sleep: EpochWait,
    broadcasts: u32,
    /// Whether there has been a notification since the wait began, so that it may take a notice.
    is_eligible: bool,
    /// Whether a holder of the lock has died since the wait began.
    has_missed: bool,
    listing: Sleeper,
}

impl NoticeWait {
    /// For the holder of the lock, which it releases next.
    pub(crate) fn begin(notices: Notices) -> Result<Self> {
        notices.forget_if_nobody_waits();
        Ok(Self {
            listing: Sleeper::listed(notices.gate)?,
            sleep: EpochWait::new(notices.state.epoch.announce()),
            broadcasts: notices.state.broadcasts.load(SeqCst),
            is_eligible: false,
            has_missed: false,
        })
    }

    fn is_over(&self, notices: Notices) -> bool {
        self.has_missed || notices.state.broadcasts.load(SeqCst) != self.broadcasts
    }

    /// Whether it is worth taking the lock for [`Self::accept`].
    fn look(&mut self, notices: Notices) -> bool {
        let epoch = &notices.state.epoch;
        if epoch.has_moved(self.sleep.seen) {
            // Before the loads below: either they see a notifier's counts, or it sees this.
            (self.sleep.seen, self.is_eligible) = (epoch.announce(), true);
        }
        self.is_over(notices) || (self.is_eligible && notices.state.notices.load(SeqCst) != 0)
    }

    /// Takes one step of waiting, without the lock, until [`Self::accept`] is worth calling.
    pub(crate) fn step(
        &mut self,
        notices: Notices,
        sleep: Sleep,
        holder_died: impl Fn() -> Result<bool>,
    ) -> Result<Option<()>> {
        self.listing.check(notices.gate)?;
        while !self.look(notices) {
            let missed = || {
                self.has_missed |= holder_died()?;
                Ok(self.has_missed)
            };
            let epoch = (&notices.state.epoch, &*notices.gate.host);
            if self.sleep.step(epoch, sleep, missed)?.is_none() {
                return Ok(None);
            }
        }
        Ok(Some(()))
    }

    /// Ends the wait, if it has been notified. For the holder of the lock.
    pub(crate) fn accept(&mut self, notices: Notices) -> bool {
        let take = |count: u32| count.checked_sub(1);
        let accepted = self.look(notices)
            && (self.is_over(notices)
                || (notices.state.notices.fetch_update(SeqCst, SeqCst, take)).is_ok());
        if accepted {
            self.listing.leave(notices.gate);
        }
        accepted
    }

    /// Leaves, and passes on any wake-up that it has had.
    pub(crate) fn cancel(&mut self, notices: Notices) {
        let was_waiting = self.listing.is_in_line();
        self.listing.leave(notices.gate);
        if was_waiting && notices.state.notices.load(SeqCst) != 0 {
            notices.state.epoch.notify_one();
        }
    }
}

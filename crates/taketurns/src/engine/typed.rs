//! What the typed locks ask of the engine beyond turns.

use taketurns_core::seam::Ordering::{Relaxed, SeqCst};

use super::Engine;
use super::room::{Grant, Spot};

impl Engine {
    /// [`Self::release`] for a turn known to be exclusive, with the other cases compiled out.
    #[inline(always)]
    pub(crate) fn release_exclusive(&self, mut grant: Grant) {
        debug_assert!(grant.is_exclusive());
        grant.spot = Spot::OWNER;
        self.release(grant);
    }

    /// Ends an exclusive turn of this process in order to wait on a condition variable. Returns
    /// what [`Self::active_turns`] will say until somebody else's turn counts.
    pub(crate) fn release_to_rest(&self, grant: Grant) -> u64 {
        // Relaxed: only the exclusive holder writes it, and the release publishes it.
        let rests = self.head.rests.load(Relaxed).wrapping_add(1);
        // Killed after this line: a dead holder, who had made its notifications.
        self.head.rests.store(rests, Relaxed);
        let active = self.active_turns();
        self.release_exclusive(grant);
        active
    }

    /// How many exclusive turns there have been, except those that ended in a wait. A turn that
    /// ends in a wait while this reads may be counted; no other is left out for long.
    pub(crate) fn active_turns(&self) -> u64 {
        let rests = self.head.rests.load(SeqCst);
        self.head.owner.turns.load(SeqCst).wrapping_sub(rests)
    }
}

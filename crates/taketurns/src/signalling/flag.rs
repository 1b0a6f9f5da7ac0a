//! The protocol of the event: one word that counts its changes.
//!
//! A waiter is done once the word has moved from the even value that it found, so a `set` reaches
//! it even if a `clear` follows at once.

use taketurns_core::seam::Ordering::SeqCst;

use crate::engine::Engine;
use crate::format::objects::EventState;

#[derive(Clone, Copy)]
pub(crate) struct Flag<'a> {
    pub(crate) state: &'a EventState,
    /// The gate in whose line the waiters stand.
    pub(crate) gate: &'a Engine,
}

impl Flag<'_> {
    pub(crate) fn set(self) {
        // Pairs with the loads in `changes` and `was_set_since`.
        // Killed after this line: the event is set, and the waiters' timers find that.
        self.state.changes.fetch_or(1, SeqCst);
        self.gate.wake_sleepers();
    }

    pub(crate) fn clear(self) {
        let cleared = |changes: u64| (changes % 2 == 1).then(|| changes.wrapping_add(1));
        let _ = self.state.changes.fetch_update(SeqCst, SeqCst, cleared);
    }

    pub(crate) fn changes(self) -> u64 {
        self.state.changes.load(SeqCst)
    }

    /// Whether the event has been set at any time since [`Self::changes`] gave `found`.
    pub(crate) fn was_set_since(self, found: u64) -> bool {
        found % 2 == 1 || self.changes() != found
    }
}

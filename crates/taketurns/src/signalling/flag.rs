//! The protocol of the event: one word that counts its changes.
//!
//! A waiter is done once the word has moved from the even value that it found, so a `set` reaches
//! it even if a `clear` follows at once.

use taketurns_core::seam::Ordering::SeqCst;

use crate::engine::{Engine, Sleep, Sleeper};
use crate::error::Result;
use crate::format::objects::EventState;

#[derive(Clone, Copy)]
pub(crate) struct Flag<'a> {
    pub(crate) state: &'a EventState,
    /// The gate in whose line the waiters stand.
    pub(crate) gate: &'a Engine,
}

impl Flag<'_> {
    pub(crate) fn set(self) {
        // Pairs with the loads in `FlagWait`.
        // Killed after this line: the event is set, and the waiters' timers find that.
        self.state.changes.fetch_or(1, SeqCst);
        self.gate.wake_sleepers();
    }

    pub(crate) fn clear(self) {
        let cleared = |changes: u64| (changes % 2 == 1).then(|| changes.wrapping_add(1));
        let _ = self.state.changes.fetch_update(SeqCst, SeqCst, cleared);
    }
}

/// One wait for the event. Its owner must call [`Self::cancel`].
pub(crate) struct FlagWait {
    found: u64,
    sleeper: Sleeper,
}

impl FlagWait {
    pub(crate) fn new(flag: Flag) -> Self {
        Self {
            found: flag.state.changes.load(SeqCst),
            sleeper: Sleeper::default(),
        }
    }

    pub(crate) fn step(&mut self, flag: Flag, sleep: Sleep) -> Result<Option<()>> {
        let was_set = || self.found % 2 == 1 || flag.state.changes.load(SeqCst) != self.found;
        let look = |_| Ok(was_set().then_some(()));
        self.sleeper.wait(flag.gate, sleep, look)
    }

    pub(crate) fn cancel(&mut self, flag: Flag) {
        self.sleeper.leave(flag.gate);
    }
}

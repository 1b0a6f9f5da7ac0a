//! Slots: one small number per permit, unique among live holders.
//!
//! They are taken while the claim is tentative and freed before its release. So live holders never
//! have more slots than permits, and a claim that fits the width finds enough below it.

use std::sync::atomic::Ordering::{Acquire, Release};

use taketurns_core::seam::Ordering::SeqCst;

use super::Room;
use super::claim::{Grant, PERMITS, SLOTTED};
use crate::error::{Error, ErrorKind, Result};
use crate::format::identity::Identity;
use crate::host::Host;

impl Grant {
    /// The value that is stored in each of its slots. No other live turn has the same identity and
    /// seat.
    fn slot_word(&self) -> u64 {
        self.holder().word() | u64::from(self.index.0)
    }
}

impl Room {
    /// Checks that the gate can give slots, and gives them storage on first use.
    pub(crate) fn prepare_slots(&self, host: &Host) -> Result<()> {
        let (width, limit) = (self.width(), self.words.slots.len());
        if width as usize > limit {
            let text = format!(
                "it is {width} wide, and gives slots only up to a width of {limit}; \
                 ask without slots"
            );
            return Err(Error::new(ErrorKind::InvalidInput, host.name(), text));
        }
        if !self.slots_reserved.load(Acquire) {
            host.reserve(self.words.slots)?;
            // Release: pairs with the load above, in other threads.
            self.slots_reserved.store(true, Release);
        }
        Ok(())
    }

    /// Takes slots below `width` for a tentative claim. If that fails, the claim must be released.
    #[cold]
    pub(super) fn take_slots(&self, grant: &mut Grant, width: u32, host: &Host) -> bool {
        let slots = &self.words.slots[..self.words.slots.len().min(width as usize)];
        let mut missing = grant.word & PERMITS;
        grant.word |= SLOTTED;
        // Free slots first, since finding out whether a slot's holder is dead takes system calls.
        for reclaim in [false, true] {
            for (index, slot) in slots.iter().enumerate() {
                if reclaim {
                    self.reclaim_slot(index, host);
                }
                // Killed after this line: the slot is reclaimed (I1) by the next claimant that
                // needs it.
                if slot
                    .compare_exchange(0, grant.slot_word(), SeqCst, SeqCst)
                    .is_ok()
                {
                    missing -= 1;
                    if missing == 0 {
                        return true;
                    }
                }
            }
        }
        false
    }

    fn reclaim_slot(&self, index: usize, host: &Host) {
        let slot = &self.words.slots[index];
        let word = slot.load(SeqCst);
        if word != 0 {
            host.if_dead(Identity::of(word), || {
                let _ = slot.compare_exchange(word, 0, SeqCst, SeqCst);
            });
        }
    }

    /// The slots of a turn, lowest first.
    pub(crate) fn slots_of(&self, grant: Grant) -> impl Iterator<Item = u32> + '_ {
        let word = grant.slot_word();
        let count = if grant.word & SLOTTED == 0 {
            0
        } else {
            grant.word & PERMITS
        };
        let mine = move |&index: &u32| self.words.slots[index as usize].load(SeqCst) == word;
        (0..self.words.slots.len() as u32)
            .filter(mine)
            .take(count as usize)
    }

    #[cold]
    pub(super) fn free_slots(&self, grant: Grant) {
        for index in self.slots_of(grant) {
            // Killed after this line: a dead holder with fewer slots than permits.
            self.words.slots[index as usize].store(0, SeqCst);
        }
    }
}

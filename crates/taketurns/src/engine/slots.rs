//! Slots: one small number per permit, unique among live holders.
//!
//! They are taken while the claim is tentative and freed before its release. So the slots of the
//! living never outnumber their permits, and a claim that fits the width finds enough below it.

use std::sync::atomic::Ordering::{Acquire, Release};

use taketurns_core::seam::Ordering::SeqCst;

use super::Engine;
use super::room::{Grant, PERMITS, SLOTTED};
use crate::error::{ErrorKind, Result};
use crate::format::identity::Identity;

pub(super) const MOST_SLOTS: usize = 1024;

impl Grant {
    /// What its slots hold. No other live turn has the same identity and seat.
    fn slot_word(&self) -> u64 {
        Identity::of(self.word).word() | u64::from(self.spot.0)
    }
}

impl Engine {
    /// Checks that the gate can give slots, and gives them storage on first use.
    pub(super) fn prepare_slots(&self) -> Result<()> {
        let (width, limit) = (self.width(), self.slots.len());
        if width as usize > limit {
            let text = format_args!(
                "it is {width} wide, and gives slots only up to a width of {limit}; \
                 ask without slots"
            );
            return Err(self.error(ErrorKind::InvalidInput, text));
        }
        if !self.slots_reserved.load(Acquire) {
            self.host.reserve(self.slots)?;
            // Release: pairs with the load above, in other threads.
            self.slots_reserved.store(true, Release);
        }
        Ok(())
    }

    /// Takes slots below `width` for a tentative claim. If that fails, the claim must be released.
    #[cold]
    pub(super) fn take_slots(&self, grant: &mut Grant, width: u32) -> bool {
        let slots = &self.slots[..self.slots.len().min(width as usize)];
        let mut missing = grant.word & PERMITS;
        grant.word |= SLOTTED;
        // Free ones first, to spare the system calls that tell the dead from the living.
        for bury in [false, true] {
            for (index, slot) in slots.iter().enumerate() {
                if bury {
                    self.bury_slot(index);
                }
                // Killed after this line: the slot is buried by the next who needs it.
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

    pub(super) fn bury_slot(&self, index: usize) {
        let slot = &self.slots[index];
        let word = slot.load(SeqCst);
        if word != 0 {
            self.host.if_dead(Identity::of(word), || {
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
        let mine = move |&index: &u32| self.slots[index as usize].load(SeqCst) == word;
        (0..self.slots.len() as u32)
            .filter(mine)
            .take(count as usize)
    }

    #[cold]
    pub(super) fn free_slots(&self, grant: Grant) {
        for index in self.slots_of(grant) {
            // Killed after this line: a dead holder with fewer slots than permits.
            self.slots[index as usize].store(0, SeqCst);
        }
    }
}

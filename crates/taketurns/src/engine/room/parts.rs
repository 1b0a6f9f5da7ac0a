//! A turn's permits, split into parts that end separately.
//!
//! The parts share one seat, whose word holds their sum. Splitting and merging write nothing to the
//! file, and ending a part only lowers that sum. So a claimant that reads the seat at any moment
//! counts at least the permits that are held from then on, as I3 needs.

use taketurns_core::seam::Ordering::SeqCst;

use super::Room;
use super::claim::{Grant, PART, PERMITS, SLOTTED};

impl Grant {
    /// How many permits it holds.
    pub(crate) fn permits(&self) -> u32 {
        (self.word & PERMITS) as u32
    }

    /// Whether it holds permits, and no slots.
    pub(crate) fn is_divisible(&self) -> bool {
        !self.is_exclusive() && self.word & PERMITS != 0 && self.word & SLOTTED == 0
    }

    /// Moves `count` permits into the result. It must be divisible, and keep at least one.
    pub(crate) fn split(&mut self, count: u32) -> Self {
        debug_assert!(self.is_divisible() && (1..self.word & PERMITS).contains(&count.into()));
        self.word = (self.word | PART) - u64::from(count);
        let word = (self.word & !PERMITS) | u64::from(count);
        Self { word, ..*self }
    }

    /// Takes over the permits of `other`, if both are parts of one turn, and says whether it did.
    pub(crate) fn absorb(&mut self, other: Self) -> bool {
        let is_same_seat = (self.index, self.holder()) == (other.index, other.holder());
        if is_same_seat {
            self.word += other.word & PERMITS;
        }
        is_same_seat
    }
}

impl Room {
    /// Takes the permits of `part` out of its seat, and frees the seat if they were the last.
    pub(super) fn release_part(&self, part: Grant) {
        let count = part.word & PERMITS;
        let lowered = |word: u64| {
            Some(if word & PERMITS > count {
                word - count
            } else {
                0
            })
        };
        // Only the threads of this identity write the word (I2). Publishes as `Room::free` does.
        // Killed after this line: a dead holder of fewer permits, or as after any release.
        let _ = (self.claim_at(part.index).word).fetch_update(SeqCst, SeqCst, lowered);
    }

    /// Makes a whole turn with permits a shared one. It must be this process's own (I2).
    pub(crate) fn give_up_permits(&self, grant: &mut Grant) {
        debug_assert!(grant.is_divisible() && grant.word & PART == 0);
        grant.word &= !PERMITS;
        // Killed after this line: a dead sharer, and the front sleeps until its timer (I7).
        (self.claim_at(grant.index).word).store(grant.holder().word(), SeqCst);
    }
}

//! The reach: how many seats a claimant has to look at. It shrinks again after a burst.
//!
//! Invariant 3: a claimant looks at the others only after [`Head::reach`] covers its seat, and the
//! reach then covers it until the seat is free.
//!
//! [`Head::reach`]: crate::format::gate::Head::reach

use taketurns_core::seam::Ordering::SeqCst;

use super::Engine;

pub(super) const REACH: u64 = (1 << 16) - 1;
/// Set by whoever is about to lower the reach; cleared by any claimant of a seat, which foils it.
pub(super) const TRIMMING: u64 = 1 << 16;
const REACH_VERSION: u64 = 1 << 17;
/// A reach that is only a little too long is trimmed on one turn in this many.
const TRIM_EVERY: u64 = 64;
const TRIM_SLACK: usize = 8;

impl Engine {
    /// How many seats may be taken.
    #[inline]
    pub(super) fn reach(&self) -> usize {
        self.seats
            .len()
            .min((self.head.reach.load(SeqCst) & REACH) as usize)
    }

    /// Brings a seat that has just been claimed within reach, and foils any trimming.
    #[inline(always)]
    pub(super) fn cover(&self, seat: usize) {
        let reach = self.head.reach.load(SeqCst);
        if reach & TRIMMING != 0 || (reach & REACH) as usize <= seat {
            self.extend_reach(seat);
        }
    }

    #[cold]
    fn extend_reach(&self, seat: usize) {
        // Killed after this line: the reach is too long, until it is trimmed.
        let _ = self.head.reach.fetch_update(SeqCst, SeqCst, |old| {
            let reach = (old & REACH).max(seat as u64 + 1);
            Some((old & !(REACH | TRIMMING)).wrapping_add(REACH_VERSION) | reach)
        });
    }

    /// Follows the `turn`th grant at a spot, whose look found no claim from `top` up to `reach`.
    #[inline(always)]
    pub(super) fn heal_reach(&self, reach: usize, top: usize, turn: u64) {
        if reach > top && (turn % TRIM_EVERY == 0 || reach > top + TRIM_SLACK) {
            self.trim_reach();
        }
    }

    /// Lowers the reach to the last seat taken. A seat claimed before the `TRIMMING` mark is seen
    /// by the scan; the claimant of a later one sees the mark or the result, and extends it.
    #[cold]
    pub(super) fn trim_reach(&self) {
        let reach = &self.head.reach;
        let old = reach.load(SeqCst);
        let marked = old.wrapping_add(REACH_VERSION) | TRIMMING;
        // Killed after this line: the next claimant of a seat clears the mark.
        if reach.compare_exchange(old, marked, SeqCst, SeqCst).is_err() {
            return;
        }
        let seats = &self.seats[..self.capacity().min((old & REACH) as usize)];
        let last = seats
            .iter()
            .rposition(|seat| seat.claim.word.load(SeqCst) != 0);
        let trimmed = (marked & !(REACH | TRIMMING)) | last.map_or(0, |last| last as u64 + 1);
        let _ = reach.compare_exchange(marked, trimmed, SeqCst, SeqCst);
    }
}

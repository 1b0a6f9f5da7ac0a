//! The reach: how many seats a claimant has to read. It shrinks again after a burst. Upholds I4.

use taketurns_core::seam::Ordering::SeqCst;

use super::Room;
use crate::tuning::{TRIM_EVERY_TURNS, TRIM_SLACK_SEATS};

pub(super) const REACH: u64 = (1 << 16) - 1;
/// Set by whoever is about to lower the reach; cleared by any claimant of a seat, which stops that.
pub(super) const TRIMMING: u64 = 1 << 16;
const REACH_VERSION: u64 = 1 << 17;

impl Room {
    /// How many seats may be taken.
    #[inline]
    pub(super) fn reach(&self) -> usize {
        self.words
            .seats
            .len()
            .min((self.words.reach().load(SeqCst) & REACH) as usize)
    }

    /// Brings a seat that has just been claimed within reach, and stops any trimming.
    #[inline(always)]
    pub(super) fn cover(&self, seat: usize) {
        let reach = self.words.reach().load(SeqCst);
        if reach & TRIMMING != 0 || (reach & REACH) as usize <= seat {
            self.extend_reach(seat);
        }
    }

    #[cold]
    fn extend_reach(&self, seat: usize) {
        // Killed after this line: the reach is too long, until it is trimmed.
        let _ = self.words.reach().fetch_update(SeqCst, SeqCst, |old| {
            let reach = (old & REACH).max(seat as u64 + 1);
            Some((old & !(REACH | TRIMMING)).wrapping_add(REACH_VERSION) | reach)
        });
    }

    /// Call after the `turn`th grant of a claim, whose check found the seats from `top` up to
    /// `reach` free.
    #[inline(always)]
    pub(super) fn trim_reach_if_due(&self, reach: usize, top: usize, turn: u64) {
        if reach > top && (turn % TRIM_EVERY_TURNS == 0 || reach > top + TRIM_SLACK_SEATS) {
            self.trim_reach();
        }
    }

    /// Lowers the reach to the last seat taken. A seat claimed before the `TRIMMING` mark is seen
    /// by the scan; the claimant of a later one sees the mark or the result, and extends it.
    #[cold]
    pub(crate) fn trim_reach(&self) {
        let reach = self.words.reach();
        let old = reach.load(SeqCst);
        let marked = old.wrapping_add(REACH_VERSION) | TRIMMING;
        // Killed after this line: the next claimant of a seat clears the mark.
        if reach.compare_exchange(old, marked, SeqCst, SeqCst).is_err() {
            return;
        }
        let seats = &self.words.seats[..self.capacity.get().min((old & REACH) as usize)];
        let last = seats
            .iter()
            .rposition(|seat| seat.claim.word.load(SeqCst) != 0);
        let trimmed = (marked & !(REACH | TRIMMING)) | last.map_or(0, |last| last as u64 + 1);
        let _ = reach.compare_exchange(marked, trimmed, SeqCst, SeqCst);
    }
}

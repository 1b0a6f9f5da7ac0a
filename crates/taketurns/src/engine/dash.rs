//! The uncontended way into the room: the protocol of `room`, with its usual cases written out.

use taketurns_core::seam::Ordering::SeqCst;

use super::reach::{REACH, TRIMMING};
use super::room::{Grant, Spot, claim, claim_word, confirm};
use super::{Engine, linger};
use crate::identity::Identity;
use crate::request::{Mode, Request};

impl Engine {
    /// One attempt that neither waits, nor grows the gate, nor makes a system call to succeed.
    ///
    /// Where one load shows that there is no other seat to look at, it does without `settle`.
    #[inline(always)]
    pub(super) fn dash(&self, me: Identity, request: Request) -> Option<Grant> {
        let (head, word) = (self.head, claim_word(me, request.mode()));
        let reach = || head.reach.load(SeqCst) & (REACH | TRIMMING);
        let unowned = || head.owner.word.load(SeqCst) == 0;
        let (spot, claim, alone) = match request.mode() {
            Mode::Exclusive => {
                if !claim(&head.owner, 0, word) {
                    return None;
                }
                (Spot::OWNER, &head.owner, reach() == 0)
            }
            Mode::Shared => {
                let last = linger::last_seat();
                let seat = self
                    .seats
                    .get(last)
                    .filter(|_| (last as u64) < reach() & REACH);
                let Some(seat) = seat.filter(|seat| claim(&seat.claim, 0, word)) else {
                    return self.dash_to_any_seat(word, request);
                };
                let covered = (last as u64 + 1..=REACH).contains(&reach());
                (Spot(last as u32), &seat.claim, covered && unowned())
            }
            Mode::Permits(count) => {
                let first = self.seats.first().filter(|_| reach() == 1);
                let Some(seat) = first.filter(|seat| claim(&seat.claim, 0, word)) else {
                    return self.dash_to_any_seat(word, request);
                };
                (
                    Spot(0),
                    &seat.claim,
                    reach() == 1 && unowned() && count <= self.width(),
                )
            }
        };
        if !alone {
            return self.finish_dash(spot, word, request);
        }
        confirm(claim, word, request.timed);
        Some(Grant { word, spot })
    }

    #[inline(never)]
    fn dash_to_any_seat(&self, word: u64, request: Request) -> Option<Grant> {
        self.settle(Spot(self.take_seat(word)? as u32), word, request)
            .ok()
    }

    #[inline(never)]
    fn finish_dash(&self, spot: Spot, word: u64, request: Request) -> Option<Grant> {
        if spot != Spot::OWNER {
            self.cover(spot.0 as usize);
        }
        self.settle(spot, word, request).ok()
    }
}

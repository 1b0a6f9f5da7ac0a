//! The uncontended way into the room: the protocol of `room`, with its usual cases written out.

use taketurns_core::seam::Ordering::SeqCst;

use super::reach::{REACH, TRIMMING};
use super::room::{Grant, Spot, claim, claim_word, confirm};
use super::{Engine, linger};
use crate::format::gate::Claim;
use crate::format::identity::Identity;
use crate::format::request::{Mode, Request};

impl Engine {
    /// One attempt that neither waits, nor grows the gate, nor makes a system call to succeed.
    #[inline(always)]
    pub(super) fn dash(&self, me: Identity, request: Request) -> Option<Grant> {
        match self.dash_alone(me, request) {
            Ok((grant, ..)) => Some(grant),
            Err(spot) => self.finish_dash(spot, me, request),
        }
    }

    /// Succeeds where one load shows that there is no other seat to look at, and then also gives
    /// the claim and its count of turns. Otherwise [`Self::finish_dash`] must follow, with the spot
    /// that is claimed tentatively, or `OUTSIDE`.
    #[inline(always)]
    pub(super) fn dash_alone(
        &self,
        me: Identity,
        request: Request,
    ) -> Result<(Grant, &'static Claim, u64), Spot> {
        let (head, word) = (self.head, claim_word(me, request.mode()));
        let reach = || head.reach.load(SeqCst) & (REACH | TRIMMING);
        let unowned = || head.owner.word.load(SeqCst) == 0;
        let (spot, claim, alone) = match request.mode() {
            Mode::Exclusive => {
                if !claim(&head.owner, 0, word) {
                    return Err(Spot::OUTSIDE);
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
                    return Err(Spot::OUTSIDE);
                };
                let covered = (last as u64 + 1..=REACH).contains(&reach());
                (Spot(last as u32), &seat.claim, covered && unowned())
            }
            Mode::Permits(count) => {
                let first = self.seats.first().filter(|_| reach() == 1);
                let Some(seat) = first.filter(|seat| claim(&seat.claim, 0, word)) else {
                    return Err(Spot::OUTSIDE);
                };
                (
                    Spot(0),
                    &seat.claim,
                    reach() == 1 && unowned() && count <= self.width(),
                )
            }
        };
        if !alone {
            return Err(spot);
        }
        let turn = confirm(claim, word, request.timed);
        Ok((Grant { word, spot }, claim, turn))
    }

    #[inline(never)]
    pub(super) fn finish_dash(
        &self,
        mut spot: Spot,
        me: Identity,
        request: Request,
    ) -> Option<Grant> {
        let word = claim_word(me, request.mode());
        match spot {
            Spot::OUTSIDE if request.mode() == Mode::Exclusive => return None,
            Spot::OUTSIDE => spot = Spot(self.take_seat(word)? as u32),
            Spot::OWNER => {}
            Spot(seat) => self.cover(seat as usize),
        }
        self.settle(spot, word, request).ok()
    }
}

//! The uncontended way into the room: claim, check and confirm (I3), with the usual cases written
//! out. Nothing here waits, grows the gate or makes a system call.

use taketurns_core::seam::Ordering::SeqCst;

use super::claim::{ClaimIndex, Grant, Tentative, mark_confirmed, try_claim, word_for};
use super::reach::{REACH, TRIMMING};
use super::{Room, last_seat};
use crate::format::gate::Claim;
use crate::format::identity::Identity;
use crate::format::request::{Mode, Request};

/// An acquisition that may have made a tentative claim, and must be finished.
#[must_use]
#[repr(transparent)]
pub struct Unfinished(ClaimIndex);

impl Unfinished {
    pub(crate) const NO_CLAIM: Self = Self(ClaimIndex::NONE);

    pub(crate) fn has_claim(&self) -> bool {
        self.0 != ClaimIndex::NONE
    }
}

impl Room {
    /// Succeeds where one load shows that there is no other seat to check. Otherwise
    /// [`Self::resume_claim`] must follow.
    #[inline(always)]
    pub(crate) fn claim_uncontended(
        &self,
        me: Identity,
        request: Request,
    ) -> Result<Grant, Unfinished> {
        self.claim_and_count(me, request).map(|(grant, ..)| grant)
    }

    /// As [`Self::claim_uncontended`], and also gives the claim and its count of turns.
    #[inline(always)]
    pub(super) fn claim_and_count(
        &self,
        me: Identity,
        request: Request,
    ) -> Result<(Grant, &'static Claim, u64), Unfinished> {
        let (owner, reach) = (self.words.owner(), self.words.reach());
        let word = word_for(me, request.mode());
        let reach = || reach.load(SeqCst) & (REACH | TRIMMING);
        let unowned = || owner.word.load(SeqCst) == 0;
        let (index, claim, alone) = match request.mode() {
            Mode::Exclusive => {
                if !try_claim(owner, 0, word) {
                    return Err(Unfinished::NO_CLAIM);
                }
                (ClaimIndex::OWNER, owner, reach() == 0)
            }
            Mode::Shared => {
                let last = last_seat::get();
                let seat = self.words.seats.get(last);
                let seat = seat.filter(|_| (last as u64) < reach() & REACH);
                let Some(seat) = seat.filter(|seat| try_claim(&seat.claim, 0, word)) else {
                    return Err(Unfinished::NO_CLAIM);
                };
                let covered = (last as u64 + 1..=REACH).contains(&reach());
                (ClaimIndex(last as u32), &seat.claim, covered && unowned())
            }
            Mode::Permits(count) => {
                let first = self.words.seats.first().filter(|_| reach() == 1);
                let Some(seat) = first.filter(|seat| try_claim(&seat.claim, 0, word)) else {
                    return Err(Unfinished::NO_CLAIM);
                };
                let alone = reach() == 1 && unowned() && count <= self.width();
                (ClaimIndex(0), &seat.claim, alone)
            }
        };
        if !alone {
            return Err(Unfinished(index));
        }
        let turn = mark_confirmed(claim, word, request.timed);
        Ok((Grant { word, index }, claim, turn))
    }

    /// Returns the claim that the unfinished attempt made for the same request. If it made none,
    /// claims a free seat.
    #[inline(always)]
    pub(crate) fn resume_claim(
        &self,
        Unfinished(index): Unfinished,
        me: Identity,
        mode: Mode,
    ) -> Option<Tentative> {
        match index {
            ClaimIndex::NONE if mode == Mode::Exclusive => return None,
            ClaimIndex::NONE => return self.claim_seat(me, mode),
            ClaimIndex::OWNER => {}
            ClaimIndex(seat) => self.cover(seat as usize),
        }
        let word = word_for(me, mode);
        Some(Tentative { word, index })
    }
}

//! Turns named by a number, for languages in which nothing stops a second release.
//!
//! A number is `count:45 | one:1 | untagged:1 | index:17`: a claim's count of turns, whether a
//! tagged turn has a permit, and which claim, as 1 for the owner and 2 up for the seats. So the
//! shared words alone say whether a number is still valid. Ending a turn takes a compare-and-swap
//! on a word that holds the count, so of several racing releases one wins, and none can end a later
//! turn.
//!
//! - A turn of at most one permit and no slots *tags* its word with the low 30 bits of the count, and
//!   the compare-and-swap is the release itself.
//! - Any other turn has no spare bits for a tag, or must free its slots first. Its release makes an
//!   extra compare-and-swap, on [`Claim::turns`].

use taketurns_core::seam::Ordering::{Relaxed, Release, SeqCst};

use super::Room;
use super::claim::{ClaimIndex, Grant, PERMITS, RECOVERED, SLOTTED, TAGGED, TENTATIVE, permits_in};
use super::fast::Unfinished;
use crate::format::gate::Claim;
use crate::format::identity::Identity;
use crate::format::request::Request;

const UNTAGGED: u64 = 1 << 17;
const ONE_SHIFT: u32 = 18;
pub(crate) const COUNT_SHIFT: u32 = 19;
/// What the release of an untagged turn adds to the count. With the grant's 1 it makes an odd step,
/// so the count still meets the multiples at which the reach is trimmed.
const SPENT: u64 = 2;

/// A turn of this process, as it was when it was read.
struct NumberedTurn {
    index: ClaimIndex,
    claim: &'static Claim,
    word: u64,
    turn: u64,
}

/// `permits` is `None` for an untagged turn.
#[inline(always)]
fn number_of(index: ClaimIndex, permits: Option<u64>, turn: u64) -> u64 {
    let size = permits.map_or(UNTAGGED, |permits| permits << ONE_SHIFT);
    (turn << COUNT_SHIFT) | size | u64::from(index.0.wrapping_add(2))
}

/// The word of the tagged turn `number`, if it is not recovered.
#[inline(always)]
fn tagged(holder: Identity, number: u64) -> u64 {
    holder.word() | TAGGED | ((number >> ONE_SHIFT) & PERMITS)
}

/// Returns the number of a turn that has just been confirmed, and tags its word if it can.
#[inline(always)]
fn name(grant: Grant, claim: &Claim, turn: u64) -> u64 {
    let permits = Some(grant.word & PERMITS).filter(|&permits| permits <= 1);
    let number = number_of(grant.index, permits, turn);
    if permits.is_some() {
        let kept = if grant.is_exclusive() { RECOVERED } else { 0 };
        let word = tagged(grant.holder(), number) | (grant.word & kept);
        // Release: as in `mark_confirmed`. To other processes the tagged word means the same as the
        // one that it replaces.
        // Killed after this line: a dead holder like any other.
        claim.word.store(word, Release);
    }
    number
}

impl Room {
    /// The number of a turn of this process. It replaces the grant.
    pub(crate) fn number(&self, grant: Grant) -> u64 {
        let claim = self.claim_at(grant.index);
        // Relaxed: nobody else writes it during this turn.
        let turn = claim.turns.load(Relaxed);
        match grant.word & SLOTTED {
            0 => name(grant, claim, turn),
            _ => number_of(grant.index, None, turn),
        }
    }

    /// As [`Self::claim_uncontended`], giving a number. It makes no call and cannot panic.
    #[inline(always)]
    pub(crate) fn claim_numbered(&self, me: Identity, request: Request) -> Result<u64, Unfinished> {
        let (grant, claim, turn) = self.claim_and_count(me, request)?;
        Ok(name(grant, claim, turn))
    }

    /// The usual case of [`Self::release_number`], with no call and no panic. If it returns false,
    /// the caller must try that. It computes the expected word from the number, which is faster
    /// than loading it.
    #[inline(always)]
    pub(crate) fn release_tagged(&self, number: u64, me: Identity) -> bool {
        // An untagged number gives an index beyond every seat, so it fails below.
        let index = ClaimIndex((number as u32 % (1 << ONE_SHIFT)).wrapping_sub(2));
        let word = tagged(me, number);
        self.claim_in_reach(index).is_some_and(|claim| {
            // Relaxed: whoever has the number has seen its count stored, and the tag decides races.
            let count = claim.turns.load(Relaxed) << COUNT_SHIFT;
            // Killed after this line, and publishing: as in `NumberedTurn::end`.
            (number ^ count) >> COUNT_SHIFT == 0
                && claim.word.compare_exchange(word, 0, SeqCst, SeqCst).is_ok()
        })
    }

    /// Frees the claim of the turn `number`, and says whether `me` held it.
    pub(crate) fn release_number(&self, number: u64, me: Identity) -> bool {
        self.held(number, me).is_some_and(|held| held.end(self, 0))
    }

    /// The claim at `index`, if a turn can be there. Other seats may have no storage.
    #[inline(always)]
    fn claim_in_reach(&self, index: ClaimIndex) -> Option<&'static Claim> {
        if index == ClaimIndex::OWNER {
            return Some(self.words.owner());
        }
        let seats: &'static [_] = self.words.seats;
        Some(&seats.get(..self.reach())?.get(index.0 as usize)?.claim)
    }

    /// The turn of `me` that `number` names, if any. The number is untrusted, and may be anything.
    #[inline]
    fn held(&self, number: u64, me: Identity) -> Option<NumberedTurn> {
        let index = ClaimIndex(((number % UNTAGGED) as u32).wrapping_sub(2));
        self.held_at(index, me)
            .filter(|held| number_of(index, held.tagged_permits(), held.turn) == number)
    }

    #[inline]
    fn held_at(&self, index: ClaimIndex, me: Identity) -> Option<NumberedTurn> {
        let claim = self.claim_in_reach(index)?;
        // The word first: a later turn raises the count before it confirms its word.
        let word = claim.word.load(SeqCst);
        let turn = claim.turns.load(SeqCst);
        let holder = Identity::of(word);
        let mine = holder == me && holder != Identity::NOBODY && word & TENTATIVE == 0;
        mine.then_some(NumberedTurn {
            index,
            claim,
            word,
            turn,
        })
    }

    pub(crate) fn holds_number(&self, number: u64, me: Identity) -> bool {
        self.held(number, me).is_some()
    }

    /// Clears `RECOVERED` if `number` is an exclusive turn, and says whether it is.
    pub(crate) fn repair_number(&self, number: u64, me: Identity) -> bool {
        while let Some(held) = self
            .held(number, me)
            .filter(|held| held.index == ClaimIndex::OWNER)
        {
            let (owner, repaired) = (&held.claim.word, held.word & !RECOVERED);
            // Killed after this line: a dead holder, and reclaiming its turn sets the bit again.
            let swapped = owner.compare_exchange(held.word, repaired, SeqCst, SeqCst);
            if swapped.is_ok() {
                return true;
            }
        }
        false
    }

    /// As [`Self::release_number`], but an exclusive turn leaves the gate recovered.
    pub(crate) fn abandon_number(&self, number: u64, me: Identity) -> bool {
        self.held(number, me)
            .is_some_and(|held| held.end(self, RECOVERED))
    }

    /// Abandons every turn of `me`, and says whether there was one.
    pub(crate) fn abandon_all(&self, me: Identity) -> bool {
        let all = (0..self.reach() as u32)
            .map(ClaimIndex)
            .chain([ClaimIndex::OWNER]);
        let held = all.filter_map(|index| self.held_at(index, me));
        held.filter(|held| held.end(self, RECOVERED)).count() > 0
    }
}

impl NumberedTurn {
    /// Its permits, or `None` if it is an untagged turn with permits.
    #[inline]
    fn tagged_permits(&self) -> Option<u64> {
        (self.word & TAGGED != 0 || self.word & PERMITS == 0).then(|| permits_in(self.word))
    }

    /// Frees the claim unless another thread does. The owner word is left with `mark` set.
    ///
    /// The write that frees it publishes the guarded data, as in [`Room::release`].
    fn end(&self, room: &Room, mark: u64) -> bool {
        let Claim { word, turns, .. } = self.claim;
        if self.tagged_permits().is_none() {
            let spent = self.turn.wrapping_add(SPENT);
            // Killed after this line: a dead holder like any other.
            if turns
                .compare_exchange(self.turn, spent, SeqCst, SeqCst)
                .is_err()
            {
                return false;
            }
            // The word does not say whether it has slots. It can have some only if this handle has
            // ever taken slots.
            if room.slots_reserved.load(Relaxed) {
                room.free_slots(Grant {
                    word: self.word | SLOTTED,
                    index: self.index,
                });
            }
            // Killed after this line: as below.
            word.store(0, SeqCst);
            return true;
        }
        let mark = if self.index == ClaimIndex::OWNER {
            mark
        } else {
            0
        };
        // A repair by another thread changes the word without ending the turn.
        let free = |now| ((now ^ self.word) & !RECOVERED == 0).then_some((now & RECOVERED) | mark);
        // Killed after this line: the room is free and the front still sleeps, until its timer (I7).
        word.fetch_update(SeqCst, SeqCst, free).is_ok()
    }
}

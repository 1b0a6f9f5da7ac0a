//! One claim: the bits of its word, the two writes that make it a turn, and the types that show
//! that each write was made.

use std::sync::atomic::compiler_fence;

use taketurns_core::seam::Ordering::{Relaxed, Release, SeqCst};

use crate::format::gate::Claim;
use crate::format::identity::Identity;
use crate::format::request::Mode;
use crate::sys;

pub(super) const PERMITS: u64 = (1 << 31) - 1;
pub(super) const TENTATIVE: u64 = 1 << 31;
pub(super) const RECOVERED: u64 = 1 << 32;
/// In a [`Grant`] only: it is one of several that share the seat. See `parts`.
pub(super) const PART: u64 = 1 << 31;
/// In a [`Grant`] only: the turn may have slots.
pub(super) const SLOTTED: u64 = 1 << 33;
/// In the file only: all but the lowest of the permit bits hold a tag. See `numbered`.
pub(super) const TAGGED: u64 = 1 << 33;

/// Which claim: a seat's index, or the owner.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[repr(transparent)]
pub(super) struct ClaimIndex(pub(super) u32);

impl ClaimIndex {
    pub(super) const OWNER: Self = Self(u32::MAX);
    pub(super) const NONE: Self = Self(u32::MAX - 1);
}

/// Proof of a tentative claim of this process. It keeps others out until it is confirmed or freed.
#[must_use]
pub(crate) struct Tentative {
    /// The word that confirms it.
    pub(super) word: u64,
    pub(super) index: ClaimIndex,
}

/// Proof of a confirmed claim.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Grant {
    /// The claim's word, with the `RECOVERED` bit that the owner word had at the grant.
    pub(super) word: u64,
    pub(super) index: ClaimIndex,
}

impl Grant {
    #[inline]
    pub(crate) fn is_exclusive(&self) -> bool {
        self.index == ClaimIndex::OWNER
    }

    pub(crate) fn mode(&self) -> Mode {
        mode_of(self.index, self.word)
    }

    #[inline]
    pub(crate) fn holder(&self) -> Identity {
        Identity::of(self.word)
    }

    #[inline]
    pub(crate) fn recovered(&self) -> bool {
        self.word & RECOVERED != 0
    }

    /// Makes the release of an exclusive turn leave the gate recovered.
    #[inline]
    pub(crate) fn abandon(&mut self) {
        self.word |= RECOVERED;
    }

    /// Moves the turn into the result. Releasing what is left does nothing.
    pub(crate) fn take(&mut self) -> Self {
        let moved = *self;
        (self.index, self.word) = (ClaimIndex::NONE, SLOTTED);
        moved
    }

    /// The same exclusive grant, in a form that lets the compiler drop the other cases.
    #[inline(always)]
    pub(crate) fn known_exclusive(self) -> Self {
        debug_assert!(self.is_exclusive());
        let index = ClaimIndex::OWNER;
        Self { index, ..self }
    }
}

/// Anybody's claim, as it was when it was read.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Observed {
    pub(super) index: ClaimIndex,
    pub(super) word: u64,
}

impl Observed {
    pub(crate) fn identity(self) -> Identity {
        Identity::of(self.word)
    }

    pub(crate) fn is_free(self) -> bool {
        self.word == 0 || (self.index, self.word) == (ClaimIndex::OWNER, RECOVERED)
    }
}

#[inline]
pub(super) fn word_for(me: Identity, mode: Mode) -> u64 {
    match mode {
        Mode::Permits(count) => me.word() | (u64::from(count) & PERMITS),
        Mode::Exclusive | Mode::Shared => me.word(),
    }
}

/// How many permits a seat's word holds.
#[inline]
pub(super) fn permits_in(word: u64) -> u64 {
    word & if word & TAGGED == 0 { PERMITS } else { 1 }
}

pub(super) fn mode_of(index: ClaimIndex, word: u64) -> Mode {
    match (index, (word & PERMITS) as u32) {
        (ClaimIndex::OWNER, _) => Mode::Exclusive,
        (_, 0) => Mode::Shared,
        (_, count) => Mode::Permits(count),
    }
}

/// Writes `word`, marked tentative, if the claim holds `free`.
#[inline(always)]
pub(super) fn try_claim(claim: &Claim, free: u64, word: u64) -> bool {
    // Killed after this line: a tentative claim, which is reclaimed (I1) and counts as no death.
    claim
        .word
        .compare_exchange(free, word | TENTATIVE, SeqCst, SeqCst)
        .is_ok()
}

/// Makes a tentative claim a turn, and returns how many turns it has now had. The caller keeps I3.
#[inline(always)]
pub(super) fn mark_confirmed(claim: &Claim, word: u64, timed: bool) -> u64 {
    // Relaxed: by I2 nobody else writes these, and the store below publishes them.
    let turn = claim.turns.load(Relaxed).wrapping_add(1);
    claim.turns.store(turn, Relaxed);
    if timed {
        claim.since.store(sys::wall_clock_ms(), Relaxed);
        claim.timed_turn.store(turn, Relaxed);
    }
    // Release: pairs with the loads in `Room::holding`. Others need not see it at once, since a
    // tentative claim keeps them out just as well.
    // Killed after this line: a dead holder, which is reclaimed (I1), counted and reported.
    claim.word.store(word, Release);
    // A kill is a signal: the holder's writes must not be moved ahead of the confirmation.
    compiler_fence(SeqCst);
    turn
}

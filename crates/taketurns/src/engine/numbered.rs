//! Turns named by a number, for languages in which nothing stops a second release.
//!
//! A number is `count:45 | one:1 | many:1 | spot:17`: a spot's count of turns, whether the turn has
//! one permit or more, and the spot, as 1 for the owner and 2 up for the seats. So the shared words
//! alone say whether it is still good. Ending a turn takes a compare-and-swap on a word that holds
//! the count, so of several racing releases one wins, and none can end a later turn.
//!
//! - A turn of at most one permit *tags* its word with the low 30 bits of the count, and the
//!   compare-and-swap is the release itself.
//! - Any other has no bits to spare, and pays for a second one, on [`Claim::turns`].

use taketurns_core::seam::Ordering::{Relaxed, Release, SeqCst};

use super::Engine;
use super::room::{Grant, PERMITS, RECOVERED, Spot, TAGGED, TENTATIVE, permits_in};
use crate::format::gate::Claim;
use crate::format::identity::Identity;
use crate::format::request::Request;

const MANY: u64 = 1 << 17;
const ONE_SHIFT: u32 = 18;
pub(crate) const COUNT_SHIFT: u32 = 19;
/// What the release of an untagged turn adds to the count. With the grant's 1 it makes an odd step,
/// so the count still meets the multiples at which the reach is trimmed.
const SPENT: u64 = 2;

/// An acquisition that may have claimed a spot, and must be finished.
#[must_use]
#[repr(transparent)]
pub struct Unfinished(u32);

/// How far a release has come.
#[derive(Clone, Copy, PartialEq, Eq)]
#[must_use]
#[repr(u8)]
pub enum Ending {
    /// The turn has ended.
    Done,
    /// The turn has ended, and somebody waits who has not been told.
    Awaited,
    /// Nothing has happened yet.
    Undecided,
}

/// A turn of this process, as it was at one look.
struct Held {
    spot: Spot,
    claim: &'static Claim,
    word: u64,
    turn: u64,
}

#[inline(always)]
fn number_of(spot: Spot, permits: u64, turn: u64) -> u64 {
    let size = match permits {
        0 | 1 => permits << ONE_SHIFT,
        _ => MANY,
    };
    (turn << COUNT_SHIFT) | size | u64::from(spot.0.wrapping_add(2))
}

/// The word of the tagged turn `number`, if it is not recovered.
#[inline(always)]
fn tagged(holder: Identity, number: u64) -> u64 {
    holder.word() | TAGGED | ((number >> ONE_SHIFT) & PERMITS)
}

/// Names a turn that has just been confirmed, and tags it if it can.
#[inline(always)]
fn name(grant: Grant, claim: &Claim, turn: u64) -> u64 {
    let permits = grant.word & PERMITS;
    let number = number_of(grant.spot, permits, turn);
    if permits <= 1 {
        let kept = if grant.is_exclusive() { RECOVERED } else { 0 };
        let word = tagged(Identity::of(grant.word), number) | (grant.word & kept);
        // Release: as the confirmation that it replaces, which meant the same to everybody else.
        // Killed after this line: a dead holder like any other.
        claim.word.store(word, Release);
    }
    number
}

impl Engine {
    /// The number of a turn of this process that has no slots. It replaces the grant.
    pub(crate) fn number(&self, grant: Grant) -> u64 {
        let claim = self.claim_at(grant.spot);
        // Relaxed: nobody else writes it during this turn.
        name(grant, claim, claim.turns.load(Relaxed))
    }

    /// The start of [`Self::try_fast_path`], with no call and no panic.
    #[inline(always)]
    pub(crate) fn begin_fast_path(&self, request: Request) -> Result<u64, Unfinished> {
        let me = self.may_dash(request).ok_or(Unfinished(Spot::OUTSIDE.0))?;
        match self.dash_alone(me, request) {
            Ok((grant, claim, turn)) => Ok(name(grant, claim, turn)),
            Err(spot) => Err(Unfinished(spot.0)),
        }
    }

    /// The rest of it, for the same request.
    pub(crate) fn finish_fast_path(&self, request: Request, begun: Unfinished) -> Option<u64> {
        let spot = Spot(begun.0);
        let me = match spot {
            Spot::OUTSIDE => self.may_dash(request)?,
            _ => self.me(),
        };
        Some(self.number(self.finish_dash(spot, me, request)?))
    }

    /// The usual case of a release, with no call and no panic. Foreseeing the word is faster than
    /// reading it.
    #[inline(always)]
    pub(crate) fn begin_release(&self, number: u64) -> Ending {
        // With `many` it lies out of reach.
        let spot = Spot((number as u32 % (1 << ONE_SHIFT)).wrapping_sub(2));
        let word = tagged(self.me(), number);
        let ended = self.claim_in_reach(spot).is_some_and(|claim| {
            // Relaxed: whoever has the number has seen its count stored, and the tag decides races.
            let count = claim.turns.load(Relaxed) << COUNT_SHIFT;
            // Killed after this line, and publishing: as in `Held::end`.
            (number ^ count) >> COUNT_SHIFT == 0
                && claim.word.compare_exchange(word, 0, SeqCst, SeqCst).is_ok()
        });
        match ended {
            true if self.has_waiters() => Ending::Awaited,
            true => Ending::Done,
            false => Ending::Undecided,
        }
    }

    /// The rest of a release. Says whether `number` was held.
    pub(crate) fn finish_release(&self, number: u64, begun: Ending) -> bool {
        let ended = begun != Ending::Undecided || self.held(number).is_some_and(|it| it.end(0));
        if ended && self.has_waiters() {
            self.make_way();
        }
        ended
    }

    /// The claim at `spot`, if a turn can be there. Other seats may have no storage.
    #[inline(always)]
    fn claim_in_reach(&self, spot: Spot) -> Option<&'static Claim> {
        if spot == Spot::OWNER {
            return Some(&self.head.owner);
        }
        let seats: &'static [_] = self.seats;
        Some(&seats.get(..self.reach())?.get(spot.0 as usize)?.claim)
    }

    /// The turn that `number`, which may be anything, names.
    #[inline]
    fn held(&self, number: u64) -> Option<Held> {
        let spot = Spot(((number % MANY) as u32).wrapping_sub(2));
        self.held_at(spot)
            .filter(|it| number_of(spot, permits_in(it.word), it.turn) == number)
    }

    #[inline]
    fn held_at(&self, spot: Spot) -> Option<Held> {
        let claim = self.claim_in_reach(spot)?;
        // The word first: a later turn raises the count before it confirms its word.
        let word = claim.word.load(SeqCst);
        let turn = claim.turns.load(SeqCst);
        let holder = Identity::of(word);
        let mine = holder == self.me() && holder != Identity::NOBODY && word & TENTATIVE == 0;
        mine.then_some(Held {
            spot,
            claim,
            word,
            turn,
        })
    }

    /// Whether the turn `number` is recovered, if it is held.
    ///
    /// Only an exclusive holder or its burial changes the bit, so it stands still for any turn.
    pub(crate) fn number_recovered(&self, number: u64) -> Option<bool> {
        self.held(number).map(|_| self.is_recovered())
    }

    /// Clears `RECOVERED` if `number` is an exclusive turn, and says whether it is.
    pub(crate) fn repair_number(&self, number: u64) -> bool {
        while let Some(held) = self.held(number).filter(|it| it.spot == Spot::OWNER) {
            let (owner, repaired) = (&held.claim.word, held.word & !RECOVERED);
            // Killed after this line: still a dead holder, whose burial sets the bit again.
            let swapped = owner.compare_exchange(held.word, repaired, SeqCst, SeqCst);
            if swapped.is_ok() {
                return true;
            }
        }
        false
    }

    /// Abandons the turn `number`, if it is held.
    pub(crate) fn abandon_number(&self, number: u64) {
        if self.held(number).is_some_and(|held| held.end(RECOVERED)) {
            self.hand_over();
        }
    }

    /// Abandons every turn that this process holds through this engine.
    pub(crate) fn abandon_all(&self) {
        let spots = (0..self.reach() as u32).map(Spot).chain([Spot::OWNER]);
        let held = spots.filter_map(|spot| self.held_at(spot));
        if held.filter(|held| held.end(RECOVERED)).count() > 0 {
            self.hand_over();
        }
    }
}

impl Held {
    /// Frees the spot unless another thread does. The owner word is left with `mark` set.
    ///
    /// The write that frees it publishes the guarded data, as in [`Engine::release`].
    fn end(&self, mark: u64) -> bool {
        let Claim { word, turns, .. } = self.claim;
        if permits_in(self.word) > 1 {
            let spent = self.turn.wrapping_add(SPENT);
            // Killed after this line: a dead holder like any other.
            let won = turns.compare_exchange(self.turn, spent, SeqCst, SeqCst);
            // Killed after this line: as below.
            return won.map(|_| word.store(0, SeqCst)).is_ok();
        }
        let mark = if self.spot == Spot::OWNER { mark } else { 0 };
        // A repair by another thread changes the word without ending the turn.
        let free = |now| ((now ^ self.word) & !RECOVERED == 0).then_some((now & RECOVERED) | mark);
        // Killed after this line: the room is free and the front still sleeps, until its timer.
        word.fetch_update(SeqCst, SeqCst, free).is_ok()
    }
}

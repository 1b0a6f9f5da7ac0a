//! Turns named by a number, for languages in which nothing stops a second release.
//!
//! A number names a spot and that spot's count of turns, so the shared words alone say whether it
//! is still good. Ending a turn starts with one compare-and-swap on a word that holds the count,
//! so of any number of racing releases one wins, and none can end a later turn.
//!
//! - The owner word has no permits, so their 31 bits take the low bits of the count, and the
//!   compare-and-swap is the release itself.
//! - A seat's word has no bits to spare, so there it is on [`Claim::turns`].

use taketurns_core::seam::Ordering::{Relaxed, Release, SeqCst};

use super::Engine;
use super::room::{Grant, PERMITS, RECOVERED, Spot, TENTATIVE};
use crate::identity::Identity;
use crate::state::Claim;

/// A number is `count:47 | spot:17`. The spot is 1 for the owner and 2 up for the seats.
pub(crate) const SPOT_BITS: u32 = 17;
/// What a release adds to a seat's count. With the grant's 1 it makes an odd step, so the count
/// still meets the multiples at which the reach is trimmed.
const SPENT: u64 = 2;

#[inline(always)]
fn spot_of(number: u64) -> Spot {
    Spot((number as u32 % (1 << SPOT_BITS)).wrapping_sub(2))
}

/// Whether `number` was made when its spot had counted `turn` turns.
#[inline(always)]
fn counts(number: u64, turn: u64) -> bool {
    (number ^ (turn << SPOT_BITS)) >> SPOT_BITS == 0
}

/// A turn of this process, as it was at one look.
struct Held {
    spot: Spot,
    claim: &'static Claim,
    word: u64,
    turn: u64,
}

impl Engine {
    /// The number of a turn of this process that has no slots. It replaces the grant.
    #[inline(always)]
    pub(crate) fn number(&self, grant: Grant) -> u64 {
        debug_assert!(self.is_mine(&grant));
        let claim = self.claim_at(grant.spot);
        // Relaxed: nobody else writes it during this turn.
        let turn = claim.turns.load(Relaxed);
        if grant.is_exclusive() {
            // Release: as the confirmation that it replaces. Nobody else reads the new bits.
            // Killed after this line: a dead holder like any other.
            claim.word.store(grant.word | (turn & PERMITS), Release);
        }
        (turn << SPOT_BITS) | u64::from(grant.spot.0.wrapping_add(2))
    }

    /// The turn that `number`, which may be anything, names.
    #[inline(always)]
    fn held(&self, number: u64) -> Option<Held> {
        let spot = spot_of(number);
        // Seats past the capacity have no storage.
        if spot != Spot::OWNER && spot.0 as usize >= self.capacity() {
            return None;
        }
        self.held_at(spot).filter(|held| counts(number, held.turn))
    }

    #[inline(always)]
    fn held_at(&self, spot: Spot) -> Option<Held> {
        let claim = self.claim_at(spot);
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

    /// Ends the turn `number`, and says whether there was one. If somebody waits, the result of
    /// `slowly` is kept while they are rung.
    #[inline(always)]
    pub(crate) fn release_number<G>(&self, number: u64, slowly: impl FnOnce() -> G) -> bool {
        let ended = if spot_of(number) == Spot::OWNER {
            self.end_plain_owner(number) || self.end_carefully(number)
        } else {
            self.held(number).is_some_and(|held| held.end(0))
        };
        if ended && self.has_waiters() {
            self.ring_front(slowly);
        }
        ended
    }

    /// The usual case of [`Held::end`], with the word foreseen instead of read, which is faster.
    #[inline(always)]
    fn end_plain_owner(&self, number: u64) -> bool {
        let (Claim { word, turns, .. }, me) = (&self.head.owner, self.me());
        let held = me.word() | ((number >> SPOT_BITS) & PERMITS);
        me != Identity::NOBODY
            && counts(number, turns.load(Relaxed))
            && word.compare_exchange(held, 0, SeqCst, SeqCst).is_ok()
    }

    #[cold]
    #[inline(never)]
    fn end_carefully(&self, number: u64) -> bool {
        self.held(number).is_some_and(|held| held.end(0))
    }

    #[cold]
    #[inline(never)]
    fn ring_front<G>(&self, slowly: impl FnOnce() -> G) {
        let _guard = slowly();
        self.make_way();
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
        let spots = (0..self.capacity() as u32).map(Spot).chain([Spot::OWNER]);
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
    #[inline(always)]
    fn end(&self, mark: u64) -> bool {
        let Claim { word, turns, .. } = self.claim;
        if self.spot == Spot::OWNER {
            // Killed after this line: the room is free and the front still sleeps, until its timer.
            let free = |now: u64| (now & RECOVERED) | mark;
            // A repair by another thread changes the word without ending the turn.
            let same = |now| (now ^ self.word) & !RECOVERED == 0;
            let swap = |from| word.compare_exchange(from, free(from), SeqCst, SeqCst);
            return swap(self.word)
                .or_else(|now| if same(now) { swap(now) } else { Err(now) })
                .is_ok();
        }
        let spent = self.turn.wrapping_add(SPENT);
        // Killed after this line: a dead holder like any other.
        let won = turns.compare_exchange(self.turn, spent, SeqCst, SeqCst);
        if won.is_ok() {
            // Killed after this line: as for the owner word.
            word.store(0, SeqCst);
        }
        won.is_ok()
    }
}

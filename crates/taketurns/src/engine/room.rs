//! The room: who holds a turn. Exclusion rests on this module alone.
//!
//! A turn is claimed by one compare-and-swap, on the owner word or on a seat. The claimant then
//! looks at the other words, and either confirms or backs out. Of two claimants at least one sees
//! the other, so they cannot both confirm against each other.
//!
//! Invariant 2: a word that bears a live identity is written by that identity only.
//! Invariant 3, kept by `reach`, lets a look stop short of the last seat.

use std::sync::atomic::compiler_fence;

use taketurns_core::seam::Ordering::{Relaxed, Release, SeqCst};

use super::{Engine, linger};
use crate::error::{ErrorKind, Result};
use crate::format::gate::Claim;
use crate::format::identity::Identity;
use crate::format::request::{Mode, Request};
use crate::format::table::{self, Table};
use crate::sys;

pub(super) const PERMITS: u64 = (1 << 31) - 1;
pub(super) const TENTATIVE: u64 = 1 << 31;
pub(super) const RECOVERED: u64 = 1 << 32;
/// In a [`Grant`] only: the turn may have slots.
pub(super) const SLOTTED: u64 = 1 << 33;
/// In a shared word only: all but the lowest of the permit bits hold a tag. See [`super::numbered`].
pub(super) const TAGGED: u64 = 1 << 33;

/// Slots that stay out of reach for this many claims in a row are damage, not bad luck.
const SLOT_ATTEMPTS: usize = 1000;

/// A seat's index, or the owner word.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(crate) struct Spot(pub(super) u32);

impl Spot {
    pub(super) const OWNER: Self = Self(u32::MAX);
    /// Stands for no claim at all.
    pub(super) const OUTSIDE: Self = Self(u32::MAX - 1);
}

/// Proof of a confirmed claim.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Grant {
    /// The claim's word, with the `RECOVERED` bit that the owner word had at the grant.
    pub(super) word: u64,
    pub(super) spot: Spot,
}

impl Grant {
    #[inline]
    pub(crate) fn is_exclusive(&self) -> bool {
        self.spot == Spot::OWNER
    }

    pub(crate) fn mode(&self) -> Mode {
        mode_of(self.spot, self.word)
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
        (self.spot, self.word) = (Spot::OUTSIDE, SLOTTED);
        moved
    }
}

/// How many permits a seat's word holds.
#[inline]
pub(super) fn permits_in(word: u64) -> u64 {
    word & if word & TAGGED == 0 { PERMITS } else { 1 }
}

pub(super) fn mode_of(spot: Spot, word: u64) -> Mode {
    match (spot, (word & PERMITS) as u32) {
        (Spot::OWNER, _) => Mode::Exclusive,
        (_, 0) => Mode::Shared,
        (_, count) => Mode::Permits(count),
    }
}

/// What keeps a request out.
#[derive(Clone, Copy, Debug)]
pub(super) enum Obstacle {
    /// Confirmed holders, or the width.
    Held,
    /// Only claims that may yet back out, such as this one.
    Unsettled(Spot, u64),
    /// Nothing that will last.
    Fleeting,
    /// The permits fit, but others were taking and freeing slots faster than these were found.
    NoSlots,
}

/// What a look at the room found, when it had space.
pub(super) struct Space {
    recovered: u64,
    pub(super) width: u32,
    /// One past the last seat that is taken, if all were looked at.
    top: usize,
    reach: usize,
}

impl Engine {
    #[inline]
    pub(super) fn claim_at(&self, spot: Spot) -> &'static Claim {
        match spot {
            Spot::OWNER => &self.head.owner,
            Spot(seat) => &self.seats[seat as usize].claim,
        }
    }

    /// Looks whether `mode` fits beside every claim but `mine`, as far as `counts` accepts them.
    #[inline(always)]
    pub(super) fn look(
        &self,
        mode: Mode,
        mine: Spot,
        mut counts: impl FnMut(Spot, u64) -> bool,
    ) -> Result<Space, Obstacle> {
        let mut unsettled = None;
        let mut space = Space {
            recovered: 0,
            width: 0,
            top: 0,
            reach: 0,
        };
        if mine != Spot::OWNER {
            let owner = self.head.owner.word.load(SeqCst);
            space.recovered = owner & RECOVERED;
            if owner & !RECOVERED != 0 && counts(Spot::OWNER, owner) {
                return Err(match owner & TENTATIVE {
                    0 => Obstacle::Held,
                    _ => Obstacle::Unsettled(Spot::OWNER, owner),
                });
            }
        }
        // How much the seats of others may weigh.
        let allowed = match mode {
            Mode::Shared => return Ok(space),
            Mode::Exclusive => 0,
            Mode::Permits(count) => {
                space.width = self.width();
                u64::from(space.width.checked_sub(count).ok_or(Obstacle::Held)?)
            }
        };
        let (mut held, mut claimed) = (0, 0);
        space.reach = self.reach();
        for (index, seat) in self.seats[..space.reach].iter().enumerate() {
            let (spot, word) = (Spot(index as u32), seat.claim.word.load(SeqCst));
            if word == 0 {
                continue;
            }
            space.top = index + 1;
            let weight = if mode == Mode::Exclusive {
                1
            } else {
                permits_in(word)
            };
            if spot == mine || weight == 0 || !counts(spot, word) {
                continue;
            }
            claimed += weight;
            if word & TENTATIVE != 0 {
                unsettled = Some(Obstacle::Unsettled(spot, word));
                continue;
            }
            held += weight;
            if held > allowed {
                return Err(Obstacle::Held);
            }
        }
        match unsettled {
            Some(obstacle) if claimed > allowed => Err(obstacle),
            // Holders that left after a narrowing made no space under the old width.
            _ if mode != Mode::Exclusive && self.width() < space.width => Err(Obstacle::Fleeting),
            _ => Ok(space),
        }
    }

    /// Whether `mode` would fit now, taking every claim for alive.
    pub(super) fn admits(&self, mode: Mode) -> Result<(), Obstacle> {
        self.look(mode, Spot::OUTSIDE, |_, _| true).map(drop)
    }

    /// Enters if the room seems to have space; otherwise it disturbs nobody with a claim.
    pub(super) fn enter(&self, me: Identity, request: Request) -> Result<Result<Grant, Obstacle>> {
        for _ in 0..SLOT_ATTEMPTS {
            match self.enter_once(me, request)? {
                Err(Obstacle::NoSlots) => {}
                outcome => return Ok(outcome),
            }
        }
        Err(self.error(
            ErrorKind::Damaged,
            "it has slots that no turn accounts for; open it again",
        ))
    }

    fn enter_once(&self, me: Identity, request: Request) -> Result<Result<Grant, Obstacle>> {
        let recovered = match self.look(request.mode(), Spot::OUTSIDE, |_, _| true) {
            Ok(space) => space.recovered,
            Err(obstacle) => return Ok(Err(obstacle)),
        };
        let mut word = claim_word(me, request.mode());
        let spot = if request.mode() == Mode::Exclusive {
            word |= recovered;
            if !claim(&self.head.owner, recovered, word) {
                return Ok(Err(Obstacle::Fleeting));
            }
            Spot::OWNER
        } else {
            if request.slots {
                self.prepare_slots()?;
            }
            match table::take_entry(&Seats { engine: self, word })? {
                Some(seat) => Spot(seat as u32),
                None => {
                    return match self.admits(request.mode()) {
                        Ok(()) => Err(self.too_many("holders")),
                        Err(obstacle) => Ok(Err(obstacle)),
                    };
                }
            }
        };
        Ok(self.settle(spot, word, request))
    }

    /// Claims a free seat, tentatively, and brings it within reach.
    #[inline(always)]
    pub(super) fn take_seat(&self, word: u64) -> Option<usize> {
        let take = |index: usize| {
            let seat = &self.seats[index].claim;
            // Relaxed: only spares a compare-and-swap that would fail.
            seat.word.load(Relaxed) == 0 && claim(seat, 0, word)
        };
        // Permit holders read every seat anyway, so they keep the room small instead of apart.
        let sharer = word & PERMITS == 0;
        let last = if sharer { linger::last_seat() } else { 0 };
        let index = if last < self.reach() && take(last) {
            last
        } else {
            let index = (0..self.capacity()).find(|&index| take(index))?;
            if sharer {
                linger::remember_seat(index);
            }
            index
        };
        self.cover(index);
        Some(index)
    }

    /// Confirms the tentative claim at `spot`, or backs out of it.
    #[inline(always)]
    pub(super) fn settle(
        &self,
        spot: Spot,
        word: u64,
        request: Request,
    ) -> Result<Grant, Obstacle> {
        let mut grant = Grant { word, spot };
        let space = match self.look(request.mode(), spot, |_, _| true) {
            Ok(space) if !request.slots || self.take_slots(&mut grant, space.width) => space,
            Ok(_) => return Err(self.back_out(grant, Obstacle::NoSlots)),
            Err(obstacle) => return Err(self.back_out(grant, obstacle)),
        };
        let turn = confirm(self.claim_at(spot), word, request.timed);
        self.heal_reach(space.reach, space.top, turn);
        grant.word |= space.recovered;
        Ok(grant)
    }

    /// Turns an exclusive turn into a shared one, with no moment at which neither is held.
    ///
    /// After an error the turn is still exclusive. In a forked child it does nothing.
    pub(crate) fn downgrade(&self, grant: &mut Grant) -> Result<()> {
        debug_assert!(grant.is_exclusive());
        if !self.is_mine(grant) {
            return Ok(());
        }
        let word = self.me().word();
        let seat = table::take_entry(&Seats { engine: self, word })?;
        let spot = Spot(seat.ok_or_else(|| self.too_many("holders"))? as u32);
        // No need to look: holding the owner word, this is the only turn.
        // Killed after this line: two dead holders, of which the exclusive one is reported.
        confirm(self.claim_at(spot), word, false);
        self.release(*grant);
        grant.spot = spot;
        Ok(())
    }

    /// A tentative claim may have turned the front away, so this is a release like any other.
    #[cold]
    fn back_out(&self, grant: Grant, obstacle: Obstacle) -> Obstacle {
        self.release(grant);
        obstacle
    }

    /// Whether this process was granted the turn, rather than inheriting it through `fork`.
    #[inline]
    pub(crate) fn is_mine(&self, grant: &Grant) -> bool {
        Identity::of(grant.word) == self.me()
    }

    /// Ends a turn. In a forked child it does nothing.
    #[inline(always)]
    pub(crate) fn release(&self, grant: Grant) {
        // Anything but a plain turn of this process differs in a bit above the permits.
        if (grant.word ^ self.me().word()) > PERMITS {
            return self.release_carefully(grant);
        }
        self.vacate(grant.spot, 0);
    }

    #[cold]
    #[inline(never)]
    fn release_carefully(&self, grant: Grant) {
        if self.is_mine(&grant) && grant.spot != Spot::OUTSIDE {
            self.free_slots(grant);
            self.vacate(
                grant.spot,
                if grant.is_exclusive() {
                    grant.word & RECOVERED
                } else {
                    0
                },
            );
        }
    }

    #[inline(always)]
    fn vacate(&self, spot: Spot, free: u64) {
        // Publishes the guarded data to the next claimant's compare-and-swap or `look`.
        // Killed after this line: the room is free and the front still sleeps; its timer finds out.
        self.claim_at(spot).word.store(free, SeqCst);
        if self.has_waiters() {
            self.make_way();
        }
    }

    /// Clears `RECOVERED`. The grant must be exclusive, and this process's own.
    pub(crate) fn mark_repaired(&self, grant: &mut Grant) {
        debug_assert!(grant.is_exclusive() && self.is_mine(grant));
        grant.word &= !RECOVERED;
        // Killed after this line: still a dead holder, whose burial sets the bit again.
        self.head.owner.word.store(grant.word, SeqCst);
    }
}

/// Claims a spot that holds `free`, tentatively.
#[inline(always)]
pub(super) fn claim(spot: &Claim, free: u64, word: u64) -> bool {
    // Killed after this line: a tentative claim, which is buried as no death.
    spot.word
        .compare_exchange(free, word | TENTATIVE, SeqCst, SeqCst)
        .is_ok()
}

/// Makes a tentative claim a turn, and returns how many that makes at its spot.
#[inline(always)]
pub(super) fn confirm(claim: &Claim, word: u64, timed: bool) -> u64 {
    // Relaxed: by invariant 2 nobody else writes these, and the store below publishes them.
    let turn = claim.turns.load(Relaxed).wrapping_add(1);
    claim.turns.store(turn, Relaxed);
    if timed {
        claim.since.store(sys::wall_clock_ms(), Relaxed);
        claim.timed_turn.store(turn, Relaxed);
    }
    // Release: pairs with the loads in `survey`. Others need not see it at once, since a
    // tentative claim keeps them out just as well.
    // Killed after this line: a dead holder, which is buried, counted and reported.
    claim.word.store(word, Release);
    // A kill is a signal: the holder's writes must not be moved ahead of the confirmation.
    compiler_fence(SeqCst);
    turn
}

#[inline]
pub(super) fn claim_word(me: Identity, mode: Mode) -> u64 {
    match mode {
        Mode::Permits(count) => me.word() | (u64::from(count) & PERMITS),
        Mode::Exclusive | Mode::Shared => me.word(),
    }
}

struct Seats<'a> {
    engine: &'a Engine,
    word: u64,
}

impl Table for Seats<'_> {
    fn capacity(&self) -> usize {
        self.engine.capacity()
    }

    fn take_free(&self) -> Option<usize> {
        self.engine.take_seat(self.word)
    }

    fn reclaim(&self, index: usize) -> bool {
        let spot = Spot(index as u32);
        let word = self.engine.claim_at(spot).word.load(SeqCst);
        word == 0 || self.engine.bury_claim(spot, word)
    }

    fn grow(&self, from: usize) -> Result<bool> {
        self.engine.grow(from)
    }
}

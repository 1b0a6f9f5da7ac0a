//! Decides who may enter. Owns the owner word, the seats, the slots, the reach and the width.
//!
//! Upholds I2, I3 and I4, and exclusion rests on this folder alone. It knows nothing of the line or
//! of sleeping, so it wakes nobody: a method that frees a claim says so, and its caller keeps I6.
//!
//! A turn is claimed by one compare-and-swap, on the owner word or on a seat. The claimant then
//! checks the other claims, and either confirms its own or frees it.

mod claim;
mod fast;
#[cfg(not(loom))]
mod last_seat;
mod numbered;
mod parts;
mod reach;
mod slots;
mod status;
mod upgrade;
mod width;

use std::ops::Range;
use std::sync::atomic::{AtomicBool, AtomicUsize};

use taketurns_core::seam::Ordering::{Relaxed, SeqCst};

use super::capacity::Capacity;
use crate::error::Result;
use crate::format::gate::{Claim, Seat};
use crate::format::identity::Identity;
use crate::format::parts::RoomWords;
use crate::format::request::{Mode, Request};
use crate::host::Host;
use crate::tuning::{REMEMBERED_SEATS_FROM, TRIM_EVERY_TURNS};
// The model checks run all their users on one thread, so they bring their own.
#[cfg(loom)]
use crate::last_seat;
use claim::{
    ClaimIndex, PART, PERMITS, RECOVERED, TENTATIVE, mark_confirmed, permits_in, try_claim,
    word_for,
};

pub(crate) use claim::{Grant, Observed, Tentative};
pub use fast::Unfinished;
pub(crate) use numbered::COUNT_SHIFT;
pub(crate) use status::Holding;

pub(super) struct Room {
    words: RoomWords<'static>,
    capacity: Capacity,
    /// Process-local: whether the slots are known to have storage.
    slots_reserved: AtomicBool,
    /// Process-local hint: the seat that the next request for permits tries first.
    permit_seat: AtomicUsize,
}

/// What keeps a request out.
#[derive(Clone, Copy, Debug)]
pub(super) enum Obstacle {
    /// Confirmed holders, or the width.
    Held,
    /// Only claims that may yet be withdrawn, such as this one.
    Tentative(Observed),
    /// A change during the attempt. Another attempt may succeed at once.
    Raced,
    /// The permits fit, but others were taking and freeing slots faster than these were found.
    NoSlots,
    /// The request fits, but every seat of an embedded gate is taken.
    NoSeat,
}

/// What a check found, when the request fits.
#[derive(Default)]
pub(super) struct Space {
    recovered: u64,
    width: u32,
    /// One past the last seat that is taken, if all were read.
    top: usize,
    reach: usize,
}

impl Room {
    pub(super) fn new(words: RoomWords<'static>, capacity: Capacity) -> Self {
        Self {
            words,
            capacity,
            slots_reserved: false.into(),
            permit_seat: 0.into(),
        }
    }

    /// The address of the owner word, which is the gate's first.
    pub(super) fn address(&self) -> usize {
        std::ptr::from_ref(self.words.owner()).addr()
    }

    /// Gives storage to these seats.
    pub(super) fn reserve(&self, seats: Range<usize>, host: &Host) -> Result<()> {
        host.reserve(&self.words.seats[seats])
    }

    #[inline]
    fn claim_at(&self, index: ClaimIndex) -> &'static Claim {
        match index {
            ClaimIndex::OWNER => self.words.owner(),
            ClaimIndex(seat) => &self.words.seats[seat as usize].claim,
        }
    }

    /// Whether `mode` would fit now, assuming that every claimant is alive.
    pub(super) fn check(&self, mode: Mode) -> Result<Space, Obstacle> {
        self.check_counting(mode, |_| true)
    }

    /// Whether `mode` would fit beside the claims that `counts` accepts.
    pub(super) fn check_counting(
        &self,
        mode: Mode,
        counts: impl FnMut(Observed) -> bool,
    ) -> Result<Space, Obstacle> {
        self.check_others(mode, ClaimIndex::NONE, counts)
    }

    #[inline(always)]
    fn check_others(
        &self,
        mode: Mode,
        mine: ClaimIndex,
        mut counts: impl FnMut(Observed) -> bool,
    ) -> Result<Space, Obstacle> {
        let mut space = Space::default();
        if mine != ClaimIndex::OWNER {
            let owner = self.observe(ClaimIndex::OWNER);
            space.recovered = owner.word & RECOVERED;
            if !owner.is_free() && counts(owner) {
                return Err(match owner.word & TENTATIVE {
                    0 => Obstacle::Held,
                    _ => Obstacle::Tentative(owner),
                });
            }
        }
        // The most permits that others may hold. For an exclusive request, every seat counts as 1.
        let allowed = match mode {
            Mode::Shared => return Ok(space),
            Mode::Exclusive => 0,
            Mode::Permits(count) => {
                space.width = self.width();
                u64::from(space.width.checked_sub(count).ok_or(Obstacle::Held)?)
            }
        };
        let (mut held, mut claimed, mut tentative) = (0, 0, None);
        space.reach = self.reach();
        let mut seats = &self.words.seats[..space.reach];
        if mode != Mode::Exclusive && mine != ClaimIndex::NONE {
            // If all claims fit together, with this one among them (I4), there is no need to
            // examine each.
            let (top, permits) = sum_permits(seats);
            if permits <= space.width.into() {
                (space.top, seats) = (top, &[]);
            }
        }
        for (seat, at) in seats.iter().enumerate() {
            let (index, word) = (ClaimIndex(seat as u32), at.claim.word.load(SeqCst));
            if word == 0 {
                continue;
            }
            space.top = seat + 1;
            let weight = match mode {
                Mode::Exclusive => 1,
                _ => permits_in(word),
            };
            let other = Observed { index, word };
            if index == mine || weight == 0 || !counts(other) {
                continue;
            }
            claimed += weight;
            if word & TENTATIVE != 0 {
                tentative = Some(Obstacle::Tentative(other));
                continue;
            }
            held += weight;
            if held > allowed {
                return Err(Obstacle::Held);
            }
        }
        match tentative {
            Some(obstacle) if claimed > allowed => Err(obstacle),
            // The width was lowered during the scan, so the sum was compared with a stale limit.
            _ if mode != Mode::Exclusive && self.width() < space.width => Err(Obstacle::Raced),
            _ => Ok(space),
        }
    }

    /// Claims the owner word, if it is still as the check that found `space` saw it.
    pub(super) fn claim_owner(&self, me: Identity, space: &Space) -> Option<Tentative> {
        let (index, word) = (ClaimIndex::OWNER, me.word() | space.recovered);
        try_claim(self.words.owner(), space.recovered, word).then_some(Tentative { word, index })
    }

    /// Claims a free seat for a request that is not exclusive, and brings it within reach.
    #[inline(always)]
    pub(super) fn claim_seat(&self, me: Identity, mode: Mode) -> Option<Tentative> {
        let word = word_for(me, mode);
        let take = |seat: usize| {
            let claim = &self.words.seats[seat].claim;
            // Relaxed: only avoids a compare-and-swap that would fail.
            claim.word.load(Relaxed) == 0 && try_claim(claim, 0, word)
        };
        let sharer = word & PERMITS == 0;
        let last = if sharer {
            last_seat::get()
        } else {
            // Relaxed, here and wherever it is written: any value is harmless.
            self.permit_seat.load(Relaxed)
        };
        let seat = if last < self.reach() && take(last) {
            last
        } else {
            let seat = (0..self.capacity.get()).find(|&seat| take(seat))?;
            if sharer {
                last_seat::set(seat);
            } else if seat.max(last) >= REMEMBERED_SEATS_FROM {
                self.permit_seat.store(seat, Relaxed);
            }
            seat
        };
        self.cover(seat);
        let index = ClaimIndex(seat as u32);
        Some(Tentative { word, index })
    }

    /// Confirms a claim that was made for `request`. If it does not fit, it is freed.
    #[inline(always)]
    pub(super) fn confirm(
        &self,
        Tentative { word, index }: Tentative,
        request: Request,
        host: &Host,
    ) -> Result<Grant, Obstacle> {
        let mut grant = Grant { word, index };
        let space = match self.check_others(request.mode(), index, |_| true) {
            Ok(space) if !request.slots || self.take_slots(&mut grant, space.width, host) => space,
            Ok(_) => return Err(self.withdraw(grant, Obstacle::NoSlots)),
            Err(obstacle) => return Err(self.withdraw(grant, obstacle)),
        };
        let turn = mark_confirmed(self.claim_at(index), word, request.timed);
        if turn % TRIM_EVERY_TURNS == 0 && self.permit_seat.load(Relaxed) != 0 {
            // Permit holders read every seat, so now and then they move down to shorten the reach.
            self.permit_seat.store(0, Relaxed);
        }
        self.trim_reach_if_due(space.reach, space.top, turn);
        grant.word |= space.recovered;
        Ok(grant)
    }

    #[cold]
    fn withdraw(&self, claim: Grant, obstacle: Obstacle) -> Obstacle {
        self.release(claim, claim.holder());
        obstacle
    }

    /// Replaces the exclusive turn `grant` by a shared one at `seat`, and frees the owner word.
    pub(super) fn downgrade(&self, grant: &mut Grant, seat: Tentative) {
        // I3 needs no check: while the owner word is held, this is the only turn.
        // Killed after this line: two dead holders, of which the exclusive one is reported.
        mark_confirmed(self.claim_at(seat.index), seat.word, false);
        self.release(*grant, grant.holder());
        grant.index = seat.index;
    }

    /// Frees the claim of a turn, and says whether it did. One that is not `me`'s is left alone.
    #[inline(always)]
    pub(super) fn release(&self, grant: Grant, me: Identity) -> bool {
        self.release_plain(grant, me) || self.release_slow(grant, me)
    }

    /// The usual case of [`Self::release`]. If it returns false it has done nothing, and the caller
    /// must take the slow path.
    #[inline(always)]
    pub(super) fn release_plain(&self, grant: Grant, me: Identity) -> bool {
        // Anything but a plain turn of this process differs in a bit above the permits.
        let is_plain = (grant.word ^ me.word()) <= PERMITS;
        if is_plain {
            self.free(grant.index, 0);
        }
        is_plain
    }

    #[cold]
    #[inline(never)]
    fn release_slow(&self, grant: Grant, me: Identity) -> bool {
        let held = grant.holder() == me && grant.index != ClaimIndex::NONE;
        if held && grant.word & PART != 0 {
            self.release_part(grant);
        } else if held {
            self.free_slots(grant);
            let kept = if grant.is_exclusive() { RECOVERED } else { 0 };
            self.free(grant.index, grant.word & kept);
        }
        held
    }

    #[inline(always)]
    fn free(&self, index: ClaimIndex, free: u64) {
        // Publishes the guarded data to the next claimant's compare-and-swap or check.
        // Killed after this line: the room is free and the front still sleeps, until its timer (I7).
        self.claim_at(index).word.store(free, SeqCst);
    }

    /// Clears `RECOVERED`. The grant must be exclusive, and this process's own (I2).
    pub(super) fn mark_repaired(&self, grant: &mut Grant) {
        grant.word &= !RECOVERED;
        // Killed after this line: a dead holder, and reclaiming its turn sets the bit again.
        self.words.owner().word.store(grant.word, SeqCst);
    }

    #[inline(always)]
    fn observe(&self, index: ClaimIndex) -> Observed {
        let word = self.claim_at(index).word.load(SeqCst);
        Observed { index, word }
    }

    pub(super) fn observe_seat(&self, seat: usize) -> Observed {
        self.observe(ClaimIndex(seat as u32))
    }

    /// Every claim that is not free, within reach or not. Each is read when it is asked for.
    pub(super) fn observe_all(&self) -> impl Iterator<Item = Observed> + '_ {
        let seats = (0..self.capacity.get() as u32).map(ClaimIndex);
        let all = seats.chain([ClaimIndex::OWNER]);
        all.map(|index| self.observe(index))
            .filter(|claim| !claim.is_free())
    }

    /// A test of whether the tentative claim `other` has since been confirmed or withdrawn.
    pub(super) fn watch_claim(&self, other: Observed) -> impl Fn() -> bool {
        let claim = self.claim_at(other.index);
        let turns = claim.turns.load(SeqCst);
        move || claim.word.load(SeqCst) != other.word || claim.turns.load(SeqCst) != turns
    }

    /// Frees a claim if its identity is dead (I1). Returns whether the identity is dead.
    #[cold]
    pub(super) fn reclaim(&self, Observed { index, word }: Observed, host: &Host) -> bool {
        let claim = &self.claim_at(index).word;
        let was_held = word & TENTATIVE == 0;
        let free = match index {
            ClaimIndex::OWNER if was_held => RECOVERED,
            ClaimIndex::OWNER => word & RECOVERED,
            _ => 0,
        };
        let claimant = Identity::of(word);
        host.if_dead(claimant, || {
            // The word may have changed before the death, and then this fails.
            // Killed after this line: as after a release, and one death goes uncounted.
            if claim.compare_exchange(word, free, SeqCst, SeqCst).is_ok() && was_held {
                self.words.deaths().fetch_add(1, SeqCst);
            }
        })
    }

    /// Counts the current exclusive turn, which is the caller's, as ending in a condition wait.
    pub(super) fn count_condvar_wait(&self) {
        let waits = self.words.condvar_waits();
        // Relaxed: only the exclusive holder writes it, and the release publishes it.
        // Killed after this line: a dead holder, who had made its notifications.
        waits.store(waits.load(Relaxed).wrapping_add(1), Relaxed);
    }
}

/// One past the last seat that is taken, and the permits of all claims, tentative or not.
#[inline]
fn sum_permits(seats: &[Seat]) -> (usize, u64) {
    let word = |seat: &Seat| seat.claim.word.load(SeqCst);
    let last = seats.iter().rposition(|seat| word(seat) != 0);
    let top = last.map_or(0, |last| last + 1);
    (top, seats[..top].iter().map(word).map(permits_in).sum())
}

//! One attempt to enter the room, or to join the line. Nothing here waits.
//!
//! When seats or places run short it reclaims those of the dead, and then grows the gate.

use super::handle::Engine;
use super::line::Entry;
use super::room::{Grant, Obstacle, Tentative};
use super::{handover, recovery};
use crate::error::{ErrorKind, Result};
use crate::format::identity::Identity;
use crate::format::request::{Mode, Request};
use crate::format::table::{self, Table};
use crate::format::width::MAX_WIDTH;
use crate::tuning::SLOT_ATTEMPTS;

/// Refuses a request that can never be granted, and returns who is asking.
pub(super) fn validate(engine: &Engine, request: Request) -> Result<Identity> {
    if let Mode::Permits(count) = request.mode() {
        let width = engine.width();
        if count == 0 {
            let text = "0 permits were asked for; ask for at least 1, or for a shared turn";
            return Err(engine.error(ErrorKind::InvalidInput, text));
        }
        if count > width && (width != 0 || count > MAX_WIDTH) {
            let text = format!(
                "{count} permits were asked for, but its width is {width}; \
                 ask for fewer, or widen it"
            );
            return Err(engine.error(ErrorKind::TooWide, text));
        }
    }
    if request.slots {
        engine.room.prepare_slots(&engine.host)?;
    }
    engine.host.identity()
}

/// Enters if the room seems to have space; otherwise it disturbs nobody with a claim.
pub(super) fn enter(
    engine: &Engine,
    me: Identity,
    request: Request,
) -> Result<Result<Grant, Obstacle>> {
    for _ in 0..SLOT_ATTEMPTS {
        match enter_once(engine, me, request)? {
            Err(Obstacle::NoSlots) => {}
            outcome => return Ok(outcome),
        }
    }
    let text = "it has slots that no turn accounts for; open it again";
    Err(engine.error(ErrorKind::Damaged, text))
}

fn enter_once(engine: &Engine, me: Identity, request: Request) -> Result<Result<Grant, Obstacle>> {
    let (room, mode) = (&engine.room, request.mode());
    let space = match room.check(mode) {
        Ok(space) => space,
        Err(obstacle) => return Ok(Err(obstacle)),
    };
    let claim = if mode == Mode::Exclusive {
        room.claim_owner(me, &space).ok_or(Obstacle::Raced)
    } else {
        if request.slots {
            room.prepare_slots(&engine.host)?;
        }
        match claim_seat(engine, me, mode)? {
            Some(claim) => Ok(claim),
            None => match room.check(mode) {
                Ok(_) if engine.is_embedded() => Err(Obstacle::NoSeat),
                Ok(_) => return Err(engine.too_many("holders")),
                Err(obstacle) => Err(obstacle),
            },
        }
    };
    Ok(claim.and_then(|claim| confirm(engine, claim, request)))
}

/// Confirms a claim, or withdraws it.
#[inline(always)]
pub(super) fn confirm(
    engine: &Engine,
    claim: Tentative,
    request: Request,
) -> Result<Grant, Obstacle> {
    let outcome = engine.room.confirm(claim, request, &engine.host);
    // The claim may have turned the front away, so its withdrawal is a release like any other (I6).
    outcome.inspect_err(|_| handover::after_release(engine))
}

/// Claims a seat. `None` if live users have them all.
pub(super) fn claim_seat(engine: &Engine, me: Identity, mode: Mode) -> Result<Option<Tentative>> {
    table::take_entry(&Seats { engine, me, mode })
}

/// Takes a place and a number. The waiter is in the line when this returns.
pub(super) fn join(engine: &Engine, me: Identity, mode: Mode, strict: bool) -> Result<Entry> {
    let place = table::take_entry(&Places { engine, me, mode })?;
    let place = place.ok_or_else(|| engine.too_many("waiters"))?;
    Ok(engine.line.join(place, mode, strict))
}

/// Takes a place ahead of every waiter, for an exclusive turn. `None` if there is none to be had.
pub(super) fn join_ahead(engine: &Engine, me: Identity) -> Option<Entry> {
    let mode = Mode::Exclusive;
    let place = table::take_entry(&Places { engine, me, mode }).ok()??;
    Some(engine.line.join_ahead(place, mode))
}

struct Seats<'a> {
    engine: &'a Engine,
    me: Identity,
    mode: Mode,
}

impl Table<Tentative> for Seats<'_> {
    fn capacity(&self) -> usize {
        self.engine.capacity()
    }

    fn take_free(&self) -> Option<Tentative> {
        self.engine.room.claim_seat(self.me, self.mode)
    }

    fn reclaim(&self, seat: usize) -> bool {
        let claim = self.engine.room.observe_seat(seat);
        claim.is_free() || recovery::reclaim_claim(self.engine, claim)
    }

    fn grow(&self, from: usize) -> Result<bool> {
        self.engine.grow(from)
    }
}

struct Places<'a> {
    engine: &'a Engine,
    me: Identity,
    mode: Mode,
}

impl Table for Places<'_> {
    fn capacity(&self) -> usize {
        self.engine.capacity()
    }

    fn take_free(&self) -> Option<usize> {
        self.engine.line.claim_place(self.me, self.mode)
    }

    fn reclaim(&self, place: usize) -> bool {
        recovery::reclaim_place(self.engine, place)
    }

    fn grow(&self, from: usize) -> Result<bool> {
        self.engine.grow(from)
    }
}

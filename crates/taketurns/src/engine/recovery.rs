//! Freeing what dead processes left, and passing stalled waiters, for whoever they block.
//!
//! There is no counter to repair: each word that contains a dead identity is cleared by one
//! compare-and-swap (I1). The room and the line clear their own; this module decides which to ask
//! about, and wakes the front afterwards (I6).

use super::handle::Engine;
use super::handover::wake_front;
use super::line::Entry;
use super::room::{Observed, Obstacle};
use crate::format::identity::Identity;
use crate::format::request::Mode;

/// Why the front has not entered.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Front {
    /// It was dead or has been passed; there is a new front.
    Removed,
    /// Its turn is available, and it has been pinged.
    Stalled,
    /// It waits for live holders.
    Blocked,
}

/// Frees `claim` if its identity is dead. Returns whether the identity is dead.
#[cold]
pub(super) fn reclaim_claim(engine: &Engine, claim: Observed) -> bool {
    let dead = engine.room.reclaim(claim, &engine.host);
    if dead {
        wake_front(engine);
    }
    dead
}

/// Frees `place` if its waiter is dead, and says whether it is free.
pub(super) fn reclaim_place(engine: &Engine, place: usize) -> bool {
    let dead = engine.line.reclaim(place, &engine.host);
    if dead {
        wake_front(engine);
    }
    dead
}

/// Whether `mode` would fit beside the live holders. It frees each dead holder's claim that it
/// meets. It calls `living` with each live one, until it has seen enough to refuse.
pub(super) fn check_holders(
    engine: &Engine,
    mode: Mode,
    mut living: impl FnMut(Identity),
) -> Result<(), Obstacle> {
    let mut last_alive = None;
    let counts = |claim: Observed| {
        let identity = claim.identity();
        if last_alive != Some(identity) {
            if reclaim_claim(engine, claim) {
                return false;
            }
            last_alive = Some(identity);
            living(identity);
        }
        true
    };
    engine.room.check_counting(mode, counts).map(drop)
}

/// Finds out why somebody else, at the front, has not entered, and removes it if it is dead or has
/// stalled for too long. Only with `probe` does it ask the kernel who is alive.
pub(super) fn check_front(engine: &Engine, front: Entry, probe: bool) -> Front {
    if probe && reclaim_place(engine, front.place) {
        return Front::Removed;
    }
    let fits = if front.number() == 0 {
        could_upgrade(engine, probe)
    } else if probe {
        check_holders(engine, front.mode, drop).is_ok()
    } else {
        engine.room.check(front.mode).is_ok()
    };
    // A patient front may never find the room empty: those who overtake it keep taking the turn
    // that it would get.
    if !fits && front.is_strict() && !engine.line.is_entering(front.place) {
        return Front::Blocked;
    }
    if !engine.line.pass_if_stalled(front, &engine.host) {
        return Front::Stalled;
    }
    wake_front(engine);
    Front::Removed
}

/// Whether an upgrader, which has the number 0, is kept out by nothing but its own seat. It ignores
/// every seat with permits, since it cannot tell which is the upgrader's. At worst a running
/// upgrader is pinged needlessly.
fn could_upgrade(engine: &Engine, probe: bool) -> bool {
    let counts = |claim: Observed| !(claim.has_permits() || probe && reclaim_claim(engine, claim));
    engine.room.check_counting(Mode::Exclusive, counts).is_ok()
}

impl Engine {
    /// Reclaims from everybody who is dead, and refreshes the tree and the reach.
    ///
    /// For the only user of a file, before it takes an identity: whatever a power cut or damage
    /// left in the words, none of them can then be mistaken for its own.
    pub(crate) fn reclaim_all(&self) {
        for claim in self.room.observe_all() {
            reclaim_claim(self, claim);
        }
        for place in 0..self.capacity() {
            self.line.reclaim(place, &self.host);
        }
        self.line.refresh_all();
        self.room.trim_reach();
        wake_front(self);
    }
}

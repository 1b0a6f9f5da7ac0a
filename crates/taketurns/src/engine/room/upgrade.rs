//! Turning a seat into the exclusive turn, with no moment at which neither is held.

use super::claim::{ClaimIndex, Grant, Observed, Tentative, mark_confirmed, permits_in};
use super::{Obstacle, Room};
use crate::format::request::Mode;

impl Grant {
    /// Whether `claim` is this turn's own.
    pub(crate) fn is_at(&self, claim: Observed) -> bool {
        self.index == claim.index
    }
}

impl Observed {
    /// Whether it is a seat with permits, as an upgrader's is.
    pub(crate) fn has_permits(self) -> bool {
        self.index != ClaimIndex::OWNER && permits_in(self.word) != 0
    }
}

impl Room {
    /// Claims the owner word for the holder of `seat`, if that seems to be the only claim.
    pub(crate) fn claim_upgrade(&self, seat: Grant) -> Result<Tentative, Obstacle> {
        let space = self.check_counting(Mode::Exclusive, |other| !seat.is_at(other))?;
        (self.claim_owner(seat.holder(), &space)).ok_or(Obstacle::Raced)
    }

    /// Confirms that claim and frees `seat`, or else frees that claim.
    pub(crate) fn confirm_upgrade(&self, owner: Tentative, seat: Grant) -> Result<Grant, Obstacle> {
        let Tentative { word, index } = owner;
        let grant = Grant { word, index };
        // I3, leaving out the one claim that this turn replaces.
        let counts = |other| !seat.is_at(other);
        self.check_others(Mode::Exclusive, ClaimIndex::OWNER, counts)
            .map_err(|obstacle| self.withdraw(grant, obstacle))?;
        // Killed after this line: two dead holders, of which the exclusive one is reported.
        mark_confirmed(self.claim_at(index), word, false);
        self.release(seat, seat.holder());
        Ok(grant)
    }
}

//! Reading who holds. Nothing here writes, so it works on a read-only file.

use taketurns_core::seam::Ordering::SeqCst;

use super::Room;
use super::claim::{ClaimIndex, RECOVERED, TENTATIVE, mode_of, permits_in};
use crate::format::identity::Identity;
use crate::format::request::Mode;

/// One confirmed turn. Its holder may be dead.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Holding {
    pub(crate) identity: Identity,
    pub(crate) mode: Mode,
    /// The wall clock at the grant, in milliseconds.
    pub(crate) since: Option<u64>,
    index: ClaimIndex,
    turn: u64,
}

impl Holding {
    /// The value that is stored in each of its slots, if it has any.
    pub(crate) fn slot_word(&self) -> u64 {
        self.identity.word() | u64::from(self.index.0)
    }
}

impl Room {
    fn holding(&self, index: ClaimIndex) -> Option<Holding> {
        let claim = self.claim_at(index);
        let word = claim.word.load(SeqCst);
        let identity = Identity::of(word);
        if identity == Identity::NOBODY || word & TENTATIVE != 0 {
            return None;
        }
        let turn = claim.turns.load(SeqCst);
        let timed = claim.timed_turn.load(SeqCst) == turn;
        Some(Holding {
            identity,
            mode: mode_of(index, permits_in(word)),
            since: timed.then(|| claim.since.load(SeqCst)),
            index,
            turn,
        })
    }

    /// Turns that were all held at one moment.
    pub(crate) fn holders(&self) -> Vec<Holding> {
        let seats = (0..self.reach().min(self.capacity.get()) as u32).map(ClaimIndex);
        let all = [ClaimIndex::OWNER].into_iter().chain(seats);
        let mut holders: Vec<_> = all.filter_map(|index| self.holding(index)).collect();
        // A turn that both passes see was held all the time between them, so all such turns were
        // held when the first pass ended.
        holders.retain(|holder| self.still_holds(holder));
        holders
    }

    pub(crate) fn still_holds(&self, holder: &Holding) -> bool {
        // The mode is not compared, since a turn may give up some of its permits and go on.
        (self.holding(holder.index))
            .is_some_and(|now| (now.identity, now.turn) == (holder.identity, holder.turn))
    }

    /// Whether the death or abandonment of an exclusive holder is on record.
    pub(crate) fn is_recovered(&self) -> bool {
        self.words.owner().word.load(SeqCst) & RECOVERED != 0
    }

    /// How many turns have been reclaimed from dead holders.
    pub(crate) fn deaths(&self) -> u64 {
        self.words.deaths().load(SeqCst)
    }

    /// How many exclusive turns there have been, except those that ended in a condition wait. A
    /// turn that ends in such a wait during this call may still be counted. Any other turn is left
    /// out only briefly.
    pub(crate) fn active_turns(&self) -> u64 {
        let waits = self.words.condvar_waits().load(SeqCst);
        self.words.owner().turns.load(SeqCst).wrapping_sub(waits)
    }
}

//! Reading who holds and who waits. Nothing here writes, so it works on a read-only file.

use taketurns_core::seam::Ordering::SeqCst;

use super::Engine;
use super::line::Key;
use super::room::{RECOVERED, Spot, TENTATIVE, mode_of, permits_in};
use crate::format::identity::Identity;
use crate::format::request::Mode;

/// One confirmed turn, of the living or the dead.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Holding {
    pub(crate) identity: Identity,
    pub(crate) mode: Mode,
    /// The wall clock at the grant, in milliseconds.
    pub(crate) since: Option<u64>,
    spot: Spot,
    turn: u64,
}

/// One place in the line, of the living or the dead.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Waiting {
    pub(crate) identity: Identity,
    pub(crate) mode: Mode,
    pub(crate) since: Option<u64>,
    place: usize,
    key: Key,
}

impl Waiting {
    pub(crate) fn is_passed(&self) -> bool {
        !self.key.is_present()
    }
}

impl Engine {
    fn holding(&self, spot: Spot) -> Option<Holding> {
        let claim = self.claim_at(spot);
        let word = claim.word.load(SeqCst);
        let identity = Identity::of(word);
        if identity == Identity::NOBODY || word & TENTATIVE != 0 {
            return None;
        }
        let turn = claim.turns.load(SeqCst);
        let timed = claim.timed_turn.load(SeqCst) == turn;
        Some(Holding {
            identity,
            mode: mode_of(spot, permits_in(word)),
            since: timed.then(|| claim.since.load(SeqCst)),
            spot,
            turn,
        })
    }

    /// Turns that were all held at one moment.
    pub(crate) fn holders(&self) -> Vec<Holding> {
        let seats = (0..self.reach().min(self.capacity()) as u32).map(Spot);
        let spots = [Spot::OWNER].into_iter().chain(seats);
        let mut holders: Vec<_> = spots.filter_map(|spot| self.holding(spot)).collect();
        // One that is seen twice was held throughout, so also when the first pass ended.
        holders.retain(|holder| self.still_holds(holder));
        holders
    }

    pub(crate) fn still_holds(&self, holder: &Holding) -> bool {
        self.holding(holder.spot) == Some(*holder)
    }

    fn waiting(&self, place: usize) -> Option<Waiting> {
        let standing = self.standing(place);
        let identity = Identity::of(self.places[place].waiter.load(SeqCst));
        let since = self.places[place].since.load(SeqCst);
        let whole = standing.key.is_taken() && self.key(place).number() == standing.key.number();
        whole.then_some(Waiting {
            identity,
            mode: standing.mode,
            since: (since != 0).then_some(since),
            place,
            key: standing.key,
        })
    }

    /// In the order of their numbers.
    pub(crate) fn waiters(&self) -> Vec<Waiting> {
        let places = (0..self.capacity()).filter(|&place| self.key(place).is_taken());
        let mut waiters: Vec<_> = places.filter_map(|place| self.waiting(place)).collect();
        waiters.sort_by_key(|waiter| waiter.key.number());
        waiters
    }

    pub(crate) fn still_waits(&self, waiter: &Waiting) -> bool {
        self.key(waiter.place).number() == waiter.key.number()
    }

    /// Whether the death or abandonment of an exclusive holder is on record.
    pub(crate) fn is_recovered(&self) -> bool {
        self.head.owner.word.load(SeqCst) & RECOVERED != 0
    }

    /// How many holders have been buried.
    pub(crate) fn deaths(&self) -> u64 {
        self.head.deaths.load(SeqCst)
    }
}

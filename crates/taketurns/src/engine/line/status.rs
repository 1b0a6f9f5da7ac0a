//! Reading who waits. Nothing here writes, so it works on a read-only file.

use taketurns_core::seam::Ordering::SeqCst;

use super::Line;
use super::key::Key;
use crate::format::identity::Identity;
use crate::format::request::Mode;

/// One waiter in the line. Its process may be dead.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Waiting {
    pub(crate) identity: Identity,
    pub(crate) mode: Mode,
    /// The wall clock when the wait began, in milliseconds.
    pub(crate) since: Option<u64>,
    place: usize,
    key: Key,
}

impl Waiting {
    pub(crate) fn is_passed(&self) -> bool {
        !self.key.is_present()
    }
}

impl Line {
    fn waiting(&self, place: usize) -> Option<Waiting> {
        let entry = self.entry(place);
        let identity = Identity::of(self.words.places[place].waiter.load(SeqCst));
        let since = self.words.places[place].since.load(SeqCst);
        let whole = entry.key.is_taken() && self.key(place).number() == entry.number();
        whole.then_some(Waiting {
            identity,
            mode: entry.mode,
            since: (since != 0).then_some(since),
            place,
            key: entry.key,
        })
    }

    /// In the order of their numbers.
    pub(crate) fn waiters(&self) -> Vec<Waiting> {
        let places = (0..self.capacity.get()).filter(|&place| self.key(place).is_taken());
        let mut waiters: Vec<_> = places.filter_map(|place| self.waiting(place)).collect();
        waiters.sort_by_key(|waiter| waiter.key.number());
        waiters
    }

    pub(crate) fn still_waits(&self, waiter: &Waiting) -> bool {
        self.key(waiter.place).number() == waiter.key.number()
    }
}

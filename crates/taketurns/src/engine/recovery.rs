//! Burying the dead. There is no counter to repair: each word that bears a dead identity is
//! cleared by one compare-and-swap, by whoever it is in the way of.

use taketurns_core::seam::Ordering::{Relaxed, SeqCst};

use super::Engine;
use super::line::Standing;
use super::room::{Obstacle, RECOVERED, Spot, TENTATIVE};
use super::stall::Stamp;
use crate::format::identity::Identity;
use crate::format::request::Mode;

/// What came of looking into why the front has not entered.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Inquiry {
    /// It was dead or has been passed; there is a new front.
    Moved,
    /// Its turn is available, and it has been called.
    Stalled,
    /// It waits for live holders.
    Blocked,
}

impl Engine {
    /// Frees `spot`, which held `word`, if that identity is dead.
    #[cold]
    pub(super) fn bury_claim(&self, spot: Spot, word: u64) -> bool {
        let claim = &self.claim_at(spot).word;
        let was_held = word & TENTATIVE == 0;
        let free = match spot {
            Spot::OWNER if was_held => RECOVERED,
            Spot::OWNER => word & RECOVERED,
            _ => 0,
        };
        let dead = self.host.if_dead(Identity::of(word), || {
            // The word may have changed before the death, and then this fails.
            // Killed after this line: as after a release, and one death goes uncounted.
            if claim.compare_exchange(word, free, SeqCst, SeqCst).is_ok() && was_held {
                self.head.deaths.fetch_add(1, SeqCst);
            }
        });
        if dead {
            self.hand_over();
        }
        dead
    }

    /// Frees `place` if its waiter is dead, and says whether it is free. Rings nobody.
    pub(super) fn evict_if_dead(&self, place: usize) -> bool {
        let word = self.places[place].waiter.load(SeqCst);
        self.host
            .if_dead(Identity::of(word), || self.evict(place, word))
    }

    /// As [`Self::evict_if_dead`], and rings whoever that makes the front.
    pub(super) fn bury_waiter(&self, place: usize) -> bool {
        let dead = self.evict_if_dead(place);
        if dead {
            self.hand_over();
        }
        dead
    }

    /// Whether `mode` would fit beside the living. Buries the dead that it meets, and shows
    /// `living` enough of the others to explain a refusal.
    pub(super) fn admits_after_burials(
        &self,
        mode: Mode,
        mut living: impl FnMut(Identity),
    ) -> Result<(), Obstacle> {
        let mut last_alive = None;
        let counts = |spot, word| {
            let identity = Identity::of(word);
            if last_alive != Some(identity) {
                if self.bury_claim(spot, word) {
                    return false;
                }
                last_alive = Some(identity);
                living(identity);
            }
            true
        };
        self.look(mode, Spot::OUTSIDE, counts).map(drop)
    }

    /// Looks into why somebody else, at the front, has not entered.
    ///
    /// Only with `probe` does it ask the kernel who is alive.
    pub(super) fn inquire(&self, front: Standing, probe: bool) -> Inquiry {
        let room = match probe {
            true if self.bury_waiter(front.place) => return Inquiry::Moved,
            true => self.admits_after_burials(front.mode, drop),
            false => self.admits(front.mode),
        };
        // A patient front may never find the room empty: those who overtake it have its turn.
        if room.is_err() && front.key.is_strict() && !self.is_entering(front.place) {
            return Inquiry::Blocked;
        }
        match self.press(front) {
            true => Inquiry::Moved,
            false => Inquiry::Stalled,
        }
    }

    /// Whether nobody has probed in the last `milliseconds`; if so, the caller is taken to.
    ///
    /// The hint can only spare a probe that somebody else has just made.
    pub(super) fn take_patrol(&self, milliseconds: u64) -> bool {
        let due = Stamp(self.head.patrolled.load(Relaxed)).age() >= milliseconds;
        if due {
            self.head.patrolled.store(Stamp::now().0, Relaxed);
        }
        due
    }

    /// Buries everybody who is dead and refreshes every hint.
    ///
    /// For the only user of a file, before it takes an identity: whatever a power cut or damage
    /// left in the words, none of them can then be mistaken for its own.
    pub(crate) fn sweep(&self) {
        let seats = (0..self.capacity() as u32).map(Spot);
        for spot in seats.chain([Spot::OWNER]) {
            let word = self.claim_at(spot).word.load(SeqCst);
            if word != 0 && (spot, word) != (Spot::OWNER, RECOVERED) {
                self.bury_claim(spot, word);
            }
        }
        for place in 0..self.capacity() {
            self.evict_if_dead(place);
        }
        self.refresh_all();
        self.trim_reach();
        self.hand_over();
    }
}

//! Passing waiters that are alive but do not take their turn.
//!
//! Whoever finds the front's turn available *calls* it: marks its place, rings, and notes the time.
//! A waiter answers by clearing the mark whenever it looks at the gate. If the front stays silent
//! for a while, the whole line is called at once, so that stalled waiters share one grace period.
//! A front whose turn is available and whose call is older than that period is *passed*: its key
//! becomes absent until it next looks.
//!
//! All of this is in shared memory, so anybody can carry on from where another died, and a series
//! of tries by different processes gets as far as one waiter would.

use taketurns_core::seam::Ordering::SeqCst;

use super::Engine;
use super::line::Standing;
use crate::sys::{self, MILLISECOND};

/// How long a waiter may leave its turn unclaimed. One more than 250, since stamps round down.
const GRACE_MS: u64 = 251;
/// How long the front may be silent before the whole line is called.
const ROLL_CALL_MS: u64 = 40;
/// A line gets a millisecond between roll calls for each this many waiters, to answer in. Otherwise
/// the crowd that one roll call wakes would keep the front off its core, and so bring on the next.
const ANSWERS_PER_MS: u64 = 20;

const CALLED: u64 = 1;
/// The stamp was taken after the ring. Until then it only makes the word unique.
const TIMED: u64 = 2;
/// The rest of the line has been called too.
const ROLLED: u64 = 4;
const STAMP_SHIFT: u32 = 3;

/// A moment that any process can judge: `monotonic:30 | wall:30`, in wrapping milliseconds.
///
/// The monotonic clock differs between time namespaces and the wall clock can jump, so a stamp is
/// recent if either clock says so. That errs towards waiting a little longer.
#[derive(Clone, Copy)]
pub(super) struct Stamp(pub(super) u64);

impl Stamp {
    const BITS: u32 = 30;
    const MASK: u64 = (1 << Self::BITS) - 1;

    pub(super) fn now() -> Self {
        let monotonic = (sys::now() / MILLISECOND) & Self::MASK;
        Self((monotonic << Self::BITS) | (sys::wall_clock_ms() & Self::MASK))
    }

    /// In milliseconds. Read the stamp first, or it may lie in the future and seem ancient.
    pub(super) fn age(self) -> u64 {
        let now = Self::now().0;
        let by = |shift: u32| (now >> shift).wrapping_sub(self.0 >> shift) & Self::MASK;
        by(Self::BITS).min(by(0))
    }
}

impl Engine {
    /// Calls the waiter at `place`, unless it has an unanswered call.
    #[cold]
    pub(super) fn call(&self, place: usize, rolled: bool) {
        let call = &self.places[place].call;
        let flags = if rolled { CALLED | ROLLED } else { CALLED };
        let mut word = call.load(SeqCst);
        if word & TIMED != 0 {
            return;
        }
        if word == 0 {
            word = (Stamp::now().0 << STAMP_SHIFT) | CALLED;
            // Killed after this line: a call with no time, which the next caller completes.
            if call.compare_exchange(0, word, SeqCst, SeqCst).is_err() {
                return;
            }
        }
        self.rouse(place);
        // Only now is the time taken, so a caller that stalls cannot cut the grace period short.
        let timed = (Stamp::now().0 << STAMP_SHIFT) | TIMED | flags;
        let _ = call.compare_exchange(word, timed, SeqCst, SeqCst);
    }

    pub(super) fn is_called(&self, place: usize) -> bool {
        self.places[place].call.load(SeqCst) != 0
    }

    /// For the owner of `place`, each time it looks at the gate.
    pub(super) fn answer(&self, place: usize) {
        if self.is_called(place) {
            self.places[place].call.store(0, SeqCst);
        }
    }

    /// Whether the line behind `front` may be called now; if so, the caller is taken to do it.
    fn take_roll_call(&self, front: Standing) -> bool {
        let spacing = self.line_length(front) / ANSWERS_PER_MS;
        let rolled = &self.head.rolled;
        spacing == 0 || {
            let last = rolled.load(SeqCst);
            // Killed after this line: the next roll call is at most `spacing` late.
            Stamp(last).age() >= spacing
                && rolled
                    .compare_exchange(last, Stamp::now().0, SeqCst, SeqCst)
                    .is_ok()
        }
    }

    /// Takes the next step against a front whose turn is available. True if it was passed.
    pub(super) fn press(&self, front: Standing) -> bool {
        let call = &self.places[front.place].call;
        let word = call.load(SeqCst);
        if word & TIMED == 0 {
            self.call(front.place, false);
            return false;
        }
        let age = Stamp(word >> STAMP_SHIFT).age();
        if age >= ROLL_CALL_MS && word & ROLLED == 0 && self.take_roll_call(front) {
            // Killed during this loop: the next who presses goes through the line again.
            for waiter in self.present().filter(|it| it.place != front.place) {
                self.call(waiter.place, true);
            }
            if call
                .compare_exchange(word, word | ROLLED, SeqCst, SeqCst)
                .is_err()
            {
                return false;
            }
        }
        // Read again, since the front may have answered while this process was held up.
        if age < GRACE_MS || call.load(SeqCst) | ROLLED != word | ROLLED {
            return false;
        }
        self.set_absent(front.place, front.key);
        // It may have answered just now, and gone back to sleep believing itself present.
        // Killed before this line: it finds out at its next timer.
        self.ring(front.place);
        self.hand_over();
        true
    }
}

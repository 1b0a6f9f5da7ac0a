//! Passing waiters that are alive but do not take their turn. Owns each place's ping word.
//!
//! Whoever finds the front's turn available pings it: marks its place, wakes it, and notes the
//! time. A waiter acknowledges by clearing the mark at each attempt to enter. If the front stays
//! silent for a while, the whole line is pinged, so that stalled waiters share one grace period. A
//! front whose turn is available and whose ping is older than that period is passed: its key is
//! absent until its next attempt.
//!
//! All of this is in shared memory, so anybody can carry on from where another died (I7), and a
//! series of tries by different processes gets as far as one waiter would.

use taketurns_core::seam::Ordering::SeqCst;

use super::stamp::Stamp;
use super::{Entry, Line};
use crate::host::Host;
use crate::tuning::{GRACE_MS, PING_ALL_AFTER_MS, PINGS_PER_MS};

const PINGED: u64 = 1;
/// The stamp was taken after the wake-up. Until then it only makes the word unique.
const TIMED: u64 = 2;
/// The rest of the line has been pinged too.
const ALL: u64 = 4;
const STAMP_SHIFT: u32 = 3;

impl Line {
    /// Pings the waiter at `place`, unless it has a ping that it has not acknowledged.
    pub(crate) fn ping(&self, place: usize, host: &Host) {
        self.ping_with(place, PINGED, host);
    }

    #[cold]
    fn ping_with(&self, place: usize, flags: u64, host: &Host) {
        let ping = &self.words.places[place].ping;
        let mut word = ping.load(SeqCst);
        if word & TIMED != 0 {
            return;
        }
        if word == 0 {
            word = (Stamp::now().0 << STAMP_SHIFT) | PINGED;
            // Killed after this line: a ping with no time, which the next caller completes.
            if ping.compare_exchange(0, word, SeqCst, SeqCst).is_err() {
                return;
            }
        }
        self.parker(place).force_wake(host);
        // Only now is the time taken, so a caller that stalls cannot cut the grace period short.
        let timed = (Stamp::now().0 << STAMP_SHIFT) | TIMED | flags;
        let _ = ping.compare_exchange(word, timed, SeqCst, SeqCst);
    }

    pub(crate) fn is_pinged(&self, place: usize) -> bool {
        self.words.places[place].ping.load(SeqCst) != 0
    }

    /// For the owner of `place`, at each attempt to enter.
    pub(crate) fn acknowledge(&self, place: usize) {
        if self.is_pinged(place) {
            self.words.places[place].ping.store(0, SeqCst);
        }
    }

    /// Whether the line behind `front` may be pinged now. If so, it records that time, and the
    /// caller must ping the line.
    fn take_ping_all(&self, front: Entry) -> bool {
        let spacing = self.len_from(front) / PINGS_PER_MS;
        let pinged = self.words.last_ping_all();
        spacing == 0 || {
            let last = pinged.load(SeqCst);
            // Killed after this line: the line is pinged at most `spacing` late.
            Stamp(last).age() >= spacing
                && pinged
                    .compare_exchange(last, Stamp::now().0, SeqCst, SeqCst)
                    .is_ok()
        }
    }

    /// Takes the next step in passing a front that leaves an available turn unclaimed: pings it,
    /// pings the line, or passes it. True if it was passed, which makes a new front.
    pub(crate) fn pass_if_stalled(&self, front: Entry, host: &Host) -> bool {
        let ping = &self.words.places[front.place].ping;
        let word = ping.load(SeqCst);
        if word & TIMED == 0 {
            self.ping(front.place, host);
            return false;
        }
        let age = Stamp(word >> STAMP_SHIFT).age();
        if age >= PING_ALL_AFTER_MS && word & ALL == 0 && self.take_ping_all(front) {
            // Killed during this loop: the next caller goes through the line again.
            for waiter in self.present().filter(|waiter| waiter.place != front.place) {
                self.ping_with(waiter.place, PINGED | ALL, host);
            }
            let marked = ping.compare_exchange(word, word | ALL, SeqCst, SeqCst);
            if marked.is_err() {
                return false;
            }
        }
        // Read again, since the front may have acknowledged while this process was held up.
        if age < GRACE_MS || ping.load(SeqCst) | ALL != word | ALL {
            return false;
        }
        self.set_absent(front.place, front.key);
        // It may have acknowledged just now, and gone back to sleep believing itself present.
        // Killed before this line: it finds out at its next timer (I7).
        self.parker(front.place).wake(host);
        true
    }
}

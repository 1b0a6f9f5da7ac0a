//! Decides who tries next. Owns the places, their keys, the tree over them, and the line's hints.
//!
//! It decides order only and can write no word of the room, so no fault here can let two holders
//! in. A waiter owns a place, whose key holds its number. The front is the lowest number present
//! that fits the width. A method that may make a new front says so, and its caller keeps I6.

mod key;
mod stall;
mod stamp;
mod status;
mod tree;
mod wake;

use std::ops::Range;

use taketurns_core::seam::AtomicU64;
use taketurns_core::seam::Ordering::{Relaxed, Release, SeqCst};

use super::capacity::Capacity;
use crate::error::Result;
use crate::format::identity::Identity;
use crate::format::parts::LineWords;
use crate::format::request::Mode;
use crate::format::table;
use crate::host::Host;
use crate::sys;
use key::Key;
use stamp::Stamp;
use tree::FAN_OUT;

pub(crate) use status::Waiting;
pub(crate) use wake::{Listener, Parker};

/// The places of the tree's top two levels. They are preferred, being the cheapest to refresh.
const LOW_PLACES: usize = FAN_OUT + FAN_OUT * FAN_OUT;

const WANTS_PERMITS: u64 = (1 << 31) - 1;
const WANTS_EXCLUSIVE: u64 = 1 << 31;
/// Set while the front claims a seat. Others who then find the room full may be counting the
/// front's own claim.
const ENTERING: u64 = 1 << 32;

pub(super) struct Line {
    words: LineWords<'static>,
    capacity: Capacity,
}

/// A waiter, as it was when it was read.
#[derive(Clone, Copy, Debug)]
pub(super) struct Entry {
    pub(super) place: usize,
    pub(super) mode: Mode,
    key: Key,
}

impl Entry {
    pub(super) fn number(self) -> u64 {
        self.key.number()
    }

    /// Whether it refuses to be overtaken.
    pub(super) fn is_strict(self) -> bool {
        self.key.is_strict()
    }

    /// Ends its patience. Others see that after [`Line::restore`].
    pub(super) fn make_strict(&mut self) {
        self.key = self.key.strict();
    }

    /// Gives it the number of its owner's `former` place. Others see that after [`Line::restore`].
    pub(super) fn take_number_of(&mut self, former: Self) {
        self.key = former.key;
    }

    fn fits(self, width: u32) -> bool {
        !matches!(self.mode, Mode::Permits(count) if count > width)
    }
}

impl Line {
    pub(super) fn new(words: LineWords<'static>, capacity: Capacity) -> Self {
        Self { words, capacity }
    }

    /// Gives storage to these places.
    pub(super) fn reserve(&self, places: Range<usize>, host: &Host) -> Result<()> {
        host.reserve(&self.words.nodes[places.start / FAN_OUT..places.end.div_ceil(FAN_OUT)])?;
        host.reserve(&self.words.keys[places.clone()])?;
        host.reserve(&self.words.places[places])
    }

    pub(super) fn parker(&self, place: usize) -> Parker {
        Parker::new(&self.words.places[place])
    }

    fn key(&self, place: usize) -> Key {
        Key(self.words.keys[place].load(SeqCst))
    }

    /// Who waits at `place` now. If the place changes hands during the call, the mode may be that
    /// of the next waiter.
    fn entry(&self, place: usize) -> Entry {
        let key = self.key(place);
        let word = self.words.places[place].waiter.load(SeqCst);
        let mode = match (word & WANTS_EXCLUSIVE, (word & WANTS_PERMITS) as u32) {
            (0, 0) => Mode::Shared,
            (0, count) => Mode::Permits(count),
            _ => Mode::Exclusive,
        };
        Entry { place, key, mode }
    }

    /// For the owner of `place` only.
    pub(super) fn set_entering(&self, place: usize, entering: bool) {
        let waiter = &self.words.places[place].waiter;
        let word = waiter.load(Relaxed) & !ENTERING;
        // Relaxed: nobody else writes it, and the claim's compare-and-swap publishes it.
        waiter.store(if entering { word | ENTERING } else { word }, Relaxed);
    }

    pub(super) fn is_entering(&self, place: usize) -> bool {
        self.words.places[place].waiter.load(SeqCst) & ENTERING != 0
    }

    /// Everybody who is present, in no order. This is a scan.
    pub(super) fn present(&self) -> impl Iterator<Item = Entry> + '_ {
        let places = (0..self.capacity.get()).filter(|&place| self.key(place).is_present());
        places
            .map(|place| self.entry(place))
            .filter(|waiter| waiter.key.is_present())
    }

    /// The waiter who may try the room: the lowest number that is present and fits the width.
    pub(super) fn front(&self) -> Option<Entry> {
        let first = self.first()?;
        let width = self.words.current_width();
        if first.fits(width) {
            return Some(first);
        }
        // Only after a narrowing. A scan here keeps a resize down to one write.
        self.present()
            .filter(|waiter| waiter.fits(width))
            .min_by_key(|waiter| waiter.number())
    }

    /// At most how many wait behind `front`.
    pub(super) fn len_from(&self, front: Entry) -> u64 {
        let later = self
            .words
            .numbers()
            .load(SeqCst)
            .wrapping_sub(front.number());
        later.min(self.capacity.get() as u64)
    }

    /// Whether a widening from `width` has brought back a waiter with a lower number. The space
    /// that the caller has just taken may have come from that widening, and the caller must then
    /// give it up.
    pub(super) fn widened_for_another(&self, width: u32, number: u64) -> bool {
        self.words.current_width() > width
            && self.front().is_some_and(|waiter| waiter.number() < number)
    }

    /// Takes a free place, if one pass finds any. [`Self::join`] must follow.
    pub(super) fn claim_place(&self, me: Identity, mode: Mode) -> Option<usize> {
        let word = me.word()
            | match mode {
                Mode::Exclusive => WANTS_EXCLUSIVE,
                Mode::Shared => 0,
                Mode::Permits(count) => u64::from(count),
            };
        table::search(
            self.capacity.get(),
            LOW_PLACES,
            self.words.cursor(),
            |place| {
                let waiter = &self.words.places[place].waiter;
                // Relaxed: only avoids a compare-and-swap that would fail.
                // Killed after this line: a place with no key, reclaimed when places run short.
                self.words.keys[place].load(Relaxed) == 0
                    && waiter.compare_exchange(0, word, SeqCst, SeqCst).is_ok()
            },
        )
    }

    /// Gives the caller's `place` the next number. The waiter is in the line when this returns.
    pub(super) fn join(&self, place: usize, mode: Mode, strict: bool) -> Entry {
        // Killed after this line: a number goes unused, and nobody waits for a number.
        let number = self.words.numbers().fetch_add(1, SeqCst).wrapping_add(1);
        self.join_with(place, mode, Key::new(number, strict))
    }

    /// As [`Self::join`], with the number 0, which is lower than any that `join` gives out.
    pub(super) fn join_ahead(&self, place: usize, mode: Mode) -> Entry {
        // The strict bit keeps its key from being 0, which means a free place, even while it is
        // absent.
        let entry = self.join_with(place, mode, Key::new(0, true));
        self.mark_waiting(place);
        entry
    }

    fn join_with(&self, place: usize, mode: Mode, key: Key) -> Entry {
        // Relaxed: the store of the key publishes these.
        self.words.places[place].ping.store(0, Relaxed);
        self.words.places[place].since.store(0, Relaxed);
        self.words.places[place].task.store(0, Relaxed);
        self.set_key(place, key);
        Entry { place, key, mode }
    }

    /// A hint at whether [`Self::claim_place`] would succeed.
    pub(super) fn has_free_place(&self) -> bool {
        let places = &self.words.places[..self.capacity.get()];
        // Relaxed: only avoids an attempt that would fail.
        places.iter().any(|place| place.waiter.load(Relaxed) == 0)
    }

    /// Whether a lower number than `number` is present, whatever it asks for.
    pub(super) fn has_waiter_before(&self, number: u64) -> bool {
        self.first().is_some_and(|waiter| waiter.number() < number)
    }

    /// Notes the time at which the caller, at `place`, began to wait.
    pub(super) fn mark_waiting(&self, place: usize) {
        // Relaxed: a hint (I8).
        self.words.places[place]
            .since
            .store(sys::wall_clock_ms(), Relaxed);
    }

    /// Writes the caller's key again if it differs: it was passed, or its patience has ended.
    pub(super) fn restore(&self, me: Entry) {
        if self.key(me.place) != me.key {
            self.set_key(me.place, me.key);
        }
    }

    /// For the owner of `place` only.
    fn set_key(&self, place: usize, key: Key) {
        // Killed after this line: the tree is out of date about a dead waiter. If it names the
        // place, `front` repairs that (I5) or finds the waiter; if not, nobody is held up.
        self.words.keys[place].store(key.0, SeqCst);
        self.propagate(place);
    }

    /// Makes somebody else's key absent, unless it has changed.
    fn set_absent(&self, place: usize, key: Key) {
        // Killed after this line: as in `set_key`. A live waiter comes back at its next attempt.
        let _ = self.words.keys[place].compare_exchange(key.0, key.absent().0, SeqCst, SeqCst);
        self.propagate(place);
    }

    /// Gives up one's own place. That may make a new front.
    pub(super) fn leave(&self, me: Entry) {
        self.set_key(me.place, me.key.absent());
        // Release: pairs with the loads in `refresh`, whose swap must fail if it reads this 0.
        // Killed after this line: the place is reclaimed when places run short.
        self.words.keys[me.place].store(0, Release);
        // Release: pairs with the compare-and-swap of the place's next owner.
        self.words.places[me.place].waiter.store(0, Release);
    }

    /// Frees `place` if its waiter is dead (I1), and says whether it is free. That may make a new
    /// front.
    pub(super) fn reclaim(&self, place: usize, host: &Host) -> bool {
        let word = self.words.places[place].waiter.load(SeqCst);
        host.if_dead(Identity::of(word), || self.evict(place, word))
    }

    /// Does [`Self::leave`] for a dead waiter, whose place held `word`. Other processes may be
    /// evicting it at the same time.
    fn evict(&self, place: usize, word: u64) {
        let waiter = &self.words.places[place].waiter;
        let key = self.key(place);
        // Read after the key: if the place still belongs to the dead waiter, so did the key that
        // was read.
        if waiter.load(SeqCst) != word {
            return;
        }
        // Killed among these lines: the place still has the dead identity, and is reclaimed again.
        if key.is_taken() {
            self.set_absent(place, key);
            let _ = self.words.keys[place].compare_exchange(key.absent().0, 0, SeqCst, SeqCst);
        }
        let _ = waiter.compare_exchange(word, 0, SeqCst, SeqCst);
    }

    /// Whether nobody has checked for dead processes in the last `milliseconds`. If so, it records
    /// a check now, which the caller must make.
    pub(super) fn take_check(&self, milliseconds: u64) -> bool {
        let last = self.words.last_check();
        // Relaxed: a hint (I8), which can only skip a check that somebody else has just made.
        let due = Stamp(last.load(Relaxed)).age() >= milliseconds;
        if due {
            last.store(Stamp::now().0, Relaxed);
        }
        due
    }

    /// A hint (I8) that belongs to `spin`.
    pub(super) fn yield_ban(&self) -> &AtomicU64 {
        self.words.yield_ban()
    }

    /// Likewise.
    pub(super) fn turn_length(&self) -> &AtomicU64 {
        self.words.turn_length()
    }

    /// Likewise.
    pub(super) fn turn_end(&self) -> &AtomicU64 {
        self.words.turn_end()
    }
}

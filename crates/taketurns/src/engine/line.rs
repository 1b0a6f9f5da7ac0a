//! The line: who is next. It decides order only, so no fault here can let two holders in.
//!
//! A waiter owns a *place*, whose *key* holds its number. The front is the lowest number present.
//! To find it without a scan, the places hang in a tree whose every node names the lowest place
//! below it. Node `n` (0 is the root) covers places `8n..8n + 8` and nodes `8n + 1..=8n + 8`, so
//! the first eight places touch the root alone.
//!
//! Whoever changes a key refreshes each node above it: read the node, read its children,
//! compare-and-swap. Nodes carry versions, so if that fails twice, somebody else has read the
//! children after the change and done the job. Anybody may refresh any node at any time, which is
//! how the work of a process that died or stopped halfway gets finished.
//!
//! Invariant 4: a key keeps its number until no node names its place. A node that is out of date
//! therefore errs low, rises to the root, and is noticed there.

use taketurns_core::seam::AtomicU64;
use taketurns_core::seam::Ordering::{Relaxed, Release, SeqCst};

use super::Engine;
use super::room::PERMITS;
use crate::error::Result;
use crate::format::identity::Identity;
use crate::format::request::Mode;
use crate::format::table::{self, Table};

pub(super) const FAN: usize = 8;
/// The places of the top two levels. They are preferred, being the cheapest to refresh.
const LOW_PLACES: usize = FAN + FAN * FAN;

const PLACE: u64 = (1 << 16) - 1;
const ANY_STRICT: u64 = 1 << 16;
const VERSION: u64 = 1 << 17;

const WANTS_EXCLUSIVE: u64 = 1 << 31;
/// Set while the front claims a seat, when it may be its own claim that seems to keep it out.
const ENTERING: u64 = 1 << 32;

/// A waiter's number, and whether it counts.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) struct Key(u64);

impl Key {
    /// Clear while the waiter is passed, and while it leaves.
    const PRESENT: u64 = 1;
    /// Set if the waiter has no patience left.
    const STRICT: u64 = 2;

    pub(super) fn number(self) -> u64 {
        self.0 >> 2
    }

    /// Numbers start at 1, so that a passed waiter's key is never mistaken for a free one.
    pub(super) fn is_taken(self) -> bool {
        self.0 != 0
    }

    pub(super) fn is_present(self) -> bool {
        self.0 & Self::PRESENT != 0
    }

    pub(super) fn is_strict(self) -> bool {
        self.0 & Self::STRICT != 0
    }

    pub(super) fn strict(self) -> Self {
        Self(self.0 | Self::STRICT)
    }

    fn absent(self) -> Self {
        Self(self.0 & !Self::PRESENT)
    }
}

/// A waiter as it was seen in the line.
#[derive(Clone, Copy, Debug)]
pub(super) struct Standing {
    pub(super) place: usize,
    pub(super) key: Key,
    pub(super) mode: Mode,
}

fn place_of(node: u64) -> Option<usize> {
    ((node & PLACE) as usize).checked_sub(1)
}

fn fits(mode: Mode, width: u32) -> bool {
    !matches!(mode, Mode::Permits(count) if count > width)
}

impl Engine {
    /// May be wrong in saying yes, never in saying no to somebody who has finished joining.
    #[inline]
    pub(super) fn has_waiters(&self) -> bool {
        self.head.root.load(SeqCst) & PLACE != 0
    }

    /// Whether a newcomer may go straight to the room. Errs as [`Self::has_waiters`] does.
    #[inline]
    pub(super) fn may_overtake(&self) -> bool {
        self.head.root.load(SeqCst) & ANY_STRICT == 0
    }

    pub(super) fn key(&self, place: usize) -> Key {
        Key(self.keys[place].load(SeqCst))
    }

    /// What stands at `place` now. The mode is a later user's if the key is out of date.
    pub(super) fn standing(&self, place: usize) -> Standing {
        let key = self.key(place);
        let word = self.places[place].waiter.load(SeqCst);
        let mode = match (word & WANTS_EXCLUSIVE, (word & PERMITS) as u32) {
            (0, 0) => Mode::Shared,
            (0, count) => Mode::Permits(count),
            _ => Mode::Exclusive,
        };
        Standing { place, key, mode }
    }

    /// For the owner of `place` only.
    pub(super) fn set_entering(&self, place: usize, entering: bool) {
        let waiter = &self.places[place].waiter;
        let word = waiter.load(Relaxed) & !ENTERING;
        // Relaxed: nobody else writes it, and the claim's compare-and-swap publishes it.
        waiter.store(if entering { word | ENTERING } else { word }, Relaxed);
    }

    pub(super) fn is_entering(&self, place: usize) -> bool {
        self.places[place].waiter.load(SeqCst) & ENTERING != 0
    }

    /// Everybody who is present, in no order. This is a scan.
    pub(super) fn present(&self) -> impl Iterator<Item = Standing> + '_ {
        let places = (0..self.capacity()).filter(|&place| self.key(place).is_present());
        places
            .map(|place| self.standing(place))
            .filter(|it| it.key.is_present())
    }

    /// The waiter who may try the room: the lowest number that is present and fits the width.
    pub(super) fn front(&self) -> Option<Standing> {
        let first = loop {
            let root = self.head.root.load(SeqCst);
            let place = place_of(root)?;
            if place < self.capacity() {
                let first = self.standing(place);
                if first.key.is_present() {
                    // An unchanged root shows that the place was not left and taken again.
                    if self.head.root.load(SeqCst) == root {
                        break first;
                    }
                    continue;
                }
            }
            self.heal(0, place);
        };
        let width = self.width();
        if fits(first.mode, width) {
            return Some(first);
        }
        // Only after a narrowing. A scan here keeps a resize down to one write.
        self.present()
            .filter(|it| fits(it.mode, width))
            .min_by_key(|it| it.key.number())
    }

    /// At most how many stand behind `front`.
    pub(super) fn line_length(&self, front: Standing) -> u64 {
        let later = self
            .head
            .numbers
            .load(SeqCst)
            .wrapping_sub(front.key.number());
        later.min(self.capacity() as u64)
    }

    /// Whether a widening from `width` has brought back a waiter with a lower number. It may have
    /// made the very space that the caller has just taken, which must then be given up.
    pub(super) fn widened_for_another(&self, width: u32, number: u64) -> bool {
        self.width() > width && self.front().is_some_and(|it| it.key.number() < number)
    }

    /// A hint at the lowest number above `number`, and its place. Cheap only near the front.
    pub(super) fn behind(&self, number: u64) -> Option<(u64, usize)> {
        self.lowest_above(number, 0, self.capacity())
    }

    fn lowest_above(&self, number: u64, node: usize, capacity: usize) -> Option<(u64, usize)> {
        let above = |place: usize| {
            let key = self.key(place);
            (key.is_present() && key.number() > number).then_some((key.number(), place))
        };
        let below = |child: usize| {
            let place = place_of(self.nodes[child].load(SeqCst)).filter(|&it| it < capacity)?;
            above(place).or_else(|| self.lowest_above(number, child, capacity))
        };
        let own = (node * FAN..capacity.min(node * FAN + FAN)).filter_map(above);
        own.chain(self.children(node, capacity).filter_map(below))
            .min()
    }

    /// Takes a place and a number. The waiter is in the line when this returns.
    pub(super) fn join(&self, me: Identity, mode: Mode, strict: bool) -> Result<Standing> {
        let wants = match mode {
            Mode::Exclusive => WANTS_EXCLUSIVE,
            Mode::Shared => 0,
            Mode::Permits(count) => u64::from(count),
        };
        let places = Places {
            engine: self,
            word: me.word() | wants,
        };
        let place = table::take_entry(&places)?.ok_or_else(|| self.too_many("waiters"))?;
        // Relaxed: the store of the key publishes these.
        self.places[place].call.store(0, Relaxed);
        self.places[place].since.store(0, Relaxed);
        self.places[place].task.store(0, Relaxed);
        // Killed after this line: a number goes unused, and nobody waits for a number.
        let number = self.head.numbers.fetch_add(1, SeqCst).wrapping_add(1);
        let key = Key((number << 2) | Key::PRESENT);
        let key = if strict { key.strict() } else { key };
        self.set_key(place, key);
        Ok(Standing { place, key, mode })
    }

    /// For the owner of `place` only.
    pub(super) fn set_key(&self, place: usize, key: Key) {
        // Killed after this line: the tree is out of date about a dead waiter. If it names the
        // place, `front` heals that or finds the waiter; if not, nobody is held up.
        self.keys[place].store(key.0, SeqCst);
        self.propagate(place);
    }

    /// Makes somebody else's key absent, unless it has changed.
    pub(super) fn set_absent(&self, place: usize, key: Key) {
        // Killed after this line: as in `set_key`. A live waiter comes back at its next look.
        let _ = self.keys[place].compare_exchange(key.0, key.absent().0, SeqCst, SeqCst);
        self.propagate(place);
    }

    /// Gives up one's own place. The caller then rings whoever this makes the front.
    pub(super) fn leave(&self, me: Standing) {
        self.set_key(me.place, me.key.absent());
        // Release: pairs with the loads in `refresh`, whose swap must fail if it reads this 0.
        // Killed after this line: the place is reclaimed when places run short.
        self.keys[me.place].store(0, Release);
        // Release: pairs with the compare-and-swap of the place's next owner.
        self.places[me.place].waiter.store(0, Release);
    }

    /// Does [`Self::leave`] for a dead waiter, whose place held `word`. Others may be at it too.
    pub(super) fn evict(&self, place: usize, word: u64) {
        let waiter = &self.places[place].waiter;
        let key = self.key(place);
        // Read after the key: while the place is the dead waiter's, so is the key.
        if waiter.load(SeqCst) != word {
            return;
        }
        // Killed among these lines: the place still bears the dead identity, for the next burier.
        if key.is_taken() {
            self.set_absent(place, key);
            let _ = self.keys[place].compare_exchange(key.absent().0, 0, SeqCst, SeqCst);
        }
        let _ = waiter.compare_exchange(word, 0, SeqCst, SeqCst);
    }

    fn node(&self, index: usize) -> &AtomicU64 {
        match index {
            0 => &self.head.root,
            _ => &self.nodes[index],
        }
    }

    fn children(&self, node: usize, capacity: usize) -> std::ops::Range<usize> {
        node * FAN + 1..(node * FAN + FAN + 1).min(capacity.div_ceil(FAN))
    }

    fn propagate(&self, place: usize) {
        let mut node = place / FAN;
        self.refresh(node);
        while node != 0 {
            node = (node - 1) / FAN;
            self.refresh(node);
        }
    }

    /// Refreshes, from the bottom up, the nodes from `node` down that name `place`.
    #[cold]
    fn heal(&self, node: usize, place: usize) {
        for child in self.children(node, self.capacity()) {
            if place_of(self.node(child).load(SeqCst)) == Some(place) {
                self.heal(child, place);
            }
        }
        self.refresh(node);
    }

    /// Refreshes every node, whatever it holds.
    pub(super) fn refresh_all(&self) {
        (0..self.capacity().div_ceil(FAN))
            .rev()
            .for_each(|node| self.refresh(node));
    }

    /// On return the node reflects its children as they were at some moment during the call.
    fn refresh(&self, index: usize) {
        let node = self.node(index);
        for _ in 0..2 {
            let old = node.load(SeqCst);
            let new = (old & !(PLACE | ANY_STRICT)).wrapping_add(VERSION) | self.summary(index);
            // Killed after this line: the nodes above are out of date, as in `set_key`.
            if node.compare_exchange(old, new, SeqCst, SeqCst).is_ok() {
                return;
            }
        }
    }

    /// What a node should hold, but for its version.
    fn summary(&self, node: usize) -> u64 {
        let capacity = self.capacity();
        let (mut lowest, mut named, mut strict) = (u64::MAX, 0, false);
        let mut offer = |place: usize, key: Key, is_strict: bool| {
            strict |= is_strict;
            if key.number() < lowest {
                (lowest, named) = (key.number(), place as u64 + 1);
            }
        };
        for place in node * FAN..capacity.min(node * FAN + FAN) {
            let key = self.key(place);
            if key.is_present() {
                offer(place, key, key.is_strict());
            }
        }
        for child in self.children(node, capacity) {
            let child = self.nodes[child].load(SeqCst);
            if let Some(place) = place_of(child).filter(|&place| place < capacity) {
                offer(place, self.key(place), child & ANY_STRICT != 0);
            }
        }
        named | if strict { ANY_STRICT } else { 0 }
    }
}

struct Places<'a> {
    engine: &'a Engine,
    word: u64,
}

impl Table for Places<'_> {
    fn capacity(&self) -> usize {
        self.engine.capacity()
    }

    fn take_free(&self) -> Option<usize> {
        let Engine {
            keys, places, head, ..
        } = self.engine;
        table::search(self.capacity(), LOW_PLACES, &head.cursor, |place| {
            // Relaxed: only spares a compare-and-swap that would fail.
            // Killed after this line: a place with no key, reclaimed when places run short.
            keys[place].load(Relaxed) == 0
                && places[place]
                    .waiter
                    .compare_exchange(0, self.word, SeqCst, SeqCst)
                    .is_ok()
        })
    }

    fn reclaim(&self, index: usize) -> bool {
        self.engine.bury_waiter(index)
    }

    fn grow(&self, from: usize) -> Result<bool> {
        self.engine.grow(from)
    }
}

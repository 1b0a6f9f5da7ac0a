//! Finding the lowest number without a scan. Owns the root and the other nodes, and upholds I5.
//!
//! The places hang in a tree whose every node names the place with the lowest number below it.
//! Node `n` (0 is the root) covers places `8n..8n + 8` and nodes `8n + 1..=8n + 8`, so the first
//! eight places touch the root alone.
//!
//! Whoever changes a key refreshes each node above it: read the node, read its children,
//! compare-and-swap. Nodes carry versions, so if that fails twice, somebody else has read the
//! children after the change and done the job. Anybody may refresh any node at any time, which is
//! how the work of a process that died or stopped halfway gets finished.

use taketurns_core::seam::AtomicU64;
use taketurns_core::seam::Ordering::SeqCst;

use super::key::Key;
use super::{Entry, Line};

pub(super) const FAN_OUT: usize = 8;

const PLACE: u64 = (1 << 16) - 1;
const ANY_STRICT: u64 = 1 << 16;
const VERSION: u64 = 1 << 17;

fn place_of(node: u64) -> Option<usize> {
    ((node & PLACE) as usize).checked_sub(1)
}

impl Line {
    /// May return true for an empty line. It never returns false while a waiter that has finished
    /// joining is present.
    #[inline]
    pub(crate) fn has_waiters(&self) -> bool {
        self.words.root().load(SeqCst) & PLACE != 0
    }

    /// Whether a newcomer may go straight to the room. It may refuse needlessly, but never lets one
    /// pass a strict waiter that has finished joining.
    #[inline]
    pub(crate) fn may_overtake(&self) -> bool {
        self.words.root().load(SeqCst) & ANY_STRICT == 0
    }

    /// The lowest number that is present.
    #[inline]
    pub(super) fn first(&self) -> Option<Entry> {
        loop {
            let root = self.words.root().load(SeqCst);
            let place = place_of(root)?;
            if place < self.capacity.get() {
                let first = self.entry(place);
                if first.key.is_present() {
                    // An unchanged root shows that the place was not left and taken again.
                    if self.words.root().load(SeqCst) == root {
                        return Some(first);
                    }
                    continue;
                }
            }
            self.repair(0, place);
        }
    }

    /// A hint at the place with the second lowest number.
    pub(crate) fn second(&self) -> Option<usize> {
        let (_, place) = self.lowest_above(self.first()?.number(), 0, self.capacity.get())?;
        Some(place)
    }

    /// The lowest number above `number` under `node`, and its place. Cheap only near the front.
    fn lowest_above(&self, number: u64, node: usize, capacity: usize) -> Option<(u64, usize)> {
        let above = |place: usize| {
            let key = self.key(place);
            (key.is_present() && key.number() > number).then_some((key.number(), place))
        };
        let below = |child: usize| {
            let place =
                place_of(self.words.nodes[child].load(SeqCst)).filter(|&place| place < capacity)?;
            above(place).or_else(|| self.lowest_above(number, child, capacity))
        };
        let own = (node * FAN_OUT..capacity.min(node * FAN_OUT + FAN_OUT)).filter_map(above);
        own.chain(self.children(node, capacity).filter_map(below))
            .min()
    }

    fn node(&self, index: usize) -> &AtomicU64 {
        match index {
            0 => self.words.root(),
            _ => &self.words.nodes[index],
        }
    }

    fn children(&self, node: usize, capacity: usize) -> std::ops::Range<usize> {
        node * FAN_OUT + 1..(node * FAN_OUT + FAN_OUT + 1).min(capacity.div_ceil(FAN_OUT))
    }

    /// Refreshes the nodes above `place`, after a change to its key.
    pub(super) fn propagate(&self, place: usize) {
        let mut node = place / FAN_OUT;
        self.refresh(node);
        while node != 0 {
            node = (node - 1) / FAN_OUT;
            self.refresh(node);
        }
    }

    /// Refreshes, from the bottom up, the nodes from `node` down that name `place`.
    #[cold]
    fn repair(&self, node: usize, place: usize) {
        for child in self.children(node, self.capacity.get()) {
            if place_of(self.node(child).load(SeqCst)) == Some(place) {
                self.repair(child, place);
            }
        }
        self.refresh(node);
    }

    /// Refreshes every node, whatever it holds.
    pub(crate) fn refresh_all(&self) {
        (0..self.capacity.get().div_ceil(FAN_OUT))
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

    /// What a node should hold, apart from its version.
    fn summary(&self, node: usize) -> u64 {
        let capacity = self.capacity.get();
        let (mut lowest, mut named, mut strict) = (u64::MAX, 0, false);
        let mut offer = |place: usize, key: Key, is_strict: bool| {
            strict |= is_strict;
            if key.number() < lowest {
                (lowest, named) = (key.number(), place as u64 + 1);
            }
        };
        for place in node * FAN_OUT..capacity.min(node * FAN_OUT + FAN_OUT) {
            let key = self.key(place);
            if key.is_present() {
                offer(place, key, key.is_strict());
            }
        }
        for child in self.children(node, capacity) {
            let child = self.words.nodes[child].load(SeqCst);
            if let Some(place) = place_of(child).filter(|&place| place < capacity) {
                offer(place, self.key(place), child & ANY_STRICT != 0);
            }
        }
        named | if strict { ANY_STRICT } else { 0 }
    }
}

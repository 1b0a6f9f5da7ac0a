//! An account, kept apart from the gate, of who is inside it. Each holder checks it on entry.

use std::path::Path;
use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::SeqCst;

use taketurns::{Gate, Mode, Turn};

/// How many users a ledger has lines for.
pub const USERS: usize = 48;
/// The greatest width that it can follow.
pub const WIDEST: u32 = 8;

// The cells of the board.
const CLOCK: usize = 0;
const FAULTS: usize = 8;
const TORN: usize = 16;
/// One per width: the clock when the gate last may have had it, or `STILL`.
const WIDTH_UNTIL: usize = 24;
/// One per user: `clock:32 | slots:16 | 0:6 | exclusive:1 | inside:1 | permits:8`.
const ENTRIES: usize = 64;
/// One per user: set before it is killed, after which its turn may go to another.
const DOOMED: usize = 128;
const COUNTERS: usize = 192;

const STILL: u64 = u64::MAX;
const PERMITS: u64 = 0xff;
const INSIDE: u64 = 1 << 8;
const EXCLUSIVE: u64 = 1 << 9;
const SLOTS: u64 = 0xffff << 16;

/// A handle on the ledger in one file.
#[derive(Clone, Copy)]
pub struct Ledger(&'static [AtomicU64; 512]);

/// A turn that stands in the ledger until just before it ends.
pub struct Visit<'a> {
    entry: Entry,
    /// The turn itself.
    pub turn: Turn<'a>,
    /// Orders the entries.
    pub clock: u64,
}

struct Entry(&'static AtomicU64);

impl Drop for Entry {
    fn drop(&mut self) {
        self.0.store(0, SeqCst);
    }
}

impl Visit<'_> {
    /// Ends the visit with [`Turn::abandon`].
    pub fn abandon(self) {
        drop(self.entry);
        self.turn.abandon();
    }
}

impl Ledger {
    /// Opens or creates the ledger in `directory`.
    pub fn open(directory: &Path) -> Self {
        Self(crate::board(&directory.join("ledger")))
    }

    /// The time, in entries and resizes. Read it before asking for a turn.
    pub fn clock(self) -> u64 {
        self.0[CLOCK].load(SeqCst)
    }

    /// Records that `user` has `turn`, which it asked for at `asked`, and panics if it should not.
    pub fn enter(self, user: usize, asked: u64, turn: Turn<'_>) -> Visit<'_> {
        let slots = turn.slots().fold(0, |all, slot| all | (1 << (16 + slot)));
        let mine = match turn.mode() {
            Mode::Exclusive => EXCLUSIVE,
            Mode::Permits(count) => u64::from(count) | slots,
            _ => 0,
        };
        let clock = self.0[CLOCK].fetch_add(1, SeqCst);
        let entries = &self.0[ENTRIES..][..USERS];
        entries[user].store((clock << 32) | INSIDE | mine, SeqCst);

        let first: [u64; USERS] = std::array::from_fn(|other| entries[other].load(SeqCst));
        let mut permits = mine & PERMITS;
        for (other, &entry) in first.iter().enumerate() {
            // Entries that are seen twice were all inside when the first pass ended.
            if other == user
                || entry == 0
                || self.0[DOOMED + other].load(SeqCst) != 0
                || entries[other].load(SeqCst) != entry
            {
                continue;
            }
            permits += entry & PERMITS;
            self.require(
                (mine | entry) & EXCLUSIVE == 0,
                "an exclusive turn overlaps",
            );
            self.require(mine & entry & SLOTS == 0, "a slot has two holders");
        }
        // Whoever of them claimed last did so after `asked`, and saw all the others.
        let possible = |&width: &u32| self.0[WIDTH_UNTIL + width as usize].load(SeqCst) > asked;
        let width = (0..=WIDEST).rfind(possible).unwrap_or(0);
        let fits = mine & PERMITS == 0 || permits <= width.into();
        self.require(fits, "more permits are held than the width");
        self.require(slots >> (16 + width) == 0, "a slot is beyond the width");
        let told = turn.recovered() || !self.is_torn();
        self.require(told, "an exclusive holder's death was not reported");
        let entry = Entry(&entries[user]);
        Visit { entry, turn, clock }
    }

    /// Panics unless `holds`. The fault is counted first, in case this process is being killed.
    #[track_caller]
    fn require(self, holds: bool, fault: &str) {
        if !holds {
            self.count_fault();
            panic!("{fault}");
        }
    }

    /// Lets everybody know that something has gone wrong.
    pub fn count_fault(self) {
        self.0[FAULTS].fetch_add(1, SeqCst);
    }

    /// How many faults have been found, by anybody.
    pub fn faults(self) -> u64 {
        self.0[FAULTS].load(SeqCst)
    }

    /// Says that the gate may have `width` from now on.
    pub fn allow(self, width: u32) {
        self.0[WIDTH_UNTIL + width as usize].store(STILL, SeqCst);
    }

    /// Whether the gate may have `width` now.
    pub fn allows(self, width: u32) -> bool {
        width <= WIDEST && self.0[WIDTH_UNTIL + width as usize].load(SeqCst) == STILL
    }

    /// Resizes `gate`. For one user at a time.
    pub fn resize(self, gate: &Gate, width: u32) {
        self.allow(width);
        gate.resize(width).unwrap();
        let now = self.0[CLOCK].fetch_add(1, SeqCst) + 1;
        for old in (0..=WIDEST).filter(|&old| old != width && self.allows(old)) {
            self.0[WIDTH_UNTIL + old as usize].store(now, SeqCst);
        }
    }

    /// Whether an exclusive holder's work is half done.
    pub fn is_torn(self) -> bool {
        self.0[TORN].load(SeqCst) != 0
    }

    /// For the exclusive holder.
    pub fn set_torn(self, torn: bool) {
        self.0[TORN].store(torn.into(), SeqCst);
    }

    /// Call before killing `user`.
    pub fn doom(self, user: usize) {
        self.0[DOOMED + user].store(1, SeqCst);
    }

    /// Call once `user` is dead, to let another have its line.
    pub fn forget(self, user: usize) {
        self.0[ENTRIES + user].store(0, SeqCst);
        self.0[DOOMED + user].store(0, SeqCst);
    }

    /// One of 320 cells for the caller's own use.
    pub fn counter(self, index: usize) -> &'static AtomicU64 {
        &self.0[COUNTERS + index]
    }
}

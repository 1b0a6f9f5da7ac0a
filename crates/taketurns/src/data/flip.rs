//! The protocol of the cell: two buffers, and a version that says which one is the value.
//!
//! A reader has a shared turn. A writer has an exclusive one, fills the other buffer, and commits by
//! one store to the version. So a writer's death spoils only a buffer that nobody reads.
//!
//! One who waits for a write announces itself at an [`Epoch`], reads the version during a turn, and
//! then sleeps. A writer notifies after its turn. Of the two turns one is first, so the waiter sees
//! the write or the writer sees the waiter. If the writer is killed before it notifies, or is of a
//! release that does not, the waiter's timer finds the version changed.

use taketurns_core::seam::AtomicU64;
use taketurns_core::seam::Ordering::{Acquire, Relaxed, Release};

use super::epoch::Epoch;
use crate::engine::{Engine, Grant};

/// The index of the buffer that holds the value at `version`.
pub(crate) fn buffer_of(version: u64) -> usize {
    (version % 2) as usize
}

/// Whether a write has been committed since `version`. It gives no right to read the value.
pub(crate) fn is_written_since(word: &AtomicU64, version: u64) -> bool {
    // Relaxed: the caller takes a turn before it reads anything else.
    word.load(Relaxed) != version
}

/// A turn at a cell, which ends on drop. While it lasts nobody else writes either buffer.
pub(crate) struct Visit<'a> {
    engine: &'a Engine,
    grant: Grant,
    word: &'a AtomicU64,
    /// How many writes have been committed.
    version: u64,
}

impl<'a> Visit<'a> {
    /// Takes over the exclusive turn `grant`. While it lasts nobody else reads either buffer.
    #[inline(always)]
    pub(crate) fn to_write(engine: &'a Engine, mut grant: Grant, word: &'a AtomicU64) -> Self {
        if grant.recovered() {
            // There is nothing to repair.
            engine.mark_repaired(&mut grant);
        }
        Self::to_read(engine, grant, word)
    }

    /// Takes over the turn `grant`.
    #[inline(always)]
    pub(crate) fn to_read(engine: &'a Engine, grant: Grant, word: &'a AtomicU64) -> Self {
        // Acquire: pairs with the store in `commit`, whose writer may have died before its release.
        let version = word.load(Acquire);
        Self {
            engine,
            grant,
            word,
            version,
        }
    }

    pub(crate) fn version(&self) -> u64 {
        self.version
    }

    /// The buffer that holds the value.
    pub(crate) fn current(&self) -> usize {
        buffer_of(self.version)
    }

    /// The buffer that a writer fills. It may hold anything.
    pub(crate) fn spare(&self) -> usize {
        1 - self.current()
    }

    /// Makes the spare buffer the value, ends the turn, which must be exclusive, and wakes those
    /// who wait at `writes`.
    #[inline(always)]
    pub(crate) fn commit(self, writes: &Epoch) {
        debug_assert!(self.grant.is_exclusive());
        if self.engine.is_mine(&self.grant) {
            // Release: keeps every write to the buffer ahead of this, for the load in `to_read`.
            // Killed before this line: the old value. After it: the new one.
            self.word.store(self.version.wrapping_add(1), Release);
        }
        drop(self);
        // Killed before this line: the waiters' timers find the version changed.
        writes.notify_all();
    }
}

impl Drop for Visit<'_> {
    #[inline(always)]
    fn drop(&mut self) {
        self.engine.release(self.grant);
    }
}

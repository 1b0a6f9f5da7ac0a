//! The protocol of the cell: two buffers, and a version that says which one is the value.
//!
//! A reader has a shared turn. A writer has an exclusive one, fills the other buffer, and commits by
//! one store to the version. So a writer's death spoils only a buffer that nobody reads.

use taketurns_core::seam::AtomicU64;
use taketurns_core::seam::Ordering::{Acquire, Release};

use crate::engine::{Engine, Grant};
use crate::error::Result;
use crate::format::request::Request;

/// The index of the buffer that holds the value at `version`.
pub(crate) fn buffer_of(version: u64) -> usize {
    (version % 2) as usize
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
    #[inline(always)]
    pub(crate) fn to_read(engine: &'a Engine, word: &'a AtomicU64) -> Result<Self> {
        Ok(Self::new(engine, engine.acquire(Request::shared())?, word))
    }

    /// While it lasts nobody else reads either buffer.
    #[inline(always)]
    pub(crate) fn to_write(engine: &'a Engine, word: &'a AtomicU64) -> Result<Self> {
        let mut grant = engine.acquire(Request::exclusive())?;
        if grant.recovered() {
            // There is nothing to repair.
            engine.mark_repaired(&mut grant);
        }
        Ok(Self::new(engine, grant, word))
    }

    #[inline(always)]
    fn new(engine: &'a Engine, grant: Grant, word: &'a AtomicU64) -> Self {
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

    /// Makes the spare buffer the value, and ends the turn, which must be exclusive.
    #[inline(always)]
    pub(crate) fn commit(self) {
        debug_assert!(self.grant.is_exclusive());
        if self.engine.is_mine(&self.grant) {
            // Release: keeps every write to the buffer ahead of this, for the load in `new`.
            // Killed before this line: the old value. After it: the new one.
            self.word.store(self.version.wrapping_add(1), Release);
        }
    }
}

impl Drop for Visit<'_> {
    #[inline(always)]
    fn drop(&mut self) {
        self.engine.release(self.grant);
    }
}

//! How many seats, and how many places, have storage. Owns the capacity word, which only rises.

use std::ops::Range;

use taketurns_core::seam::AtomicU32;
use taketurns_core::seam::Ordering::SeqCst;

use crate::error::Result;
use crate::tuning::FIRST_CAPACITY;

#[derive(Clone, Copy)]
pub(super) struct Capacity {
    /// Unset in an embedded gate, which has all its storage from the start.
    word: Option<&'static AtomicU32>,
    limit: usize,
}

impl Capacity {
    pub(super) fn new(word: Option<&'static AtomicU32>, limit: usize) -> Self {
        Self { word, limit }
    }

    /// Zero while a file is being created.
    #[inline]
    pub(super) fn get(self) -> usize {
        match self.word {
            Some(word) => self.limit.min(word.load(SeqCst) as usize),
            None => self.limit,
        }
    }

    pub(super) fn limit(self) -> usize {
        self.limit
    }

    pub(super) fn grows(self) -> bool {
        self.word.is_some()
    }

    /// Raises it above `from`, once `reserve` has given the new entries storage. False at the limit.
    pub(super) fn grow(
        self,
        from: usize,
        reserve: impl FnOnce(Range<usize>) -> Result<()>,
    ) -> Result<bool> {
        let to = (2 * from).max(FIRST_CAPACITY).min(self.limit);
        let Some(word) = self.word.filter(|_| to > from) else {
            return Ok(false);
        };
        // Killed during or after this line: the storage is unused until somebody else grows the
        // gate.
        reserve(from..to)?;
        word.fetch_max(to as u32, SeqCst);
        Ok(true)
    }
}

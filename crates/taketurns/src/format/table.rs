//! Finding a free entry in a growing table whose users may die: seats, places and the roster.

use taketurns_core::seam::{AtomicU32, Ordering::Relaxed};

use crate::error::Result;
use crate::tuning::{FULL_TABLE_PASSES, LARGE_RECLAIM_SAMPLE, LARGE_TABLE, RECLAIM_SAMPLE};

/// One table, as [`take_entry`] needs it. A `Taken` stands for an entry that has been taken.
pub(crate) trait Table<Taken = usize> {
    /// How many entries may be used now.
    fn capacity(&self) -> usize;
    /// Takes a free entry, if one pass finds any.
    fn take_free(&self) -> Option<Taken>;
    /// Frees the entry if its user is dead, and says whether it did.
    fn reclaim(&self, index: usize) -> bool;
    /// Raises the capacity above `from`; false at the limit.
    fn grow(&self, from: usize) -> Result<bool>;
}

/// Takes an entry: a free one, a dead user's, or a new one. `None` if live users have them all.
pub(crate) fn take_entry<Taken>(table: &impl Table<Taken>) -> Result<Option<Taken>> {
    let mut misses = 0;
    loop {
        let capacity = table.capacity();
        if let Some(taken) = table.take_free() {
            return Ok(Some(taken));
        }
        let reclaim = |step| {
            (0..capacity)
                .step_by(step)
                .filter(|&i| table.reclaim(i))
                .count()
                > 0
        };
        let sample = if capacity < LARGE_TABLE {
            RECLAIM_SAMPLE
        } else {
            LARGE_RECLAIM_SAMPLE
        };
        if misses == 0 && reclaim(capacity.div_ceil(sample).max(1)) {
            continue;
        }
        let grown = table.grow(capacity);
        if matches!(grown, Ok(true)) || (misses == 0 && reclaim(1)) {
            continue;
        }
        misses += 1;
        if misses == FULL_TABLE_PASSES {
            return grown.map(|_| None);
        }
    }
}

/// Offers every index below `capacity` to `take` until it accepts: the first `low` in order, so
/// that a quiet table uses its start, and the rest from where the last search ended.
///
/// `cursor` is a hint; any value will do.
pub(crate) fn search(
    capacity: usize,
    low: usize,
    cursor: &AtomicU32,
    take: impl Fn(usize) -> bool,
) -> Option<usize> {
    let low = low.min(capacity);
    (0..low).find(|&index| take(index)).or_else(|| {
        let from = (cursor.load(Relaxed) as usize).clamp(low, capacity);
        let index = (from..capacity)
            .chain(low..from)
            .find(|&index| take(index))?;
        cursor.store(index as u32 + 1, Relaxed);
        Some(index)
    })
}

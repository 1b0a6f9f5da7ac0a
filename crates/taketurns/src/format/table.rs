//! Finding a free entry in a growing table whose users may die: seats, places and the roster.

use taketurns_core::seam::{AtomicU32, Ordering::Relaxed};

use crate::error::Result;

/// Looked at before a table grows. Probing every entry would cost the square of their number.
const SAMPLE: usize = 8;
/// A table this large gets a sample of two. Each probe walks every user's lock, and if a sample
/// outlasted a time slice, every newcomer of a burst would take one before any of them grew it.
const LARGE: usize = 512;

/// One table, as [`take_entry`] needs it.
pub(crate) trait Table {
    /// How many entries may be used now.
    fn capacity(&self) -> usize;
    /// Takes a free entry, if one pass finds any.
    fn take_free(&self) -> Option<usize>;
    /// Frees the entry if its user is dead, and says whether it did.
    fn reclaim(&self, index: usize) -> bool;
    /// Raises the capacity above `from`; false at the limit.
    fn grow(&self, from: usize) -> Result<bool>;
}

/// Takes an entry: a free one, a dead user's, or a new one. `None` if live users have them all.
pub(crate) fn take_entry(table: &impl Table) -> Result<Option<usize>> {
    // A pass can miss a free entry while others come and go, so one miss is no proof.
    let mut misses = 0;
    loop {
        let capacity = table.capacity();
        if let Some(index) = table.take_free() {
            return Ok(Some(index));
        }
        let reclaim = |step| {
            (0..capacity)
                .step_by(step)
                .filter(|&i| table.reclaim(i))
                .count()
                > 0
        };
        let sample = if capacity < LARGE { SAMPLE } else { 2 };
        if misses == 0 && reclaim(capacity.div_ceil(sample).max(1)) {
            continue;
        }
        let grown = table.grow(capacity);
        if matches!(grown, Ok(true)) || (misses == 0 && reclaim(1)) {
            continue;
        }
        misses += 1;
        if misses == 4 {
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

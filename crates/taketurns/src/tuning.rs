//! Every number that was chosen rather than derived, with its unit and its reason.
//!
//! Exclusion holds for any values. Those that a promise depends on say so. "Measured" gives the
//! result that chose a value, on the machine of docs/performance.md; "not measured" means that it
//! was reasoned and never compared with another. This file imports nothing from the crate.

// Tables: seats, places and the roster.

/// Entries checked for a dead user before a table grows. Checking all of them at each step would
/// cost the square of their number. Not measured.
pub(crate) const RECLAIM_SAMPLE: usize = 8;
/// Entries from which a table gets [`LARGE_RECLAIM_SAMPLE`] instead. Each check walks every user's
/// lock in the kernel, and if a sample outlasted a time slice, every newcomer of a burst would take
/// one before any of them grew the table. The threshold is not measured.
pub(crate) const LARGE_TABLE: usize = 512;
/// Entries: see [`LARGE_TABLE`].
pub(crate) const LARGE_RECLAIM_SAMPLE: usize = 2;
/// Passes that must find a table full before it counts as full. One pass can miss a free entry
/// while others come and go. Not measured.
pub(crate) const FULL_TABLE_PASSES: u32 = 4;

// Files, liveness and helper threads.

// User data.

/// Between tries for a number at a full line of the catalogue, under `lock_api`. Nobody wakes
/// those outside the line. Not measured.
#[allow(dead_code, reason = "used only with that feature")]
pub(crate) const FULL_LINE_PAUSE_NS: u64 = 200_000;

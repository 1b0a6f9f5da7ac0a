//! Times that are written to the file.

use crate::sys::{self, MILLISECOND};

/// A time whose age any process can compute: `monotonic:30 | wall:30`, in wrapping milliseconds.
///
/// The monotonic clock differs between time namespaces and the wall clock can jump, so a stamp is
/// recent if either clock says so. That errs towards waiting a little longer.
#[derive(Clone, Copy)]
pub(super) struct Stamp(pub(super) u64);

impl Stamp {
    const BITS: u32 = 30;
    const MASK: u64 = (1 << Self::BITS) - 1;

    pub(super) fn now() -> Self {
        let monotonic = (sys::now() / MILLISECOND) & Self::MASK;
        Self((monotonic << Self::BITS) | (sys::wall_clock_ms() & Self::MASK))
    }

    /// In milliseconds. Read the stamp first, or it may lie in the future, and the age wrap to a
    /// huge value.
    pub(super) fn age(self) -> u64 {
        let now = Self::now().0;
        let by = |shift: u32| (now >> shift).wrapping_sub(self.0 >> shift) & Self::MASK;
        by(Self::BITS).min(by(0))
    }
}

//! Bounded exponential spinning.

use crate::seam::spin_loop;

/// Pauses between attempts, twice as long each time up to a bound, so that spinners leave the
/// cache line to whoever can make progress.
///
/// ```
/// use core::sync::atomic::{AtomicBool, Ordering};
/// use taketurns_core::Backoff;
///
/// let ready = AtomicBool::new(false);
/// let mut backoff = Backoff::new();
/// while !ready.load(Ordering::Acquire) && !backoff.is_exhausted() {
///     backoff.spin();
/// }
/// assert!(backoff.is_exhausted()); // Time to sleep instead.
/// ```
#[derive(Clone, Debug, Default)]
pub struct Backoff {
    step: u32,
}

impl Backoff {
    /// The longest pause is `1 << LAST_STEP` hints. A model checker learns nothing from more than one.
    const LAST_STEP: u32 = if cfg!(loom) { 0 } else { 6 };

    /// Starts with the shortest pause.
    pub const fn new() -> Self {
        Self { step: 0 }
    }

    /// Pauses for 1, 2, 4, ... and at most 64 of the processor's spin hints.
    #[inline]
    pub fn spin(&mut self) {
        let step = Ord::min(self.step, Self::LAST_STEP);
        for _ in 0..1u32 << step {
            spin_loop();
        }
        self.step = step + 1;
    }

    /// Whether the longest pause has been made. A caller that can sleep should do so now.
    #[inline]
    pub const fn is_exhausted(&self) -> bool {
        self.step > Self::LAST_STEP
    }
}

//! What differs between systems: a cheap clock.

use rustix::time::{ClockId, clock_gettime};

/// A number that changes every 1 to 10 ms.
#[inline]
pub(crate) fn tick() -> u64 {
    #[cfg(all(target_os = "linux", not(taketurns_portable)))]
    let (clock, step_ns) = (ClockId::MonotonicCoarse, 1);
    #[cfg(any(not(target_os = "linux"), taketurns_portable))]
    let (clock, step_ns) = (ClockId::Monotonic, 4_000_000);
    let now = clock_gettime(clock);
    ((now.tv_sec as u64) << 32) | (now.tv_nsec as u64 / step_ns)
}

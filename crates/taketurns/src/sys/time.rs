//! The terms in which clocks and sleeps are given. The model checks use them with their own clock.

use super::now;

/// A reading of the monotonic clock, or a span of it, in nanoseconds.
pub(crate) type Nanos = u64;

pub(crate) const MICROSECOND: Nanos = 1_000;
pub(crate) const MILLISECOND: Nanos = 1_000_000;
/// A deadline that never comes.
pub(crate) const NEVER: Nanos = Nanos::MAX;

/// Why [`futex_wait`](super::futex_wait) returned.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Woken {
    /// By a wake, or the word had already changed.
    Wake,
    Timeout,
    Signal,
}

pub(crate) fn nanos(span: std::time::Duration) -> Nanos {
    Nanos::try_from(span.as_nanos()).unwrap_or(NEVER)
}

/// The deadline `timeout` from now.
pub(crate) fn after(timeout: std::time::Duration) -> Nanos {
    now().saturating_add(nanos(timeout))
}

//! Every system call of the library: sleep, wake, token, watch, map. A port replaces this module.

#[cfg(not(target_os = "linux"))]
compile_error!("taketurns runs on Linux; taketurns-core runs anywhere");

pub(crate) mod anonymous;
pub(crate) mod fork;
pub(crate) mod fs;
pub(crate) mod lock;
pub(crate) mod map;
pub(crate) mod process;
mod sleep;

pub(crate) use sleep::{futex_wait, futex_wake, now, pause, wall_clock_ms, yield_now};

/// A reading of the monotonic clock, or a span of it, in nanoseconds.
pub(crate) type Nanos = u64;

pub(crate) const MICROSECOND: Nanos = 1_000;
pub(crate) const MILLISECOND: Nanos = 1_000_000;
/// A deadline that never comes.
pub(crate) const NEVER: Nanos = Nanos::MAX;

/// Why [`futex_wait`] returned.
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

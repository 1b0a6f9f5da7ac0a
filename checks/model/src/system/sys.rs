//! The clocks and the futex.

use std::time::Duration;

use crate::explore;
pub(crate) use crate::explore::{futex_wait, futex_wake};

pub(crate) type Nanos = u64;

pub(crate) const MICROSECOND: Nanos = 1_000;
pub(crate) const MILLISECOND: Nanos = 1_000_000;
pub(crate) const NEVER: Nanos = Nanos::MAX;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Woken {
    Wake,
    Timeout,
}

#[track_caller]
pub(crate) fn now() -> Nanos {
    // Only a stop here lets much time pass between a load and this reading.
    if explore::has_stops() {
        explore::step();
    }
    explore::now()
}

pub(crate) fn wall_clock_ms() -> u64 {
    1_000_000 + explore::now() / MILLISECOND
}

pub(crate) fn after(timeout: Duration) -> Nanos {
    now() + timeout.as_nanos() as Nanos
}

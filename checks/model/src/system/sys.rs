//! The clocks and the futex.

#[allow(dead_code)]
#[path = "../shipped/sys/time.rs"]
mod time;

pub(crate) use time::*;

use crate::explore;
pub(crate) use crate::explore::{futex_wait, futex_wake};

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

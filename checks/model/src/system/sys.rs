//! The clocks and the futex.

#[allow(unused_imports)]
#[path = "../shipped/sys/errno.rs"]
pub(crate) mod errno;
#[allow(dead_code)]
#[path = "../shipped/sys/time.rs"]
mod time;

use std::sync::atomic::Ordering::Relaxed;

pub(crate) use time::*;

use crate::explore;
use crate::seam::AtomicU32;

/// The word's address, and its latest value. To loom this is a write, so it tries a wait and a
/// wake in both orders.
#[track_caller]
fn enter_futex(word: &AtomicU32) -> (usize, u32) {
    (std::ptr::from_ref(word).addr(), word.fetch_add(0, Relaxed))
}

#[track_caller]
pub(crate) fn futex_wait(word: &AtomicU32, expected: u32, until: Nanos) -> Woken {
    let (address, value) = enter_futex(word);
    if value == expected && explore::sleep_on(address, until) {
        Woken::Timeout
    } else {
        Woken::Wake
    }
}

#[track_caller]
pub(crate) fn futex_wake(word: &AtomicU32, count: u32) -> usize {
    explore::wake(enter_futex(word).0, count)
}

#[track_caller]
pub(crate) fn now() -> Nanos {
    // Only a stop here lets much time pass between a load and this reading.
    if explore::has_stops() {
        explore::step();
    }
    explore::now()
}

#[track_caller]
pub(crate) fn uptime() -> Nanos {
    now()
}

pub(crate) fn boot_id() -> Option<u64> {
    None
}

pub(crate) fn wall_clock_ms() -> u64 {
    1_000_000 + explore::now() / MILLISECOND
}

pub(crate) fn sleep_until(deadline: Nanos) -> Woken {
    explore::pause(deadline.saturating_sub(explore::now()));
    Woken::Timeout
}

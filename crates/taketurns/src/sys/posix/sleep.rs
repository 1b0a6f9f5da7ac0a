//! Clocks, and sleeping on a word of shared memory.

use std::sync::atomic::AtomicU32;

use rustix::time::{ClockId, clock_gettime};

use super::extras::memory::LONGEST_SLEEP;
use super::system::sleep::wait;
use crate::sys::{NEVER, Nanos, Woken};
use crate::tuning::POLL_WITHOUT_FUTEX_NS;

pub(crate) use super::system::boot::uptime;
pub(crate) use super::system::sleep::{futex_wake, now};

/// A number, never 0, that differs from one boot to the next. `None` if the system will not say.
pub(crate) fn boot_id() -> Option<u64> {
    let mix = |id: u64, byte: &u8| id.wrapping_mul(257).wrapping_add(u64::from(*byte));
    Some(super::system::boot::boot_name()?.iter().fold(0, mix).max(1))
}

/// Milliseconds since 1970: the same in every namespace, but it can jump.
pub(crate) fn wall_clock_ms() -> u64 {
    let time = clock_gettime(ClockId::Realtime);
    (time.tv_sec as u64).wrapping_mul(1000) + time.tv_nsec as u64 / 1_000_000
}

/// Sleeps while `word` holds `expected`, until `deadline` at the latest. May return early.
pub(crate) fn futex_wait(word: &AtomicU32, expected: u32, deadline: Nanos) -> Woken {
    loop {
        let until = match LONGEST_SLEEP {
            NEVER => deadline,
            span => deadline.min(now() + span),
        };
        match wait(word, expected, until) {
            Some(Woken::Timeout) if until < deadline => {}
            Some(woken) => return woken,
            // A sandbox forbids the call, or the file has been cut short.
            None => {
                pause(POLL_WITHOUT_FUTEX_NS.min(deadline.saturating_sub(now())));
                return Woken::Timeout;
            }
        }
    }
}

/// Sleeps until `deadline` or a signal.
pub(crate) fn sleep_until(deadline: Nanos) -> Woken {
    futex_wait(&AtomicU32::new(0), 0, deadline)
}

/// Lets another runnable thread have this core.
pub(crate) fn yield_now() {
    std::thread::yield_now();
}

/// Sleeps for `span`, where there is no word to sleep on.
pub(crate) fn pause(span: Nanos) {
    std::thread::sleep(std::time::Duration::from_nanos(span));
}

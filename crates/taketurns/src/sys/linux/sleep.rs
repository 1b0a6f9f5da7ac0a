//! Clocks, and sleeping on a word of shared memory.

use std::sync::atomic::AtomicU32;

use rustix::io::Errno;
use rustix::thread::futex;
use rustix::time::{ClockId, Timespec, clock_gettime};

use crate::sys::{NEVER, Nanos, Woken};
use crate::tuning::POLL_WITHOUT_FUTEX_NS;

const SECOND: Nanos = 1_000_000_000;

pub(super) fn timespec(time: Nanos) -> Timespec {
    Timespec {
        tv_sec: (time / SECOND) as _,
        tv_nsec: (time % SECOND) as _,
    }
}

/// The monotonic clock. Its zero differs between time namespaces.
#[inline]
pub(crate) fn now() -> Nanos {
    let time = clock_gettime(ClockId::Monotonic);
    time.tv_sec as Nanos * SECOND + time.tv_nsec as Nanos
}

/// Milliseconds since 1970: the same in every namespace, but it can jump.
pub(crate) fn wall_clock_ms() -> u64 {
    let time = clock_gettime(ClockId::Realtime);
    (time.tv_sec as u64).wrapping_mul(1000) + time.tv_nsec as u64 / 1_000_000
}

/// Sleeps while `word` holds `expected`, until `deadline` at the latest. May return early.
pub(crate) fn futex_wait(word: &AtomicU32, expected: u32, deadline: Nanos) -> Woken {
    let until = timespec(deadline);
    let until = (deadline != NEVER).then_some(&until);
    let any = std::num::NonZeroU32::MAX;
    match futex::wait_bitset(word, futex::Flags::empty(), expected, until, any) {
        Err(Errno::TIMEDOUT) => Woken::Timeout,
        Err(Errno::INTR) => Woken::Signal,
        Ok(()) | Err(Errno::AGAIN) => Woken::Wake,
        // A sandbox forbids the call, or the file has been cut short.
        Err(_) => {
            pause(POLL_WITHOUT_FUTEX_NS.min(deadline.saturating_sub(now())));
            Woken::Timeout
        }
    }
}

/// Wakes up to `count` sleepers on `word` and says how many there were.
pub(crate) fn futex_wake(word: &AtomicU32, count: u32) -> usize {
    futex::wake(word, futex::Flags::empty(), count.min(i32::MAX as u32)).unwrap_or(0)
}

/// Lets another runnable thread have this core.
pub(crate) fn yield_now() {
    rustix::thread::sched_yield();
}

/// Sleeps for `span`, where there is no word to sleep on.
pub(crate) fn pause(span: Nanos) {
    std::thread::sleep(std::time::Duration::from_nanos(span));
}

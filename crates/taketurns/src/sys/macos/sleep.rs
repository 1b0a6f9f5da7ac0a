//! The monotonic clock, and sleeping on a shared word with `os_sync`, which came in macOS 14.4.

use std::io;
use std::sync::atomic::AtomicU32;

use crate::sys::{Nanos, Woken};

// From <time.h>.
unsafe extern "C" {
    pub(super) safe fn clock_gettime_nsec_np(clock: libc::clockid_t) -> u64;
}

const WORD_BYTES: usize = size_of::<AtomicU32>();

/// The clock of `os_sync`'s timeouts. Like Linux's, it stands still while the machine sleeps.
#[inline]
pub(crate) fn now() -> Nanos {
    clock_gettime_nsec_np(libc::CLOCK_UPTIME_RAW)
}

/// Sleeps while `word` holds `expected`, until `deadline` at the latest. `None` if it cannot, as
/// when the word's page is not in memory just now.
pub(crate) fn wait(word: &AtomicU32, expected: u32, deadline: Nanos) -> Option<Woken> {
    // A timeout of 0 is refused.
    let timeout = deadline.saturating_sub(now()).max(1);
    // SAFETY: the word is aligned and outlives the call, and the kernel only reads it.
    let result = unsafe {
        libc::os_sync_wait_on_address_with_timeout(
            word.as_ptr().cast(),
            expected.into(),
            WORD_BYTES,
            libc::OS_SYNC_WAIT_ON_ADDRESS_SHARED,
            libc::OS_CLOCK_MACH_ABSOLUTE_TIME,
            timeout,
        )
    };
    if result >= 0 {
        return Some(Woken::Wake);
    }
    match io::Error::last_os_error().raw_os_error()? {
        libc::ETIMEDOUT => Some(Woken::Timeout),
        libc::EINTR => Some(Woken::Signal),
        _ => None,
    }
}

/// Wakes one sleeper on `word`, or all if `count` is more, and returns 0 if there were none.
pub(crate) fn futex_wake(word: &AtomicU32, count: u32) -> usize {
    let wake = match count {
        1 => libc::os_sync_wake_by_address_any,
        _ => libc::os_sync_wake_by_address_all,
    };
    let shared = libc::OS_SYNC_WAKE_BY_ADDRESS_SHARED;
    // SAFETY: the address only names the sleepers. With none, the call fails.
    usize::from(unsafe { wake(word.as_ptr().cast(), WORD_BYTES, shared) } == 0)
}

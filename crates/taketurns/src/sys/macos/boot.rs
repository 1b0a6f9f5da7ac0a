//! The time since boot, and which boot this is.

use std::ptr;

use super::sleep::clock_gettime_nsec_np;
use crate::sys::Nanos;

/// The time since boot, with any for which the machine slept.
#[inline]
pub(crate) fn uptime() -> Nanos {
    clock_gettime_nsec_np(libc::CLOCK_MONOTONIC_RAW)
}

/// A text that differs from one boot to the next.
pub(crate) fn boot_name() -> Option<Vec<u8>> {
    let mut name = [0; 64];
    let mut len = name.len();
    let (key, buffer) = (c"kern.bootsessionuuid".as_ptr(), name.as_mut_ptr().cast());
    // SAFETY: the key ends in a NUL, the buffer has `len` bytes, and no new value is given.
    let result = unsafe { libc::sysctlbyname(key, buffer, &mut len, ptr::null_mut(), 0) };
    (result == 0).then(|| name.to_vec())
}

//! What the standard library lacks: a clock that runs during suspend, and the host's name.

use std::hash::{BuildHasher, RandomState};
use std::time::{Duration, SystemTime};

/// A reading of [`now`].
pub(crate) type Time = Duration;

/// A deadline that never comes.
pub(crate) const NEVER: Time = Duration::MAX;

/// The time since boot. It includes suspend, since a lease runs out while this host sleeps.
#[cfg(target_os = "linux")]
pub(crate) fn now() -> Time {
    let time = rustix::time::clock_gettime(rustix::time::ClockId::Boottime);
    Duration::new(time.tv_sec as u64, time.tv_nsec as u32)
}

/// The same on macOS. Its `CLOCK_MONOTONIC` is the date less the date of the boot, and so is wrong
/// for a moment when the date is set.
#[cfg(not(target_os = "linux"))]
pub(crate) fn now() -> Time {
    let mut time = libc::timespec {
        tv_sec: 0,
        tv_nsec: 0,
    };
    // SAFETY: the call writes only to `time`. This clock is `mach_continuous_time`.
    unsafe { libc::clock_gettime(libc::CLOCK_MONOTONIC_RAW, &mut time) };
    Duration::new(time.tv_sec as u64, time.tv_nsec as u32)
}

pub(crate) fn after(duration: Duration) -> Time {
    now().saturating_add(duration)
}

/// Zero once `deadline` has passed.
pub(crate) fn until(deadline: Time) -> Duration {
    deadline.saturating_sub(now())
}

/// Only for the ages that a status shows.
pub(crate) fn wall_clock_ms() -> u64 {
    let since_1970 = SystemTime::UNIX_EPOCH.elapsed().unwrap_or_default();
    since_1970.as_millis() as u64
}

/// Not for secrets. The seed survives a fork, so the PID and the time go in too.
pub(crate) fn random() -> u64 {
    RandomState::new().hash_one((std::process::id(), now()))
}

pub(crate) fn host_name() -> String {
    let system = rustix::system::uname();
    system.nodename().to_string_lossy().into_owned()
}

//! Processes, as `sysctl`, libproc and kqueue show them.
//!
//! Every process can be listed. Its arguments, descriptors and threads are shown only to its own
//! account and to root.

mod exit_watch;
mod libproc;
mod sysctl;

use std::time::Duration;

pub use self::exit_watch::ExitWatch;
pub use self::libproc::{has_title, opened_files, passes_on_pipe, pipe_number, program, set_title};
pub use self::sysctl::{all, arguments, environment, is_usable, possible_children, read};

pub const OWN_DESCRIPTORS: &str = "/dev/fd";
pub const IF_UNUSABLE: &str =
    "to list processes; allow sysctl-read and process-info in its sandbox";

/// The process table does not say what a process sleeps on.
pub fn waits_for_child(_pid: rustix::process::Pid) -> bool {
    false
}

/// With sleep.
pub fn time_since_boot() -> Duration {
    let mut now = libc::timespec {
        tv_sec: 0,
        tv_nsec: 0,
    };
    // SAFETY: the call writes only to `now`. This clock is `mach_continuous_time`.
    unsafe { libc::clock_gettime(libc::CLOCK_MONOTONIC_RAW, &mut now) };
    Duration::new(now.tv_sec as u64, now.tv_nsec as u32)
}

//! Signals, orphans and timers with only the calls that macOS has too.

mod helpers;
mod signals;

use std::ffi::{CString, c_int};
use std::io;
use std::os::unix::net::UnixStream;

use rustix::process::{self, Pid, Signal};

pub use self::helpers::{Timer, end_with_parent};
pub use self::signals::{keep_blocked_signals, wait_for_signal};

/// Orphans go to the first process.
pub const ADOPTS_ORPHANS: bool = false;
/// There are no real-time signals. These come only from timers that this program never sets.
pub const PRIVATE_SIGNALS: [c_int; 2] = [libc::SIGVTALRM, libc::SIGPROF];

pub fn adopt_orphans() {}

/// Threads do not count as processes on macOS, so they cannot show how many more would fit.
pub fn may_lack_processes(_count: u64) -> bool {
    false
}

/// Runs `body` in a child.
///
/// # Safety
///
/// `body` must only make system calls.
pub unsafe fn fork_to_exec(body: &dyn Fn()) -> io::Result<Pid> {
    // SAFETY: the child runs only `body`, and then ends.
    unsafe {
        match libc::fork() {
            0 => {
                body();
                libc::_exit(127)
            }
            child => Pid::from_raw(child.max(0)).ok_or_else(io::Error::last_os_error),
        }
    }
}

/// No process can share another's memory.
pub fn start_stand_in(_: Vec<CString>, _: &UnixStream, _: &UnixStream) -> Option<Pid> {
    None
}

/// The pid could pass to another process between the two steps, if ids went all the way round.
pub fn signal_if(pid: Pid, signal: Signal, is_meant: impl FnOnce() -> bool) -> bool {
    is_meant() && process::kill_process(pid, signal).is_ok()
}

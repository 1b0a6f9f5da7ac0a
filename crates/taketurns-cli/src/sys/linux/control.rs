//! Signals, orphans and timers with Linux's own calls.

use std::ffi::c_int;
use std::time::Duration;
use std::{io, mem, ptr};

use rustix::io::Errno;
use rustix::process::{self, Pid, PidfdFlags, Signal};

pub use super::light::{fork_to_exec, start_stand_in};
use crate::sys::types::Delivery;

pub const ADOPTS_ORPHANS: bool = true;
/// Real-time signals, which the C library does not keep for itself.
pub const PRIVATE_SIGNALS: [c_int; 2] = [47, 48];

pub fn adopt_orphans() {
    let _ = process::set_child_subreaper(Some(process::getpid()));
}

pub fn end_with_parent(wanted: bool) {
    let _ = process::set_parent_process_death_signal(wanted.then_some(Signal::TERM));
}

/// Whether fewer than `count` more processes might fit `ulimit -u`, which counts threads too.
pub fn may_lack_processes(count: u64) -> bool {
    let on_whole_system = u64::from(rustix::system::sysinfo().procs);
    let limit = process::getrlimit(process::Resource::Nproc).current;
    limit.is_some_and(|limit| on_whole_system + count > limit)
}

/// Linux keeps every blocked signal pending, whatever its action.
pub fn keep_blocked_signals() {}

pub fn wait_for_signal(signals: &libc::sigset_t, timeout: Duration) -> Option<Delivery> {
    // SAFETY: zero is a valid `timespec`.
    let mut limit: libc::timespec = unsafe { mem::zeroed() };
    limit.tv_sec = timeout.as_secs().min(i32::MAX as u64) as _;
    limit.tv_nsec = timeout.subsec_nanos() as _;
    // SAFETY: zero is a valid `siginfo_t`, so all of it is initialised, whichever member of
    // its union the call fills.
    let (signal, code, pid) = unsafe {
        let mut info: libc::siginfo_t = mem::zeroed();
        let signal = libc::sigtimedwait(signals, &mut info, &limit);
        (signal, info.si_code, info.si_pid())
    };
    let sent = matches!(code, libc::SI_USER | libc::SI_QUEUE | libc::SI_TKILL);
    (signal > 0).then(|| Delivery {
        signal,
        from_kernel: code == libc::SI_KERNEL,
        sender: Pid::from_raw(pid.max(0)).filter(|_| sent),
    })
}

pub fn signal_if(pid: Pid, signal: Signal, is_meant: impl FnOnce() -> bool) -> bool {
    // The descriptor comes first: if the process is running after that, it is the right one.
    match process::pidfd_open(pid, PidfdFlags::empty()) {
        Err(Errno::SRCH) => false,
        _ if !is_meant() => false,
        Ok(pidfd) => process::pidfd_send_signal(pidfd, signal).is_ok(),
        // Before Linux 5.3, and under some seccomp profiles.
        Err(_) => process::kill_process(pid, signal).is_ok(),
    }
}

/// Sends `SIGALRM` until it is dropped.
pub struct Timer(libc::timer_t);

impl Timer {
    /// `repeat` is under a second.
    pub fn start(delay: Duration, repeat: Duration) -> io::Result<Self> {
        // SAFETY: zero is valid for all these C structures, and each pointer is to one that
        // outlives the call.
        unsafe {
            let mut timer = mem::zeroed();
            let mut event: libc::sigevent = mem::zeroed();
            (event.sigev_notify, event.sigev_signo) = (libc::SIGEV_SIGNAL, libc::SIGALRM);
            if libc::timer_create(libc::CLOCK_MONOTONIC, &raw mut event, &raw mut timer) == -1 {
                return Err(io::Error::last_os_error());
            }
            let this = Self(timer);
            // Zero would turn the timer off.
            let delay = delay.max(Duration::from_micros(1));
            let mut times: libc::itimerspec = mem::zeroed();
            times.it_value.tv_sec = delay.as_secs().min(i32::MAX as u64) as _;
            times.it_value.tv_nsec = delay.subsec_nanos() as _;
            times.it_interval.tv_nsec = repeat.subsec_nanos() as _;
            match libc::timer_settime(timer, 0, &raw const times, ptr::null_mut()) {
                -1 => Err(io::Error::last_os_error()),
                _ => Ok(this),
            }
        }
    }
}

impl Drop for Timer {
    fn drop(&mut self) {
        // SAFETY: it came from `timer_create`, and is deleted once.
        unsafe { libc::timer_delete(self.0) };
    }
}

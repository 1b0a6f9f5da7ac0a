//! Catching, blocking and awaiting signals.

use std::ffi::c_int;
use std::sync::atomic::{AtomicI32, Ordering::Relaxed};
use std::time::Duration;
use std::{mem, ptr};

pub use libc::{SIGCHLD, SIGCONT, SIGHUP, SIGINT, SIGKILL, SIGPIPE, SIGQUIT, SIGTERM};
pub use libc::{SIGTSTP, SIGTTIN, SIGTTOU, SIGURG, SIGWINCH};
use rustix::process::Pid;

use super::control;
pub use super::signal_set::{SIGINFO, Set, is_ignored};
pub use super::types::Delivery;

/// Two signals that no other program has reason to send.
pub const PRIVATE: [c_int; 2] = control::PRIVATE_SIGNALS;

/// The signals by which people and programs ask a process to end.
pub const ENDING: [c_int; 4] = [SIGHUP, SIGINT, SIGQUIT, SIGTERM];

/// Relaxed throughout: nothing else is published with it.
static CAUGHT: AtomicI32 = AtomicI32::new(0);

/// Has the signals that ask for an end noted for [`caught`], unless they are being ignored.
pub fn catch_ending() {
    ENDING.into_iter().for_each(catch);
}

/// Has the signals that ask for an end do that in process 1 too, where by default they do nothing.
pub fn end_even_as_process_one() {
    if std::process::id() == 1 {
        end_at_once();
    }
}

/// Has the signals that ask for an end do that, unless they are being ignored.
pub fn end_at_once() {
    extern "C" fn end(signal: c_int) {
        die_of(signal);
        // SAFETY: no memory is involved.
        unsafe { libc::_exit(128 + signal) }
    }
    ENDING.into_iter().for_each(|signal| handle(signal, end));
}

/// Has `signal` noted for [`caught`], unless it is being ignored.
pub fn catch(signal: c_int) {
    extern "C" fn note(signal: c_int) {
        CAUGHT.store(signal, Relaxed);
    }
    handle(signal, note);
}

/// Takes the last signal that was noted.
pub fn caught() -> Option<c_int> {
    Some(CAUGHT.swap(0, Relaxed)).filter(|&signal| signal != 0)
}

/// Makes `signal` harmless here. Unlike ignoring it, this does not outlast `exec`.
pub fn disarm(signal: c_int) {
    extern "C" fn do_nothing(_: c_int) {}
    handle(signal, do_nothing);
}

/// Has `SIGBUS` end the program with its likely cause and the exit code of a damaged gate.
///
/// The library checks a gate's file after each long sleep, but it can be emptied between checks.
pub fn explain_bus_errors() {
    extern "C" fn explain(_: c_int) {
        let message = b"taketurns: the gate's file was emptied while in use, or its file system \
                        is full; keep other programs away from it, or free some space\n";
        // SAFETY: both calls are async-signal-safe, and the first reads only `message`.
        unsafe {
            libc::write(libc::STDERR_FILENO, message.as_ptr().cast(), message.len());
            libc::_exit(66);
        }
    }
    handle(libc::SIGBUS, explain);
}

fn handle(signal: c_int, handler: extern "C" fn(c_int)) {
    if !is_ignored(signal) {
        // SAFETY: zero is a valid `sigaction`, with no flags and an empty mask. All handlers in
        // this module are async-signal-safe.
        unsafe {
            let mut action: libc::sigaction = mem::zeroed();
            action.sa_sigaction = handler as libc::sighandler_t;
            libc::sigaction(signal, &action, ptr::null_mut());
        }
    }
}

/// Gives `signal` its default action.
pub fn reset(signal: c_int) {
    // SAFETY: no handler is installed.
    unsafe { libc::signal(signal, libc::SIG_DFL) };
}

/// Removes the handlers of [`catch_ending`] and [`disarm`], as `exec` would.
pub fn reset_caught() {
    let caught = ENDING.into_iter().chain([SIGPIPE]);
    caught.filter(|&signal| !is_ignored(signal)).for_each(reset);
}

/// Sends `signal` to this thread.
pub fn raise(signal: c_int) {
    // SAFETY: no memory is involved.
    unsafe { libc::raise(signal) };
}

/// Sends `signal` to `process`, if this account may.
pub fn send(process: Pid, signal: c_int) {
    // SAFETY: no memory is involved.
    unsafe { libc::kill(process.as_raw_pid(), signal) };
}

/// Stops this process's whole group, as Ctrl-Z does.
pub fn stop_group() {
    let _ = rustix::process::kill_current_process_group(rustix::process::Signal::TSTP);
}

/// Blocks every signal, for [`Set::wait_timeout`] to take, and returns those that were blocked.
pub fn hold_all() -> Set {
    // If it were left ignored, the kernel would throw away a child's exit status.
    reset(SIGCHLD);
    control::keep_blocked_signals();
    Set::all().block_exactly()
}

/// Takes the default action of `signal` now.
pub fn die_of(signal: c_int) {
    reset(signal);
    raise(signal);
    Set::of(&[signal]).unblock();
}

impl Delivery {
    /// Whether it asks for an end. One that the caller ignores, as `nohup` does, does not.
    pub fn cancels(self) -> bool {
        ENDING.contains(&self.signal) && !is_ignored(self.signal)
    }
}

impl Set {
    /// Takes one of these signals, which must be blocked, if any is pending.
    pub fn take_pending(&self) -> Option<Delivery> {
        self.wait_timeout(Duration::ZERO)
    }

    /// Takes one of these signals, which must be blocked, sleeping for at most `timeout` until one
    /// is pending. The sleep may end early.
    pub fn wait_timeout(&self, timeout: Duration) -> Option<Delivery> {
        control::wait_for_signal(&self.0, timeout)
    }
}

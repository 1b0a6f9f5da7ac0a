//! Catching, blocking and awaiting signals.

use std::ffi::c_int;
use std::mem::{self, MaybeUninit};
use std::ptr;
use std::sync::atomic::{AtomicI32, Ordering::Relaxed};
use std::time::Duration;

use rustix::process::Pid;

/// The signals by which people and programs ask a process to end.
pub const ENDING: [c_int; 4] = [libc::SIGHUP, libc::SIGINT, libc::SIGQUIT, libc::SIGTERM];

/// Relaxed throughout: nothing else is published with it.
static CAUGHT: AtomicI32 = AtomicI32::new(0);

/// Has the signals that ask for an end noted for [`caught`], unless they are being ignored.
pub fn catch_ending() {
    ENDING.into_iter().for_each(catch);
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

pub fn is_ignored(signal: c_int) -> bool {
    // SAFETY: zero is a valid `sigaction`, and with no new action the call only writes to it.
    unsafe {
        let mut action: libc::sigaction = mem::zeroed();
        libc::sigaction(signal, ptr::null(), &mut action);
        action.sa_sigaction == libc::SIG_IGN
    }
}

/// Gives `signal` its default action.
pub fn reset(signal: c_int) {
    // SAFETY: no handler is installed.
    unsafe { libc::signal(signal, libc::SIG_DFL) };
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

/// Takes the default action of `signal` now.
pub fn die_of(signal: c_int) {
    reset(signal);
    raise(signal);
    Set::of(&[signal]).unblock();
}

/// A blocked signal that has been taken.
#[derive(Clone, Copy)]
pub struct Delivery {
    pub signal: c_int,
    /// Whether the kernel made it, as for a key on the terminal.
    pub from_kernel: bool,
    /// The process that sent it, if one did and it is in this PID namespace.
    pub sender: Option<Pid>,
}

/// A set of signals.
#[derive(Clone, Copy)]
pub struct Set(pub(super) libc::sigset_t);

impl Set {
    pub fn all() -> Self {
        let mut set = MaybeUninit::zeroed();
        // SAFETY: zero is a valid `sigset_t`, and the call writes only to it.
        Self(unsafe {
            libc::sigfillset(set.as_mut_ptr());
            set.assume_init()
        })
    }

    pub fn of(signals: &[c_int]) -> Self {
        let mut set = MaybeUninit::zeroed();
        // SAFETY: zero is the empty `sigset_t` on Linux, and the calls write only to it.
        Self(unsafe {
            for &signal in signals {
                libc::sigaddset(set.as_mut_ptr(), signal);
            }
            set.assume_init()
        })
    }

    /// Makes these the blocked signals, and returns those that were.
    pub fn block_exactly(&self) -> Self {
        self.mask(libc::SIG_SETMASK)
    }

    /// Unblocks these signals, and returns all that were blocked.
    pub fn unblock(&self) -> Self {
        self.mask(libc::SIG_UNBLOCK)
    }

    fn mask(&self, how: c_int) -> Self {
        let mut before = *self;
        // SAFETY: both sets are initialised, and distinct.
        unsafe { libc::pthread_sigmask(how, &self.0, &mut before.0) };
        before
    }

    /// Takes one of these signals, which must be blocked, if any is pending.
    pub fn take_pending(&self) -> Option<Delivery> {
        self.wait_timeout(Duration::ZERO)
    }

    /// Takes one of these signals, which must be blocked, sleeping for at most `timeout` until one
    /// is pending. Being stopped and resumed ends the sleep too.
    pub fn wait_timeout(&self, timeout: Duration) -> Option<Delivery> {
        // SAFETY: zero is a valid `timespec`.
        let mut limit: libc::timespec = unsafe { mem::zeroed() };
        limit.tv_sec = timeout.as_secs().min(i32::MAX as u64) as _;
        limit.tv_nsec = timeout.subsec_nanos() as _;
        // SAFETY: zero is a valid `siginfo_t`, so all of it is initialised, whichever member of
        // its union the call fills.
        let (signal, code, pid) = unsafe {
            let mut info: libc::siginfo_t = mem::zeroed();
            let signal = libc::sigtimedwait(&self.0, &mut info, &limit);
            (signal, info.si_code, info.si_pid())
        };
        let sent = matches!(code, libc::SI_USER | libc::SI_QUEUE | libc::SI_TKILL);
        (signal > 0).then(|| Delivery {
            signal,
            from_kernel: code == libc::SI_KERNEL,
            sender: Pid::from_raw(pid.max(0)).filter(|_| sent),
        })
    }
}

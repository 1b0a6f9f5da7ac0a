//! Which signals are blocked, and which ignored.

use std::ffi::c_int;
use std::mem::{self, MaybeUninit};
use std::ptr;

/// The signal of Ctrl-T, where there is one.
#[cfg(target_os = "macos")]
pub const SIGINFO: Option<c_int> = Some(libc::SIGINFO);
#[cfg(not(target_os = "macos"))]
pub const SIGINFO: Option<c_int> = None;

pub fn is_ignored(signal: c_int) -> bool {
    // SAFETY: zero is a valid `sigaction`, and with no new action the call only writes to it.
    unsafe {
        let mut action: libc::sigaction = mem::zeroed();
        libc::sigaction(signal, ptr::null(), &mut action);
        action.sa_sigaction == libc::SIG_IGN
    }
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
        // SAFETY: zero is the empty `sigset_t`, and the calls write only to it.
        Self(unsafe {
            for &signal in signals {
                libc::sigaddset(set.as_mut_ptr(), signal);
            }
            set.assume_init()
        })
    }

    /// Blocks these signals too, and returns all that were blocked.
    #[allow(dead_code, reason = "only `posix` asks")]
    pub(super) fn block(&self) -> Self {
        self.mask(libc::SIG_BLOCK)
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
}

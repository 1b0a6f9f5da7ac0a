//! Ending a helper thread's sleep in a system call that has no timeout, such as flock(2).
//!
//! Only a signal with a handler can do that. `SIGURG` is ignored by default and few programs use
//! it, so it is given a handler that does nothing, for as long as the thread takes to wake. One
//! that arrives after the program's action is back is ignored.

use std::mem::MaybeUninit;
use std::ptr;
use std::sync::{Condvar, Mutex, MutexGuard, PoisonError};
use std::time::Duration;

use super::file_lock::with_table;
use crate::tuning::{INTERRUPT_INTERVAL_NS, INTERRUPT_TRIES};

const SIGNAL: libc::c_int = libc::SIGURG;

/// How many [`Handler`]s exist, and the program's action, which the last of them puts back.
static BORROWED: Mutex<(usize, Option<libc::sigaction>)> = Mutex::new((0, None));

extern "C" fn do_nothing(_: libc::c_int) {}

fn ours() -> libc::sighandler_t {
    do_nothing as *const () as libc::sighandler_t
}

/// Returns the signal's action, and replaces it if `new` is given.
fn exchange(new: Option<&libc::sigaction>) -> libc::sigaction {
    let mut old = MaybeUninit::zeroed();
    // SAFETY: `new` is null, or names `do_nothing` or a handler that the program had installed.
    // Zeros are a valid `sigaction`.
    unsafe {
        libc::sigaction(SIGNAL, new.map_or(ptr::null(), |new| new), old.as_mut_ptr());
        old.assume_init()
    }
}

/// False if the program may use the signal, and so could lose one to a helper thread: if it has a
/// handler, or this thread blocks it, as for sigwait(3).
pub(crate) fn is_possible() -> bool {
    let mut blocked = MaybeUninit::zeroed();
    // SAFETY: zeros are a valid `sigset_t`, and a null set leaves the mask as it is.
    let is_blocked = unsafe {
        libc::pthread_sigmask(libc::SIG_BLOCK, ptr::null(), blocked.as_mut_ptr());
        libc::sigismember(blocked.as_ptr(), SIGNAL) == 1
    };
    !is_blocked && [libc::SIG_DFL, libc::SIG_IGN, ours()].contains(&exchange(None).sa_sigaction)
}

/// While this lives, the signal interrupts system calls.
struct Handler;

impl Handler {
    fn install() -> Self {
        // SAFETY: zeros are a valid `sigaction`, with an empty mask.
        let mut action: libc::sigaction = unsafe { std::mem::zeroed() };
        // Without `SA_RESTART`. Go's threads, which have small stacks, need `SA_ONSTACK`.
        (action.sa_sigaction, action.sa_flags) = (ours(), libc::SA_ONSTACK);
        with_table(&BORROWED, |(users, programs)| {
            *users += 1;
            let old = exchange(Some(&action));
            if old.sa_sigaction != ours() {
                *programs = Some(old);
            }
        });
        Self
    }
}

impl Drop for Handler {
    fn drop(&mut self) {
        with_table(&BORROWED, |(users, programs)| {
            *users -= 1;
            if *users == 0 {
                let replaced = exchange(programs.take().as_ref());
                // The program may have installed a handler of its own meanwhile.
                if replaced.sa_sigaction != ours() {
                    exchange(Some(&replaced));
                }
            }
        });
    }
}

/// A helper thread's sleep, which another thread of the same process can end.
#[derive(Debug, Default)]
pub(crate) struct Interruptible {
    state: Mutex<SleepState>,
    woke: Condvar,
}

#[derive(Debug, Default)]
struct SleepState {
    /// The `pthread_t` of the thread, while it is inside `run`.
    thread: Option<usize>,
    cancelled: bool,
}

impl Interruptible {
    fn state(&self) -> MutexGuard<'_, SleepState> {
        self.state.lock().unwrap_or_else(PoisonError::into_inner)
    }

    /// Repeats `sleep`, which must not panic, while it says that it was interrupted. After
    /// [`cancel`](Self::cancel) it is not called again.
    pub(crate) fn run(&self, mut sleep: impl FnMut() -> bool) {
        let mut signals = MaybeUninit::uninit();
        // SAFETY: `sigemptyset` initialises the set. The calls have no other conditions.
        let this_thread = unsafe {
            libc::sigemptyset(signals.as_mut_ptr());
            libc::sigaddset(signals.as_mut_ptr(), SIGNAL);
            libc::pthread_sigmask(libc::SIG_UNBLOCK, signals.as_ptr(), ptr::null_mut());
            libc::pthread_self()
        };
        self.state().thread = Some(this_thread as usize);
        while !self.state().cancelled && sleep() {}
        self.state().thread = None;
        self.woke.notify_all();
    }

    /// Returns when the thread is out of its sleep for good, or has proved to ignore signals.
    pub(crate) fn cancel(&self) {
        let mut state = self.state();
        state.cancelled = true;
        let _handler = state.thread.map(|_| Handler::install());
        // Repeated, because a signal that comes just before the system call does not end it.
        for _ in 0..INTERRUPT_TRIES {
            let Some(thread) = state.thread else { return };
            // SAFETY: the thread is alive, since it cannot leave `run` while `state` is locked.
            unsafe { libc::pthread_kill(thread as libc::pthread_t, SIGNAL) };
            let interval = Duration::from_nanos(INTERRUPT_INTERVAL_NS);
            let woken = self.woke.wait_timeout(state, interval);
            state = woken.unwrap_or_else(PoisonError::into_inner).0;
        }
    }
}

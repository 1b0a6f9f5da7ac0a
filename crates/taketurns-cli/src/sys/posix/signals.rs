//! Awaiting a blocked signal without `sigtimedwait`.
//!
//! `pselect` unblocks the signals for the length of a sleep, with a handler in place for each. The
//! handler blocks them all, so one is taken and the rest stay pending.
//!
//! macOS differs from Linux in three ways, which this allows for:
//!
//! - It drops a signal whose action is to be ignored, even if that is blocked.
//! - It records no sender for a signal that was blocked when it came.
//! - It gives the signal of a key as sent by the program that wrote the key to the terminal.

use std::ffi::{c_int, c_void};
use std::sync::atomic::{AtomicI32, Ordering::Relaxed};
use std::time::Duration;
use std::{mem, ptr};

use libc::{SIGCHLD, SIGCONT, SIGINT, SIGPIPE, SIGQUIT, SIGTSTP, SIGTTIN, SIGTTOU, SIGURG};
use libc::{SIGWINCH, SIGXFSZ, sigset_t};
use rustix::process::{self, Pid};

use crate::sys::signal_set::{SIGINFO, Set, is_ignored};
use crate::sys::types::Delivery;
use crate::sys::{system, terminal};

/// All that macOS has.
const SIGNALS: std::ops::Range<c_int> = 1..32;
/// macOS caps a sleep at about three years.
const LONGEST_SLEEP: Duration = Duration::from_secs(24 * 60 * 60);
/// macOS delivers nothing in a sleep of no length.
const SHORTEST_SLEEP: Duration = Duration::from_millis(1);

/// These stay unblocked between sleeps. Their senders decide whether the command is sent them.
const KEYS: [c_int; 2] = [SIGINT, SIGQUIT];
const UNKNOWN: c_int = -1;
/// How many ancestors are looked at. Ids that were reused between two reads could make a loop.
const DEEPEST: usize = 256;

/// For each signal that has been handled and not yet taken, its sender or `UNKNOWN`; otherwise 0.
/// Relaxed throughout: the handler runs on the thread that reads them.
static NOTED: [AtomicI32; SIGNALS.end as usize] = [const { AtomicI32::new(0) }; _];

/// Gives the signals that are ignored by default a handler, which does nothing.
pub fn keep_blocked_signals() {
    extern "C" fn do_nothing(_: c_int, _: *mut libc::siginfo_t, _: *mut c_void) {}
    for signal in [SIGCHLD, SIGCONT, SIGURG, SIGWINCH] {
        handle(signal, do_nothing);
    }
}

/// Every other thread must block `signals`.
pub fn wait_for_signal(signals: &sigset_t, timeout: Duration) -> Option<Delivery> {
    let mut keys = KEYS.to_vec();
    keys.retain(|&key| contains(signals, key) && !is_ignored(key));
    Set::of(&keys).block();
    let taken = take_noted(signals).or_else(|| take_pending(signals));
    let taken = taken.or_else(|| (!timeout.is_zero()).then(|| sleep(signals, timeout))?);
    keys.iter().for_each(|&key| _ = handle(key, note));
    Set::of(&keys).unblock();
    taken.map(|(signal, sender)| delivery(signal, sender))
}

/// A signal, and its sender if that is known.
type Taken = (c_int, Option<Pid>);

extern "C" fn note(signal: c_int, info: *mut libc::siginfo_t, _: *mut c_void) {
    // SAFETY: the kernel passes a whole `siginfo_t`.
    let (code, pid) = unsafe { ((*info).si_code, (*info).si_pid()) };
    // macOS has one record for all signals, which news of a child overwrites with another code.
    let sender = if code == 0 && pid > 0 { pid } else { UNKNOWN };
    NOTED[signal as usize].store(sender, Relaxed);
}

fn take_noted(signals: &sigset_t) -> Option<Taken> {
    members(signals).find_map(|signal| match NOTED[signal as usize].swap(0, Relaxed) {
        0 => None,
        sender => Some((signal, Pid::from_raw(sender.max(0)))),
    })
}

fn take_pending(signals: &sigset_t) -> Option<Taken> {
    // A short sleep may be over before it has delivered anything.
    while is_any_pending(signals) {
        if let Some((signal, _)) = sleep(signals, SHORTEST_SLEEP) {
            // These come of this process's own writes, which are made while they are blocked.
            let is_own = matches!(signal, SIGPIPE | SIGXFSZ);
            return Some((signal, is_own.then(process::getpid)));
        }
    }
    None
}

fn delivery(signal: c_int, sender: Option<Pid>) -> Delivery {
    let from_kernel = match signal {
        SIGTTIN | SIGTTOU => true,
        _ if matches!(signal, SIGINT | SIGQUIT | SIGTSTP | SIGWINCH) || Some(signal) == SIGINFO => {
            terminal::gets_keys() && sender.is_none_or(may_write_keys)
        }
        _ => false,
    };
    Delivery {
        signal,
        from_kernel,
        sender: sender.filter(|_| !from_kernel),
    }
}

/// Whether `sender` may be the program that writes keys to this process's terminal.
///
/// A terminal emulator, `sshd` and `tmux` have no terminal of their own. `script` and an editor have
/// another, and are ancestors of this process. A user's `kill` is neither.
fn may_write_keys(sender: Pid) -> bool {
    let (Some(sender), Some(me)) = (system::read(sender), system::read(process::getpid())) else {
        return false;
    };
    let has_another = sender.terminal != me.terminal;
    let lineage = std::iter::successors(Some(me), |child| system::read(child.parent?));
    let mut lineage = lineage.take(DEEPEST);
    sender.terminal.is_none() || (has_another && lineage.any(|above| above.id == sender.id))
}

fn sleep(signals: &sigset_t, timeout: Duration) -> Option<Taken> {
    let timeout = timeout.min(LONGEST_SLEEP);
    let before: Vec<_> = members(signals)
        .map(|signal| (signal, handle(signal, note)))
        .collect();
    let mut blocked = Set::of(&[]).block().0;
    // SAFETY: zero is a valid `timespec`, and each pointer is null or to a value that outlives the
    // call. The actions are those that the system gave.
    unsafe {
        let (mut limit, none): (libc::timespec, _) = (mem::zeroed(), ptr::null_mut());
        (limit.tv_sec, limit.tv_nsec) = (timeout.as_secs() as _, timeout.subsec_nanos() as _);
        for &(signal, _) in &before {
            libc::sigdelset(&mut blocked, signal);
        }
        libc::pselect(0, none, none, none, &limit, &blocked);
        for (signal, action) in &before {
            libc::sigaction(*signal, action, ptr::null_mut());
        }
    }
    take_noted(signals)
}

/// Returns the action that `signal` had.
fn handle(
    signal: c_int,
    handler: extern "C" fn(c_int, *mut libc::siginfo_t, *mut c_void),
) -> libc::sigaction {
    // SAFETY: zero is a valid `sigaction`, and both handlers are async-signal-safe.
    unsafe {
        let (mut action, mut before): (libc::sigaction, _) = (mem::zeroed(), mem::zeroed());
        action.sa_sigaction = handler as libc::sighandler_t;
        // `pselect` is never restarted.
        action.sa_flags = libc::SA_SIGINFO | libc::SA_RESTART;
        libc::sigfillset(&mut action.sa_mask);
        libc::sigaction(signal, &action, &mut before);
        before
    }
}

fn is_any_pending(signals: &sigset_t) -> bool {
    // SAFETY: zero is a valid `sigset_t`, and the call writes only to it.
    let pending = unsafe {
        let mut pending = mem::zeroed();
        libc::sigpending(&mut pending);
        pending
    };
    members(signals).any(|signal| contains(&pending, signal))
}

/// Those that can be caught.
fn members(signals: &sigset_t) -> impl Iterator<Item = c_int> {
    SIGNALS.filter(|&signal| {
        contains(signals, signal) && !matches!(signal, libc::SIGKILL | libc::SIGSTOP)
    })
}

fn contains(signals: &sigset_t, signal: c_int) -> bool {
    // SAFETY: the call only reads the set.
    unsafe { libc::sigismember(signals, signal) == 1 }
}

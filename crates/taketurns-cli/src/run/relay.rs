//! Standing in for a child: passing signals down to it, and stopping and ending when it does.
//!
//! Every signal is blocked and taken in one loop, so no handler runs, and the child is never
//! signalled after it has been reaped and its id freed.

use std::ffi::c_int;
use std::fs::File;

use libc::{SIGCHLD, SIGCONT, SIGHUP, SIGINT, SIGQUIT, SIGTSTP, SIGTTIN, SIGTTOU, SIGWINCH};
use rustix::process::{self, Pid, WaitId, WaitIdOptions, WaitOptions};

use crate::exit::Exit;
use crate::sys::process::{is_foreground, leads_session, shares_group};
use crate::sys::signals::{self, Delivery, Set};

/// Proves that every signal is blocked.
pub struct Relay {
    before: Set,
}

impl Relay {
    /// Call this before the child is started.
    pub fn begin() -> Self {
        // If it were left ignored, the kernel would throw away the child's exit status.
        signals::reset(SIGCHLD);
        let before = Set::all().block_exactly();
        Self { before }
    }

    /// The mask that the child should start with.
    pub fn blocked_before(&self) -> &Set {
        &self.before
    }

    /// Returns how `child` ended, or success as soon as it sends the signal `dismissal`.
    pub fn follow(&self, child: Pid, dismissal: Option<c_int>) -> Exit {
        let all = Set::all();
        // Signals that were already pending may have come before there was a child to get them.
        let mut early = true;
        // The stop signal that this process has been sent, and the one that stopped the child.
        let (mut asked, mut stopped) = (None, None);
        loop {
            let delivery = all.take_pending().unwrap_or_else(|| {
                early = false;
                if let Some(signal) = stop_that_is_due(asked, stopped) {
                    (asked, stopped) = (None, None);
                    stop_along_with(child, signal);
                }
                all.wait()
            });
            match delivery.signal {
                signal if Some(signal) == dismissal && delivery.sender == Some(child) => {
                    return Exit::SUCCESS;
                }
                SIGCHLD => match reap(child, &mut stopped) {
                    // It may have started its command and ended before its dismissal was taken.
                    Some(_) if dismissal.is_some_and(|it| was_sent(it, child)) => {
                        return Exit::SUCCESS;
                    }
                    Some(exit) => return exit,
                    None => continue,
                },
                SIGCONT => asked = None,
                signal if is_job_control_stop(signal) => asked = Some(signal),
                _ => {}
            }
            let from_within = [Some(child), Some(process::getpid())].contains(&delivery.sender);
            if !from_within && (early || !also_reached(child, delivery)) {
                signals::send(child, delivery.signal);
            }
        }
    }
}

fn was_sent(signal: c_int, by: Pid) -> bool {
    let pending = Set::only(signal).take_pending();
    pending.is_some_and(|delivery| delivery.sender == Some(by))
}

fn is_job_control_stop(signal: c_int) -> bool {
    matches!(signal, SIGTSTP | SIGTTIN | SIGTTOU)
}

/// Whether the terminal sent this to a whole process group that has `child` in it.
fn also_reached(child: Pid, delivery: Delivery) -> bool {
    let to_the_group = match delivery.signal {
        // A hang-up goes to the session's leader alone.
        SIGHUP | SIGCONT => !leads_session(),
        signal => matches!(signal, SIGINT | SIGQUIT | SIGWINCH) || is_job_control_stop(signal),
    };
    delivery.from_kernel && to_the_group && shares_group(child)
}

/// Collects the news of all children, since as PID 1 this process adopts orphans.
fn reap(child: Pid, stopped: &mut Option<c_int>) -> Option<Exit> {
    let options = WaitOptions::NOHANG | WaitOptions::UNTRACED | WaitOptions::CONTINUED;
    while let Ok(Some((pid, status))) = process::wait(options) {
        if pid != child {
            continue;
        }
        *stopped = status.stopping_signal();
        let code = status.exit_status().map(|code| Exit::Code(code as u8));
        if let Some(exit) = code.or(status.terminating_signal().map(Exit::Signal)) {
            return Some(exit);
        }
    }
    None
}

/// The shell gets the terminal back when this process stops, so that waits until the child has
/// put it in order and stopped too. But whoever stops the child alone will resume it alone, and
/// would leave this process stopped with the turn.
fn stop_that_is_due(asked: Option<c_int>, stopped: Option<c_int>) -> Option<c_int> {
    let signal = stopped?;
    // An editor that reads Ctrl-Z as a key may stop only itself.
    let at_the_terminal = || File::open("/dev/tty").is_ok_and(|it| is_foreground(it) == Some(true));
    asked.or_else(|| (is_job_control_stop(signal) && at_the_terminal()).then_some(signal))
}

/// Returns when this process has been resumed.
fn stop_along_with(child: Pid, signal: c_int) {
    // A SIGCONT from here on cancels the pending stop; an earlier one shows in the child.
    signals::raise(signal);
    let news = WaitIdOptions::CONTINUED | WaitIdOptions::EXITED;
    let options = news | WaitIdOptions::NOHANG | WaitIdOptions::NOWAIT;
    if let Ok(None) = process::waitid(WaitId::Pid(child), options) {
        Set::only(signal).unblock().block_exactly();
    } else {
        Set::only(signal).take_pending();
    }
}

//! Standing in for a child: passing signals down to it, and stopping and ending when it does.
//!
//! Every signal is blocked and taken in one loop, so no handler runs, and the child is never
//! signalled after it has been reaped and its id freed.

use std::ffi::c_int;
use std::time::Duration;

use crate::exit::Exit;
use crate::sys::process::{self, leads_session, shares_group};
use crate::sys::signals::{self, Delivery, ENDING, Set};
use crate::sys::signals::{SIGCHLD, SIGCONT, SIGHUP, SIGINT, SIGQUIT};
use crate::sys::signals::{SIGTSTP, SIGTTIN, SIGTTOU, SIGWINCH};
use crate::sys::{Pid, terminal};

/// While this exists, every signal is blocked.
pub struct Relay {
    before: Set,
    /// Whether the signals being taken may have come before there was a child to get them.
    early: bool,
    /// Whether a `SIGCHLD` has been taken whose news has not all been collected.
    reaping: bool,
    /// The stop signal that this process has been sent.
    asked: Option<c_int>,
    /// The signal that has stopped the child.
    stopped: Option<c_int>,
}

pub enum Event {
    /// A child has ended and been reaped. It may be an adopted one.
    Ended(Pid, Exit),
    Signal(Delivery),
    TimedOut,
}

impl Relay {
    /// Call this before the child is started.
    pub fn begin() -> Self {
        Self {
            before: signals::hold_all(),
            early: true,
            reaping: false,
            asked: None,
            stopped: None,
        }
    }

    /// The mask that the child should start with.
    pub fn blocked_before(&self) -> &Set {
        &self.before
    }

    /// Waits for the next event. Meanwhile this process stops when `child` does, or when it is
    /// asked to if there is none.
    pub fn next(&mut self, child: Option<Pid>, timeout: Duration) -> Event {
        let all = Set::all();
        loop {
            if let Some((pid, exit)) = self.reap(child) {
                return Event::Ended(pid, exit);
            }
            let delivery = all.take_pending().or_else(|| {
                self.early = false;
                self.stop_if_due(child);
                all.wait_timeout(timeout)
            });
            let Some(delivery) = delivery else {
                return Event::TimedOut;
            };
            match delivery.signal {
                SIGCHLD => {
                    self.reaping = true;
                    continue;
                }
                SIGCONT => self.asked = None,
                signal if is_job_control_stop(signal) => self.asked = Some(signal),
                _ => {}
            }
            // Such as the `SIGPIPE` of a message that nobody reads.
            if delivery.sender != Some(process::getpid()) {
                return Event::Signal(delivery);
            }
        }
    }

    /// Takes a signal that asks for an end, sleeping for at most `timeout` until there is one.
    pub fn take_ending(&self, timeout: Duration) -> Option<Delivery> {
        Set::of(&ENDING).wait_timeout(timeout)
    }

    /// Sends the signal to `child`, unless that sent it or has had it from the terminal.
    pub fn pass_on(&mut self, delivery: Delivery, child: Pid) {
        let has_it = self.reached_group(delivery) && shares_group(child);
        if !has_it && delivery.sender != Some(child) {
            signals::send(child, delivery.signal);
        }
        // A Ctrl-Z that came straight after `fg` may have just been undone.
        if delivery.signal == SIGCONT && Set::of(&[SIGTSTP]).take_pending().is_some() {
            self.asked = Some(SIGTSTP);
            signals::send(child, SIGTSTP);
        }
    }

    /// Whether the terminal sent this to the whole process group, with the child already in it.
    pub fn reached_group(&self, delivery: Delivery) -> bool {
        let to_the_group = match delivery.signal {
            // A hang-up goes to the session's leader alone.
            SIGHUP | SIGCONT => !leads_session(),
            SIGINT | SIGQUIT | SIGWINCH => true,
            signal => is_job_control_stop(signal) || Some(signal) == signals::SIGINFO,
        };
        delivery.from_kernel && to_the_group && !self.early
    }

    /// Collects the news of children until one has ended.
    fn reap(&mut self, child: Option<Pid>) -> Option<(Pid, Exit)> {
        // macOS sends no `SIGCHLD` when a child is resumed.
        self.reaping |= self.stopped.is_some();
        while self.reaping {
            let Some((pid, status)) = process::news_of_a_child() else {
                break;
            };
            if Some(pid) == child {
                self.stopped = status.stopping_signal();
            }
            let code = status.exit_status().map(|code| Exit::Code(code as u8));
            if let Some(exit) = code.or(status.terminating_signal().map(Exit::Signal)) {
                return Some((pid, exit));
            }
        }
        self.reaping = false;
        None
    }

    fn stop_if_due(&mut self, child: Option<Pid>) {
        let due = match child {
            Some(_) => stop_that_is_due(self.asked, self.stopped),
            None => self.asked,
        };
        if let Some(signal) = due {
            (self.asked, self.stopped) = (None, None);
            stop_along_with(child, signal);
        }
    }
}

fn is_job_control_stop(signal: c_int) -> bool {
    matches!(signal, SIGTSTP | SIGTTIN | SIGTTOU)
}

/// The shell gets the terminal back when this process stops, so that waits until the child has
/// put it in order and stopped too. But whoever stops the child alone will resume it alone, and
/// would leave this process stopped with the turn.
fn stop_that_is_due(asked: Option<c_int>, stopped: Option<c_int>) -> Option<c_int> {
    let signal = stopped?;
    // An editor that reads Ctrl-Z as a key may stop only itself.
    asked.or_else(|| (is_job_control_stop(signal) && terminal::gets_keys()).then_some(signal))
}

/// Returns when this process has been resumed.
fn stop_along_with(child: Option<Pid>, signal: c_int) {
    // A SIGCONT from here on cancels the pending stop; an earlier one shows in the child.
    signals::raise(signal);
    if child.is_none_or(process::is_still_stopped) {
        Set::of(&[signal]).unblock().block_exactly();
    } else {
        Set::of(&[signal]).take_pending();
    }
}

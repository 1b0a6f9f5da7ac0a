//! Going on after the command has returned, for `--bg`, `--queue` and `acquire`: a forked worker
//! does the work, and its parent returns when the worker says so.
//!
//! The fork comes first because a turn belongs to the process that took it.

use std::ffi::c_int;
use std::io::{self, IsTerminal};
use std::time::Duration;

use crate::exit::{Exit, Failure};
use crate::relay::{Event, Relay};
use crate::sys::signals::Set;
use crate::sys::{Pid, descriptors, process, signals};

/// Tells the caller to return. Harmless to any other process.
const DISMISSAL: c_int = signals::SIGURG;

/// Which of the two processes this is.
pub enum Side {
    /// The one that the shell is waiting for, and how it should now end.
    Caller(Exit),
    Worker(Caller),
}

/// The worker's parent.
pub struct Caller(Pid);

/// Call this before any gate is opened.
pub fn split() -> Result<Side, Failure> {
    let failed = |error| Failure::system("start a background job", error);
    // The job must not compete with the shell for keys.
    if io::stdin().is_terminal() {
        descriptors::let_go_of_input().map_err(failed)?;
    }
    let caller = process::getpid();
    let relay = Relay::begin();
    // SAFETY: only waiting at a gate starts a thread, and none has been opened.
    if let Some(worker) = unsafe { process::fork() }.map_err(failed)? {
        return Ok(Side::Caller(follow(relay, worker)));
    }
    relay.blocked_before().block_exactly();
    // A killed caller takes its worker out of the line. Failing that, `commit` finds out.
    process::end_with_parent(true);
    Ok(Side::Worker(Caller(caller)))
}

/// Returns success once `worker` has sent [`DISMISSAL`], or else how it ended.
fn follow(mut relay: Relay, worker: Pid) -> Exit {
    loop {
        match relay.next(Some(worker), Duration::MAX) {
            Event::Signal(it) if it.signal == DISMISSAL && it.may_be_from(worker) => {
                return Exit::SUCCESS;
            }
            Event::Signal(delivery) => relay.pass_on(delivery, worker),
            Event::Ended(pid, exit) if pid == worker => {
                // It may have sent the signal and ended before the signal was taken.
                let pending = Set::of(&[DISMISSAL]).take_pending();
                let dismissed = pending.is_some_and(|sent| sent.may_be_from(worker));
                return if dismissed { Exit::SUCCESS } else { exit };
            }
            Event::Ended(..) | Event::TimedOut => {}
        }
    }
}

impl Caller {
    /// Lets the worker outlive the caller. False if that has died, and the job is not wanted.
    pub fn commit(&self) -> bool {
        process::end_with_parent(false);
        process::getppid() == Some(self.0)
    }

    /// Lets the caller return.
    pub fn dismiss(&self) {
        signals::send(self.0, DISMISSAL);
    }
}

//! Telling this program's own processes from all others, and the signals that only they understand.
//!
//! A pid in a gate is only a hint, since it may have been reused. So a process is signalled only if
//! the system shows that it is this program and has the gate open, and only through its [`Id`].

use std::ffi::{CStr, CString, c_int};

use taketurns::Participant;

use crate::exit::{self, Failure};
use crate::sys::process_table::{self, Id, Process};
use crate::sys::{self, Pid, process, signals};

/// Has a `run` or a keeper kill every process of its job.
pub const KILL_JOB: c_int = signals::PRIVATE[0];
/// Has the process that `acquire` left give its turns back.
pub const RELEASE: c_int = signals::PRIVATE[1];

/// A keeper's title. On Linux it replaces `run`'s name, so that `killall taketurns` spares it.
pub const KEEPER_NAME: &CStr = c"turn-keeper";
/// A keeper's title if its turn rests on a lease.
pub const WATCHDOG_NAME: &CStr = c"turn-watchdog";

/// The title of the process that holds a turn for `owner`. Any pid fits its 15 bytes.
pub fn agent_name(owner: Pid) -> CString {
    CString::new(format!("turn-of-{}", owner.as_raw_pid())).expect("it has no NUL")
}

/// Fails unless other processes can be looked at; `verb` is the command that needs to.
pub fn require_process_table(verb: &str) -> Result<(), Failure> {
    let message = format_args!("{verb} needs {}", process_table::IF_UNUSABLE);
    match process_table::is_usable() {
        true => Ok(()),
        false => Err(Failure::new(exit::OTHER, message)),
    }
}

/// The pid of a holder or a waiter, unless that is on another host.
pub fn pid_on_this_host(user: &Participant) -> Option<u32> {
    user.pid
        .filter(|_| user.host.is_none() || user.host == sys::host_name())
}

/// Whether the process is a `taketurns run`.
pub fn is_run(process: &Process) -> bool {
    let own_program = || Process::read(process::getpid())?.program();
    let is_this_program = || {
        process
            .program()
            .is_some_and(|program| Some(program) == own_program())
    };
    !is_keeper(process)
        && process.argument(1).is_some_and(|verb| verb == b"run")
        && (process.name.starts_with("taketurns") || is_this_program())
}

pub fn is_keeper(process: &Process) -> bool {
    process.has_title(KEEPER_NAME) || process.has_title(WATCHDOG_NAME)
}

/// The processes that hold turns for `owner`, the latest first.
pub fn agents_of(owner: Id) -> Vec<Process> {
    let name = agent_name(owner.pid);
    let mut agents = process_table::all();
    // An older one served an earlier process with that pid.
    agents.retain(|agent| agent.id.started >= owner.started && agent.has_title(&name));
    agents.reverse();
    agents.sort_by_key(|agent| std::cmp::Reverse(agent.id.started));
    agents
}

//! Telling this program's own processes from all others, and the signals that only they understand.
//!
//! A pid in a gate is only a hint, since it may have been reused. So a process is signalled only if
//! `/proc` shows that it is this program and has the gate open, and only through its [`Id`].

use std::ffi::{CStr, CString, c_int};
use std::path::Path;

use rustix::process::Pid;

use crate::exit::{self, Failure};
use crate::sys::descriptors::FileId;
use crate::sys::procfs::{self, Id, Process};

/// Has a `run` or a keeper kill every process of its job. A real-time signal that nobody else sends.
pub const KILL_JOB: c_int = 47;
/// Has the process that `acquire` left give its turns back.
pub const RELEASE: c_int = 48;

/// What `ps` calls a keeper. It differs from `run`'s name, so that `killall taketurns` spares it.
pub const KEEPER_NAME: &CStr = c"turn-keeper";

/// What `ps` calls the process that holds a turn for `owner`. Any pid fits the 15 bytes of a name.
pub fn agent_name(owner: Pid) -> CString {
    CString::new(format!("turn-of-{}", owner.as_raw_pid())).expect("it has no NUL")
}

/// Fails unless other processes can be looked at; `verb` is the command that needs to.
pub fn require_proc(verb: &str) -> Result<(), Failure> {
    let message = format_args!(
        "{verb} needs the /proc of its own PID namespace; mount it, as `unshare --mount-proc` does"
    );
    match procfs::is_usable() {
        true => Ok(()),
        false => Err(Failure::new(exit::OTHER, message)),
    }
}

/// Whether the process is a `taketurns run`.
pub fn is_run(process: &Process) -> bool {
    let is_this_program = || process.program() == FileId::at("/proc/self/exe".as_ref());
    !is_keeper(process)
        && process.argument(1).is_some_and(|verb| verb == b"run")
        && (process.name.starts_with("taketurns") || is_this_program())
}

pub fn is_keeper(process: &Process) -> bool {
    process.name.as_bytes() == KEEPER_NAME.to_bytes()
}

/// The processes that hold turns for `owner`, the latest first.
pub fn agents_of(owner: Id) -> Vec<Process> {
    let name = agent_name(owner.pid);
    let mut agents = procfs::all();
    // An older one served an earlier process with that pid.
    agents.retain(|it| it.name.as_bytes() == name.to_bytes() && it.id.started >= owner.started);
    agents.reverse();
    agents.sort_by_key(|it| std::cmp::Reverse(it.id.started));
    agents
}

/// Whether the process has itself opened the gate at `path`, or one that was deleted there.
pub fn uses_gate(process: &Process, path: &Path) -> bool {
    let deleted = path
        .parent()
        .and_then(|it| it.canonicalize().ok())
        .map(|directory| {
            let mut name = directory
                .join(path.file_name().unwrap_or_default())
                .into_os_string();
            name.push(" (deleted)");
            name
        });
    let file = FileId::at(path);
    let is_gate = |link: &Path| {
        (file.is_some() && FileId::at(link) == file)
            || link
                .read_link()
                .is_ok_and(|it| Some(it.into_os_string()) == deleted)
    };
    process.has_own_descriptor(is_gate)
}

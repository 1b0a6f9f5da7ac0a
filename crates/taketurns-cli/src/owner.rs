//! The process that `acquire` and `release` act for.

use crate::exit::{self, Failure};
use crate::sys::process_table::Process;
use crate::sys::{Pid, process};

/// Programs that run one command and end with it. A turn that one of them had would end at once.
const WRAPPERS: [&str; 9] = [
    "doas", "gtimeout", "ltrace", "runuser", "strace", "sudo", "time", "timeout", "xargs",
];

/// The process `pid`, or else the nearest ancestor that is not a wrapper.
pub fn find(pid: Option<Pid>) -> Result<Process, Failure> {
    let live = |pid| Process::read(pid).filter(|found| !found.has_ended);
    if let Some(pid) = pid {
        let message = format!("there is no process {}; check --pid", pid.as_raw_pid());
        return live(pid).ok_or_else(|| Failure::new(exit::USAGE, message));
    }
    // A parent that has ended since it was read may have left its pid to another process.
    let parent_of = |child: Pid| {
        let parent = || Process::read(child)?.parent;
        live(parent()?).filter(|found| parent() == Some(found.id.pid))
    };
    let mut ancestors = std::iter::successors(parent_of(process::getpid()), |child| {
        parent_of(child.id.pid)
    });
    let message = "the calling process cannot be seen; name one with --pid";
    (ancestors.find(|ancestor| !is_wrapper(ancestor)))
        .ok_or_else(|| Failure::new(exit::USAGE, message))
}

fn is_wrapper(process: &Process) -> bool {
    // A script that has such a name has its interpreter as its first word.
    let first_word = process.argument(0).unwrap_or_default();
    WRAPPERS.contains(&&*process.name) && first_word.ends_with(process.name.as_bytes())
}

/// Whether it is a shell that was given this one command, as by make, cron or `system`.
pub fn has_nothing_else_to_do(owner: &Process) -> bool {
    let is_one_command = |text: Vec<u8>| {
        let text = String::from_utf8_lossy(&text);
        text.contains("taketurns acquire") && !text.trim().contains([';', '&', '|', '\n', '(', '`'])
    };
    owner.argument(1).is_some_and(|flag| flag == b"-c")
        && owner.argument(2).is_some_and(is_one_command)
}

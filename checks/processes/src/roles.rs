//! Running this program again as a child.

use std::process::Command;

use rustix::process::{Signal, set_parent_process_death_signal};

/// The command that runs this program again, in `role`. The role calls [`end_with_parent`].
pub fn myself(role: &str) -> Command {
    // Unlike the program's path, this survives a rebuild during a long run.
    let mut command = Command::new("/proc/self/exe");
    command.arg(role);
    command
}

/// Has this process killed when the thread that started it ends.
pub fn end_with_parent() {
    set_parent_process_death_signal(Some(Signal::KILL)).unwrap();
}

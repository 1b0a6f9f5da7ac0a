//! Files that are reached through a descriptor instead of a name.

use std::io;
use std::os::fd::AsRawFd;
use std::os::unix::process::CommandExt;
use std::path::PathBuf;
use std::process::Command;

use rustix::fs::{MemfdFlags, memfd_create};
use rustix::io::{FdFlags, fcntl_setfd};

use super::file::File;
use super::{descriptor, fork};

/// An empty file in memory.
pub(super) fn create(no_fork: &fork::NoFork) -> io::Result<File> {
    descriptor::create(no_fork, || memfd_create("taketurns", MemfdFlags::CLOEXEC)).map(File::from)
}

/// The path that opens `file` again, in any process that has it under the same number.
pub(super) fn path_of(file: &File) -> PathBuf {
    format!("/proc/self/fd/{}", file.0.as_raw_fd()).into()
}

/// Lets the programs that `command` starts, and no others, inherit `file`. Returns its path there.
pub(crate) fn hand_to(command: &mut Command, file: File) -> PathBuf {
    let path = path_of(&file);
    // SAFETY: between `fork` and `exec` the closure makes one system call, and neither locks nor
    // allocates.
    unsafe { command.pre_exec(move || Ok(fcntl_setfd(&file.0, FdFlags::empty())?)) };
    path
}

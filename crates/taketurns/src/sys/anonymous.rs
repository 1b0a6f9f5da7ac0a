//! Files that are reached through a descriptor instead of a name.

use std::fs::File;
use std::io;
use std::os::fd::AsRawFd;
use std::os::unix::process::CommandExt;
use std::path::PathBuf;
use std::process::Command;

use rustix::fs::{MemfdFlags, memfd_create};
use rustix::io::{FdFlags, fcntl_setfd};

/// An empty file in memory.
pub(crate) fn create() -> io::Result<File> {
    Ok(memfd_create("taketurns", MemfdFlags::CLOEXEC)?.into())
}

/// The path that opens `file` again, in any process that has it under the same number.
pub(crate) fn path_of(file: &File) -> PathBuf {
    format!("/proc/self/fd/{}", file.as_raw_fd()).into()
}

/// Lets the programs that `command` starts, and no others, inherit `file`. Returns its path there.
pub(crate) fn hand_to(command: &mut Command, file: &File) -> io::Result<PathBuf> {
    // The copy is numbered above the standard streams, which the command may replace.
    let copy = file.try_clone()?;
    let path = path_of(&copy);
    // SAFETY: between `fork` and `exec` the closure makes one system call, and neither locks nor
    // allocates.
    unsafe { command.pre_exec(move || Ok(fcntl_setfd(&copy, FdFlags::empty())?)) };
    Ok(path)
}

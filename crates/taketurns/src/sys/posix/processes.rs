//! What can be learnt of other processes. It only describes them for people; no claim depends on it.

use std::path::Path;

use rustix::io::Errno;
use rustix::process::{Pid, test_kill_process};

use super::file::info_at;
use super::system::processes::{describe, mapped_files};
use crate::sys::Found;

pub(crate) fn find(pid: u32) -> Found {
    let id = i32::try_from(pid).ok().and_then(Pid::from_raw);
    if id.is_none_or(|id| test_kill_process(id) == Err(Errno::SRCH)) {
        return Found::Ended;
    }
    describe(pid).unwrap_or(Found::Unknown)
}

/// Whether the process is known not to have the file at `path` mapped.
pub(crate) fn does_not_map(pid: u32, path: &Path) -> bool {
    let (Some(mapped), Ok(file)) = (mapped_files(Some(pid)), info_at(path)) else {
        return false;
    };
    mapped
        .iter()
        .all(|mapping| mapping.file.inode != file.id.inode)
}

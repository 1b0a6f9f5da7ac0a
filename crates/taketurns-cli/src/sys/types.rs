//! The values that pass between the interface and its back ends.

use std::ffi::c_int;
use std::os::fd::AsFd;
use std::path::{Path, PathBuf};

use rustix::fs::Stat;
use rustix::process::Pid;

/// A file, whatever its name.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct FileId {
    pub(super) device: u64,
    pub(super) inode: u64,
}

impl FileId {
    pub fn at(path: &Path) -> Option<Self> {
        rustix::fs::stat(path).ok().map(Self::from_stat)
    }

    pub fn of(descriptor: impl AsFd) -> Option<Self> {
        rustix::fs::fstat(descriptor).ok().map(Self::from_stat)
    }

    /// As text, for another process to [`parse`](Self::parse).
    pub fn to_word(self) -> String {
        format!("{}:{}", self.device, self.inode)
    }

    pub fn parse(word: &str) -> Option<Self> {
        let (device, inode) = word.split_once(':')?;
        let (device, inode) = (device.parse().ok()?, inode.parse().ok()?);
        Some(Self { device, inode })
    }

    fn from_stat(stat: Stat) -> Self {
        Self {
            device: stat.st_dev as _,
            inode: stat.st_ino as _,
        }
    }
}

/// A regular file that a process has open.
pub struct OpenFile {
    pub id: FileId,
    /// Without symbolic links. If the file has been deleted, where it was.
    pub path: PathBuf,
    pub is_deleted: bool,
}

/// A process id with the start time of its process, so that a reused id is a different value.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct Id {
    pub pid: Pid,
    /// In the platform's own unit.
    pub started: u64,
}

/// A process at one look.
#[derive(Clone, Debug)]
pub struct Process {
    pub id: Id,
    pub name: String,
    pub parent: Option<Pid>,
    pub is_stopped: bool,
    /// Whether all its threads have ended, and it only waits to be reaped.
    pub has_ended: bool,
    /// A count that grows whenever it forks or reaps a child. Zero where the system has none.
    pub page_faults: u64,
    /// The device of its controlling terminal.
    #[allow(dead_code, reason = "only `posix` asks")]
    pub(super) terminal: Option<u64>,
    /// Bit N - 1 stands for signal N.
    pub(super) ignored_signals: u64,
}

/// A blocked signal that has been taken.
#[derive(Clone, Copy)]
pub struct Delivery {
    pub signal: c_int,
    /// Whether the kernel made it, as for a key on the terminal.
    pub from_kernel: bool,
    /// The process that sent it, if one did and the system says which.
    pub sender: Option<Pid>,
}

impl Delivery {
    pub fn may_be_from(self, process: Pid) -> bool {
        !self.from_kernel && self.sender.is_none_or(|sender| sender == process)
    }
}

//! Processes, as `/proc` and pidfds show them.

use std::ffi::{CStr, OsStr, c_int};
use std::fs::{self, File};
use std::io::Read;
use std::os::fd::{BorrowedFd, OwnedFd};
use std::os::unix::ffi::OsStrExt;
use std::os::unix::fs::MetadataExt;
use std::path::PathBuf;
use std::time::Duration;

use rustix::event::{PollFd, PollFlags, Timespec};
use rustix::process::{self, Pid, PidfdFlags};
use rustix::time::{ClockId, clock_gettime};

use crate::sys::types::{FileId, Id, OpenFile, Process};

pub const OWN_DESCRIPTORS: &str = "/proc/self/fd";
pub const IF_UNUSABLE: &str =
    "the /proc of its own PID namespace; mount it, as `unshare --mount-proc` does";

/// With suspend.
pub fn time_since_boot() -> Duration {
    Duration::try_from(clock_gettime(ClockId::Boottime)).unwrap_or_default()
}

/// Whether `/proc` is mounted, and shows this PID namespace.
pub fn is_usable() -> bool {
    let me = process::getpid().as_raw_pid().to_string();
    fs::read_link("/proc/self").is_ok_and(|link| link.as_os_str() == me.as_str())
}

pub fn all() -> Vec<Process> {
    let entries = is_usable().then(|| fs::read_dir("/proc").ok()).flatten();
    let pid = |entry: fs::DirEntry| Pid::from_raw(entry.file_name().to_str()?.parse().ok()?);
    let pids = entries.into_iter().flatten().flatten().filter_map(pid);
    pids.filter_map(read).collect()
}

/// At least the children of `parent`.
pub fn possible_children(parent: Pid) -> Vec<Process> {
    let mut pids = String::new();
    for thread in fs::read_dir(path(parent, "task"))
        .into_iter()
        .flatten()
        .flatten()
    {
        match fs::read_to_string(thread.path().join("children")) {
            Ok(list) => pids += &list,
            // The kernel was built without that file.
            Err(_) if thread.path().exists() => return all(),
            Err(_) => {}
        }
    }
    let process = |pid: &str| read(Pid::from_raw(pid.parse().ok()?)?);
    pids.split_whitespace().filter_map(process).collect()
}

pub fn read(pid: Pid) -> Option<Process> {
    let mut stat = [0; 1024];
    let len = File::open(path(pid, "stat")).ok()?.read(&mut stat).ok()?;
    let stat = String::from_utf8_lossy(&stat[..len]);
    // The name may hold anything, brackets included.
    let (name, rest) = stat.split_once('(')?.1.rsplit_once(") ")?;
    let fields: Vec<_> = rest.split(' ').collect();
    // Numbered as in proc_pid_stat(5).
    let number = |field: usize| fields.get(field - 3)?.parse::<u64>().ok();
    let (parent, threads, started) = (number(4)?, number(20)?, number(22)?);
    Some(Process {
        id: Id { pid, started },
        name: name.into(),
        parent: Pid::from_raw(parent.try_into().ok()?),
        is_stopped: fields[0] == "T",
        has_ended: matches!(fields[0], "Z" | "X") && threads <= 1,
        page_faults: number(10)? + number(11)?,
        terminal: number(7).filter(|&device| device != 0),
        ignored_signals: number(33)?,
    })
}

pub fn waits_for_child(pid: Pid) -> bool {
    let call = fs::read_to_string(path(pid, "wchan")).unwrap_or_default();
    // The `wait` of dash and zsh sleeps until a signal comes.
    (call.starts_with("do_wait") || call.contains("sigsuspend"))
        && fs::read_dir(path(pid, "task")).is_ok_and(|threads| threads.count() == 1)
}

pub fn set_title(title: &CStr) {
    let _ = rustix::thread::set_name(title);
}

pub fn has_title(process: &Process, title: &CStr) -> bool {
    process.name.as_bytes() == title.to_bytes()
}

/// Each ends in a NUL.
pub fn arguments(pid: Pid) -> Option<Vec<u8>> {
    fs::read(path(pid, "cmdline")).ok()
}

/// Each entry ends in a NUL.
pub fn environment(pid: Pid) -> Option<Vec<u8>> {
    // macOS hides that of its own programs, so the portable back end must not rely on it.
    if cfg!(taketurns_portable) {
        let program = fs::read_link(path(pid, "exe")).ok()?;
        if program.starts_with("/bin") || program.starts_with("/usr/bin") {
            return None;
        }
    }
    fs::read(path(pid, "environ")).ok()
}

pub fn program(pid: Pid) -> Option<FileId> {
    FileId::at(&path(pid, "exe"))
}

pub fn opened_files(pid: Pid) -> Vec<OpenFile> {
    let opened = |link: fs::DirEntry| {
        let file = fs::metadata(link.path())
            .ok()
            .filter(fs::Metadata::is_file)?;
        let target = link.path().read_link().ok()?;
        let target = target.as_os_str().as_bytes();
        let former = target.strip_suffix(b" (deleted)");
        closes_on_exec(pid, &link)?.then(|| OpenFile {
            id: FileId {
                device: file.dev(),
                inode: file.ino(),
            },
            path: OsStr::from_bytes(former.unwrap_or(target)).into(),
            is_deleted: former.is_some(),
        })
    };
    descriptors(pid).filter_map(opened).collect()
}

pub fn pipe_number(pipe: BorrowedFd<'_>) -> Option<u64> {
    FileId::of(pipe).map(|file| file.inode)
}

pub fn passes_on_pipe(pid: Pid, number: u64) -> bool {
    let name = PathBuf::from(format!("pipe:[{number}]"));
    descriptors(pid).any(|link| {
        link.path().read_link().is_ok_and(|target| target == name)
            && closes_on_exec(pid, &link) == Some(false)
    })
}

/// Their links in `/proc`.
fn descriptors(pid: Pid) -> impl Iterator<Item = fs::DirEntry> {
    fs::read_dir(path(pid, "fd"))
        .into_iter()
        .flatten()
        .flatten()
}

fn closes_on_exec(pid: Pid, link: &fs::DirEntry) -> Option<bool> {
    let info = fs::read_to_string(path(pid, "fdinfo").join(link.file_name())).ok()?;
    let flags = info.lines().find_map(|line| line.strip_prefix("flags:"))?;
    Some(c_int::from_str_radix(flags.trim(), 8).ok()? & libc::O_CLOEXEC != 0)
}

/// Tells of the end of the process that had a pid when this was made.
pub struct ExitWatch(OwnedFd);

impl ExitWatch {
    pub fn new(pid: Pid) -> rustix::io::Result<Self> {
        process::pidfd_open(pid, PidfdFlags::empty()).map(Self)
    }

    pub fn wait(self, timeout: Duration) -> rustix::io::Result<()> {
        let timeout = Timespec::try_from(timeout).ok();
        rustix::event::poll(&mut [PollFd::new(&self.0, PollFlags::IN)], timeout.as_ref()).map(drop)
    }
}

fn path(pid: Pid, file: &str) -> PathBuf {
    format!("/proc/{}/{file}", pid.as_raw_pid()).into()
}

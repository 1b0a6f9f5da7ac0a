//! Other processes, as `/proc` shows them.

use std::collections::{HashMap, HashSet};
use std::ffi::c_int;
use std::fs::{self, File};
use std::io::{ErrorKind, Read};
use std::path::{Path, PathBuf};
use std::thread;
use std::time::Duration;

use rustix::event::{PollFd, PollFlags, Timespec};
use rustix::io::Errno;
use rustix::process::{self, Pid, PidfdFlags, Signal};

use super::descriptors::FileId;

/// How often a process is looked at where the kernel gives no pidfd to wait on.
const POLL_WITHOUT_PIDFD: Duration = Duration::from_millis(20);

/// A process id with the start time of its process, so that a reused id is a different value.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct Id {
    pub pid: Pid,
    /// Clock ticks since boot.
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
    /// Bit N - 1 stands for signal N.
    ignored_signals: u64,
}

/// Whether `/proc` is mounted, and shows this PID namespace. Nothing else here is right otherwise.
pub fn is_usable() -> bool {
    let me = process::getpid().as_raw_pid().to_string();
    fs::read_link("/proc/self").is_ok_and(|it| it.as_os_str() == me.as_str())
}

/// Every process that can be seen. None without a usable `/proc`.
pub fn all() -> Vec<Process> {
    let entries = is_usable().then(|| fs::read_dir("/proc").ok()).flatten();
    let pid = |entry: fs::DirEntry| Pid::from_raw(entry.file_name().to_str()?.parse().ok()?);
    let pids = entries.into_iter().flatten().flatten().filter_map(pid);
    pids.filter_map(Process::read).collect()
}

/// Those of `all` that are roots or descend from one, each parent before its children.
pub fn trees(all: Vec<Process>, is_root: impl Fn(&Process) -> bool) -> Vec<Process> {
    let (mut found, others): (Vec<_>, Vec<_>) = all.into_iter().partition(is_root);
    let mut children = HashMap::<_, Vec<_>>::new();
    for process in others {
        children.entry(process.parent).or_default().push(process);
    }
    let mut next = 0;
    while let Some(parent) = found.get(next).map(|it| it.id) {
        let children = children.remove(&Some(parent.pid)).unwrap_or_default();
        // An older process is the child of an earlier owner of that pid.
        found.extend(
            children
                .into_iter()
                .filter(|it| it.id.started >= parent.started),
        );
        next += 1;
    }
    found
}

pub fn ids(processes: &[Process]) -> HashSet<Id> {
    processes.iter().map(|it| it.id).collect()
}

impl Process {
    pub fn read(pid: Pid) -> Option<Self> {
        let mut stat = [0; 1024];
        let len = File::open(path(pid, "stat")).ok()?.read(&mut stat).ok()?;
        let stat = String::from_utf8_lossy(&stat[..len]);
        // The name may hold anything, brackets included.
        let (name, rest) = stat.split_once('(')?.1.rsplit_once(") ")?;
        let fields: Vec<_> = rest.split(' ').collect();
        // Numbered as in proc_pid_stat(5).
        let number = |field: usize| fields.get(field - 3)?.parse::<u64>().ok();
        let (parent, threads, started) = (number(4)?, number(20)?, number(22)?);
        Some(Self {
            id: Id { pid, started },
            name: name.into(),
            parent: Pid::from_raw(parent.try_into().ok()?),
            is_stopped: fields[0] == "T",
            has_ended: matches!(fields[0], "Z" | "X") && threads <= 1,
            ignored_signals: number(33)?,
        })
    }

    pub fn ignores(&self, signal: c_int) -> bool {
        self.ignored_signals >> (signal - 1) & 1 == 1
    }

    /// The value that `variable` had when the process started its program, if that can be read.
    pub fn variable(&self, variable: &str) -> Option<String> {
        let all = fs::read(path(self.id.pid, "environ")).ok()?;
        let mut entries = all.split(|&byte| byte == 0);
        let value = entries.find_map(|it| it.strip_prefix(variable.as_bytes())?.strip_prefix(b"="));
        Some(String::from_utf8_lossy(value?).into_owned())
    }

    /// A word of its command line, in which the program is word 0.
    pub fn argument(&self, index: usize) -> Option<Vec<u8>> {
        let all = fs::read(path(self.id.pid, "cmdline")).ok()?;
        all.split(|&byte| byte == 0).nth(index).map(Vec::from)
    }

    pub fn program(&self) -> Option<FileId> {
        FileId::at(&path(self.id.pid, "exe"))
    }

    /// Whether it has a descriptor whose link in `/proc` passes `test`, and which closes on `exec`,
    /// so that it cannot be one that its program was started with.
    pub fn has_own_descriptor(&self, test: impl Fn(&Path) -> bool) -> bool {
        let closes_on_exec = |entry: fs::DirEntry| {
            let info =
                fs::read_to_string(path(self.id.pid, "fdinfo").join(entry.file_name())).ok()?;
            let flags = info.lines().find_map(|line| line.strip_prefix("flags:"))?;
            Some(c_int::from_str_radix(flags.trim(), 8).ok()? & libc::O_CLOEXEC != 0)
        };
        let entries = fs::read_dir(path(self.id.pid, "fd")).into_iter().flatten();
        let mut passing = entries.flatten().filter(|entry| test(&entry.path()));
        passing.any(|entry| closes_on_exec(entry) == Some(true))
    }

    /// Sends a signal that asks it to end, and resumes it so that it can.
    pub fn ask_to_end(&self, signal: c_int) {
        self.id.signal(signal);
        if self.is_stopped {
            self.id.signal(libc::SIGCONT);
        }
    }
}

impl Id {
    /// The pid, as the library gives pids.
    pub fn number(self) -> u32 {
        self.pid.as_raw_pid().unsigned_abs()
    }

    pub fn is_running(self) -> bool {
        Process::read(self.pid).is_some_and(|it| it.id == self && !it.has_ended)
    }

    /// Sends `signal` if the process is still running and this account may. Says whether it did.
    pub fn signal(self, signal: c_int) -> bool {
        // SAFETY: this program sends only named signals and two real-time ones, none of which the
        // C library keeps for itself.
        let signal = unsafe { Signal::from_raw_unchecked(signal) };
        // The descriptor comes first: if the process is running after that, it is the right one.
        match process::pidfd_open(self.pid, PidfdFlags::empty()) {
            Err(Errno::SRCH) => false,
            _ if !self.is_running() => false,
            Ok(pidfd) => process::pidfd_send_signal(pidfd, signal).is_ok(),
            // Before Linux 5.3, and under some seccomp profiles.
            Err(_) => process::kill_process(self.pid, signal).is_ok(),
        }
    }

    /// Waits for the process to end, for at most `timeout`, and says whether it has. May return early.
    pub fn wait(self, timeout: Duration) -> bool {
        let pidfd = process::pidfd_open(self.pid, PidfdFlags::empty());
        if !self.is_running() {
            return true;
        }
        let polled = pidfd.and_then(|pidfd| {
            let timeout = Timespec::try_from(timeout).ok();
            rustix::event::poll(&mut [PollFd::new(&pidfd, PollFlags::IN)], timeout.as_ref())
        });
        if polled.is_err_and(|error| error.kind() != ErrorKind::Interrupted) {
            thread::sleep(timeout.min(POLL_WITHOUT_PIDFD));
        }
        !self.is_running()
    }
}

fn path(pid: Pid, file: &str) -> PathBuf {
    format!("/proc/{}/{file}", pid.as_raw_pid()).into()
}

//! Other processes.

use std::collections::{HashMap, HashSet};
use std::ffi::{CStr, c_int};
use std::path::Path;
use std::thread;
use std::time::Duration;

use rustix::io::Errno;
use rustix::process::{Pid, Signal};

use super::descriptors::Tag;
use super::types::{FileId, OpenFile};
pub use super::types::{Id, Process};
use super::{control, system};

/// Completes "this command needs ...", if the table is not usable.
pub const IF_UNUSABLE: &str = system::IF_UNUSABLE;

/// How often a process is looked at where the kernel will not tell of its end.
const POLL: Duration = Duration::from_millis(20);

/// Whether this process can look at others. Nothing else here is right otherwise.
pub fn is_usable() -> bool {
    system::is_usable()
}

/// Every process that can be seen. None if the table is not usable.
pub fn all() -> Vec<Process> {
    system::all()
}

/// On Linux this takes far less time than [`all`].
pub fn children(parent: Pid) -> HashSet<Id> {
    if !is_usable() {
        return HashSet::new();
    }
    let mut children = system::possible_children(parent);
    children.retain(|process| process.parent == Some(parent));
    ids(&children)
}

/// Those of `all` that are roots or descend from one, each parent before its children.
pub fn trees(all: Vec<Process>, is_root: impl Fn(&Process) -> bool) -> Vec<Process> {
    let (mut found, others): (Vec<_>, Vec<_>) = all.into_iter().partition(is_root);
    let mut children = HashMap::<_, Vec<_>>::new();
    for process in others {
        children.entry(process.parent).or_default().push(process);
    }
    let mut next = 0;
    while let Some(parent) = found.get(next).map(|process| process.id) {
        let children = children.remove(&Some(parent.pid)).unwrap_or_default();
        // An older process is the child of an earlier owner of that pid. On macOS it may only seem
        // older, since the date was set back; there one call reads the table, too soon for reuse.
        let is_own =
            |process: &Process| cfg!(target_os = "macos") || process.id.started >= parent.started;
        found.extend(children.into_iter().filter(is_own));
        next += 1;
    }
    found
}

pub fn ids(processes: &[Process]) -> HashSet<Id> {
    processes.iter().map(|process| process.id).collect()
}

impl Process {
    pub fn read(pid: Pid) -> Option<Self> {
        system::read(pid)
    }

    /// Whether it has given itself this [title](super::process::detach_as).
    pub fn has_title(&self, title: &CStr) -> bool {
        system::has_title(self, title)
    }

    /// Whether it does nothing but wait for a child to end. False if that cannot be told.
    pub fn waits_for_child(&self) -> bool {
        system::waits_for_child(self.id.pid)
    }

    pub fn ignores(&self, signal: c_int) -> bool {
        self.ignored_signals >> (signal - 1) & 1 == 1
    }

    /// The value that `variable` had when the process started its program, if that can be read.
    pub fn variable(&self, variable: &str) -> Option<String> {
        let all = system::environment(self.id.pid)?;
        let mut entries = all.split(|&byte| byte == 0);
        let value =
            entries.find_map(|entry| entry.strip_prefix(variable.as_bytes())?.strip_prefix(b"="));
        Some(String::from_utf8_lossy(value?).into_owned())
    }

    /// A word of its command line, in which the program is word 0.
    pub fn argument(&self, index: usize) -> Option<Vec<u8>> {
        let all = system::arguments(self.id.pid)?;
        all.split(|&byte| byte == 0).nth(index).map(Vec::from)
    }

    pub fn program(&self) -> Option<FileId> {
        system::program(self.id.pid)
    }

    /// The files that it has opened itself. Their descriptors close on `exec`, so they cannot be
    /// ones that its program was started with.
    pub fn opened_files(&self) -> Vec<OpenFile> {
        system::opened_files(self.id.pid)
    }

    /// Whether those include the file at `path`, or one that was deleted there.
    pub fn has_opened(&self, path: &Path) -> bool {
        let directory = path.parent().and_then(|parent| parent.canonicalize().ok());
        let real = directory.map(|directory| directory.join(path.file_name().unwrap_or_default()));
        let id = FileId::at(path);
        let mut files = self.opened_files().into_iter();
        files.any(|file| Some(file.id) == id || (file.is_deleted && Some(file.path) == real))
    }

    /// Whether it has `tag`, and would pass it on to a program.
    pub fn carries(&self, tag: &Tag) -> bool {
        system::passes_on_pipe(self.id.pid, tag.number)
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
        Process::read(self.pid).is_some_and(|process| process.id == self && !process.has_ended)
    }

    /// Sends `signal` if the process is still running and this account may. Says whether it did.
    pub fn signal(self, signal: c_int) -> bool {
        // SAFETY: this program sends only named signals and two real-time ones, none of which the
        // C library keeps for itself.
        let signal = unsafe { Signal::from_raw_unchecked(signal) };
        control::signal_if(self.pid, signal, || self.is_running())
    }

    /// Waits for the process to end, for at most `timeout`, and says whether it has. May return early.
    pub fn wait(self, timeout: Duration) -> bool {
        // The watch comes first: if the process is running after that, it is the right one.
        let watch = system::ExitWatch::new(self.pid);
        if !self.is_running() {
            return true;
        }
        if (watch.and_then(|watch| watch.wait(timeout))).is_err_and(|errno| errno != Errno::INTR) {
            thread::sleep(timeout.min(POLL));
        }
        !self.is_running()
    }
}

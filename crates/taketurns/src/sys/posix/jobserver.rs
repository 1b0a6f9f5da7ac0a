//! The pipes through which a build takes and returns job tokens.

use std::ffi::CString;
use std::fs::File;
use std::io::{self, Read, Write};
use std::os::fd::{AsRawFd, OwnedFd};
use std::os::unix::fs::FileTypeExt;
use std::path::{Path, PathBuf};
use std::time::SystemTime;

use rustix::event::{PollFd, PollFlags, Timespec, poll};
use rustix::fs::{Mode, OFlags};
use rustix::io::{Errno, FdFlags};
use rustix::process::Pid;

/// Reports that somebody has read, written or opened a [`Fifo`]. Only Linux can.
pub(crate) use super::extras::pipes::Watcher as Activity;
use super::wakeup::Wakeup;
use crate::sys::Nanos;

const PREFIX: &str = "taketurns-jobserver-";
/// Shell scripts use the descriptors below this one as they please.
const LOWEST_INHERITED: i32 = 10;
const MOST_IN_PIPE: usize = 1024;

/// A named pipe, which is deleted when this is dropped. Its own ends never block.
#[derive(Debug)]
pub(crate) struct Fifo {
    /// Apart from the writer, since on macOS `FIONREAD` says 0 of an end that can write.
    reader: File,
    writer: File,
    inherited: Option<OwnedFd>,
    path: PathBuf,
    link: Option<PathBuf>,
}

impl Fifo {
    pub(crate) fn create(directory: &Path, role: &str) -> io::Result<Self> {
        let time = SystemTime::UNIX_EPOCH.elapsed().unwrap_or_default();
        let name = format!(
            "{PREFIX}{}-{:x}-{role}",
            std::process::id(),
            time.as_nanos()
        );
        let path = directory.join(name);
        make_fifo(&path)?;
        let end = |access| open(&path, access | OFlags::NONBLOCK).map(File::from);
        let (reader, writer) = rustix::fs::chmod(&path, Mode::RUSR | Mode::WUSR)
            .and_then(|()| Ok((end(OFlags::RDONLY)?, end(OFlags::WRONLY)?)))
            .inspect_err(|_| drop(std::fs::remove_file(&path)))?;
        Ok(Self {
            reader,
            writer,
            inherited: None,
            path,
            link: None,
        })
    }

    /// Gives it a second name, which is the first with `ending` added.
    pub(crate) fn link(&mut self, ending: &str) -> io::Result<&Path> {
        let mut link = self.path.clone().into_os_string();
        link.push(ending);
        std::fs::hard_link(&self.path, &link)?;
        Ok(self.link.insert(link.into()))
    }

    pub(crate) fn watch(&self) -> Option<Activity> {
        Activity::new(&self.path).ok()
    }

    /// Makes an end for the programs that this process starts, and gives its number. It can both
    /// read and write, so that they meet neither the end of the pipe nor `SIGPIPE` if this process
    /// is killed.
    pub(crate) fn inherited_end(&mut self) -> io::Result<i32> {
        let end = open(&self.path, OFlags::RDWR)?;
        let end = rustix::io::fcntl_dupfd_cloexec(end, LOWEST_INHERITED)?;
        rustix::io::fcntl_setfd(&end, FdFlags::empty())?;
        Ok(self.inherited.insert(end).as_raw_fd())
    }

    /// How many tokens are in it.
    pub(crate) fn count(&self) -> usize {
        rustix::io::ioctl_fionread(&self.reader).unwrap_or(0) as usize
    }

    /// Takes up to `most` tokens out, and says how many there were.
    pub(crate) fn take(&self, most: usize) -> usize {
        let mut tokens = [0; MOST_IN_PIPE];
        let most = most.min(tokens.len());
        (&self.reader).read(&mut tokens[..most]).unwrap_or(0)
    }

    /// Puts up to `count` tokens in, and says how many fitted.
    pub(crate) fn put(&self, count: usize) -> usize {
        // Tools write tokens back into it, and must find space even in a pipe of one page.
        let count = count.min(MOST_IN_PIPE.saturating_sub(self.count()));
        let tokens = &[b'+'; MOST_IN_PIPE][..count];
        (&self.writer).write(tokens).unwrap_or(0)
    }
}

impl Drop for Fifo {
    fn drop(&mut self) {
        for name in self.link.iter().chain([&self.path]) {
            let _ = std::fs::remove_file(name);
        }
    }
}

/// What to do about a failure to make a jobserver's thread, or its pipes in `directory`.
pub(crate) fn remedy(error: &io::Error, directory: &Path) -> String {
    match Errno::from_io_error(error) {
        // `EINVAL` is for a limit at or below `LOWEST_INHERITED`.
        Some(Errno::MFILE | Errno::NFILE | Errno::INVAL) => {
            "close some files, or raise `ulimit -n`".into()
        }
        Some(Errno::AGAIN | Errno::NOMEM) => {
            "it needs a thread, so end some processes, or raise `ulimit -u` or `ulimit -v`".into()
        }
        _ => format!(
            "its pipes go in {directory:?}, so set TMPDIR to a directory that you can write"
        ),
    }
}

fn make_fifo(path: &Path) -> io::Result<()> {
    let path = CString::new(path.as_os_str().as_encoded_bytes())?;
    // SAFETY: the string ends in a NUL, and outlives the call.
    match unsafe { libc::mkfifo(path.as_ptr(), 0) } {
        0 => Ok(()),
        _ => Err(io::Error::last_os_error()),
    }
}

fn open(path: &Path, flags: OFlags) -> Result<OwnedFd, Errno> {
    let flags = flags | OFlags::CLOEXEC | OFlags::NOFOLLOW;
    rustix::fs::open(path, flags, Mode::empty())
}

/// Deletes the pipes whose maker was killed, and which no build has open any more.
pub(crate) fn remove_abandoned(directory: &Path) {
    let maker =
        |name: &str| Pid::from_raw(name.strip_prefix(PREFIX)?.split('-').next()?.parse().ok()?);
    for entry in directory.read_dir().into_iter().flatten().flatten() {
        let Some(maker) = entry.file_name().to_str().and_then(maker) else {
            continue;
        };
        // The id covers a pipe that is not open yet, and the reader one from another namespace.
        if entry.file_type().is_ok_and(|kind| kind.is_fifo())
            && rustix::process::test_kill_process(maker) == Err(Errno::SRCH)
            && open(&entry.path(), OFlags::WRONLY | OFlags::NONBLOCK).err() == Some(Errno::NXIO)
        {
            let _ = std::fs::remove_file(entry.path());
        }
    }
}

impl Wakeup {
    /// Sleeps for at most `span`, which is under a second, until a wake, a token in `fifo`, or
    /// any `activity`.
    pub(crate) fn sleep(&self, fifo: &Fifo, activity: Option<&Activity>, span: Nanos) {
        let mut sources = vec![
            PollFd::new(self, PollFlags::IN),
            PollFd::new(&fifo.reader, PollFlags::IN),
        ];
        sources.extend(activity.map(|activity| PollFd::new(activity, PollFlags::IN)));
        let timeout = Timespec {
            tv_sec: 0,
            tv_nsec: span as _,
        };
        let _ = poll(&mut sources, Some(&timeout));
        if !sources[0].revents().is_empty() {
            self.clear();
        }
    }
}

/// Bytes as the value of an environment variable.
pub(crate) fn text(bytes: &[u8]) -> std::ffi::OsString {
    std::os::unix::ffi::OsStringExt::from_vec(bytes.to_vec())
}

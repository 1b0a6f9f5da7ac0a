//! Locks on users' own files. The kernel's lock decides who enters, and a gate who asks next.

mod attempt;
mod line;
mod sleeper;

use std::fs::File;
use std::io;
use std::ops::Deref;
use std::path::Path;
use std::task::Poll;
use std::time::Duration;

use crate::error::{Error, ErrorKind, Result, diagnose};
use crate::sys::file_lock::{self, Family};
use attempt::{Attempt, Blocking, Progress, Wanted};
use line::Line;

/// The steps of a file lock, for the command line and Python. No part of the stable interface.
pub mod raw {
    pub use super::attempt::{Attempt, Blocking, Progress, Wanted};
    pub use super::line::{Line, as_waiters, is_line, status_of_file};
    pub use crate::sys::file_lock::{Family, OwnFile, process_id};
}

/// The kernel's flock(2) lock on a file or directory, with waiters served in arrival order.
///
/// It excludes, and is excluded by, every other user of flock(2): `std::fs::File::lock`, fd-lock,
/// flock(1) and Python's filelock. The file is never written. Those who wait through taketurns
/// stand in a line, which is a gate in [`directory`](crate::directory); one that is killed or
/// stopped is passed. Where no gate can be had, the lock works without order.
///
/// As with flock(2), a shared lock is granted whenever other sharers hold the file, even if a
/// writer waits. A lock belongs to the open file, so each thread or task needs a `FileLock` of its
/// own, and a forked child must open the file again.
///
/// A timed or awaited wait sleeps in a helper thread. If it is given up, that thread is woken by
/// `SIGURG`, which has an empty handler for that moment. Where the program handles or blocks that
/// signal, it is left alone and such a wait tries every 10 ms.
///
/// ```
/// use std::io::Write;
/// use std::time::Duration;
///
/// # let directory = tempfile::tempdir()?;
/// # let path = directory.path().join("journal");
/// let mut journal = taketurns::FileLock::open(path)?;
/// let guard = journal.lock_timeout(Duration::from_secs(30))?;
/// writeln!(&*guard, "only one process writes here at a time")?;
/// # Ok::<(), Box<dyn std::error::Error>>(())
/// ```
#[derive(Debug)]
pub struct FileLock {
    file: File,
    /// Whether the file came from the caller, who may have locked it.
    borrowed: bool,
    /// Kept from the last wait for the next.
    line: Option<Line>,
}

impl FileLock {
    /// Opens the file or directory at `path`, making an empty file if there is none.
    ///
    /// The file is opened for reading, and for writing too if that is allowed. Like any open, this
    /// waits while another process gives up a kernel lease on the file.
    ///
    /// # Errors
    ///
    /// [`ErrorKind::NotFound`] if its directory is missing, [`ErrorKind::PermissionDenied`] if it
    /// can be neither read nor made, [`ErrorKind::InvalidName`] for an address such as `etcd://...`.
    pub fn open(path: impl AsRef<Path>) -> Result<Self> {
        let path = path.as_ref();
        if let Some(refusal) = crate::spelling::refusal_of_address(path.as_os_str()) {
            let text = format!("{}: {refusal}", subject(Some(path)));
            return Err(Error::unnamed(ErrorKind::InvalidName, text));
        }
        let file = file_lock::open(path).map_err(|error| failed("open", Some(path), &error))?;
        Ok(Self {
            borrowed: false,
            ..Self::new(file)
        })
    }

    /// Uses a file that is already open, in any mode.
    ///
    /// If it has a lock already, the next request converts that lock as flock(2) does.
    pub fn new(file: File) -> Self {
        Self {
            file,
            borrowed: true,
            line: None,
        }
    }

    /// The file, which is still locked if a guard was [forgotten](std::mem::forget).
    pub fn into_file(self) -> File {
        self.file
    }

    /// Waits for the exclusive lock, behind those who came earlier. Signals do not end the wait.
    ///
    /// # Errors
    ///
    /// [`ErrorKind::Io`] if the file system refuses to lock. So do all the calls below.
    pub fn lock(&mut self) -> Result<FileLockGuard<'_>> {
        self.acquire(false, None)
    }

    /// Takes the exclusive lock if nobody holds it or is about to.
    ///
    /// If the lock is free but a waiter is due to take it, this gives the waiter 250 ms to do so.
    ///
    /// # Errors
    ///
    /// [`ErrorKind::Busy`], only if somebody holds the lock.
    pub fn try_lock(&mut self) -> Result<FileLockGuard<'_>> {
        self.try_acquire(false)
    }

    /// As [`lock`](Self::lock) for `timeout`, and then as [`try_lock`](Self::try_lock).
    ///
    /// # Errors
    ///
    /// [`ErrorKind::TimedOut`], after leaving the line.
    pub fn lock_timeout(&mut self, timeout: Duration) -> Result<FileLockGuard<'_>> {
        self.acquire(false, Some(timeout))
    }

    /// As [`lock`](Self::lock), without blocking the thread, under any executor.
    ///
    /// The request arrives at the first poll. Dropping the future leaves the line with the file
    /// unlocked, and a future that nobody polls is passed.
    ///
    /// # Errors
    ///
    /// As [`lock`](Self::lock), or if no helper thread can be started.
    pub async fn lock_async(&mut self) -> Result<FileLockGuard<'_>> {
        self.acquire_async(false).await
    }

    /// As [`lock`](Self::lock), for a shared lock.
    ///
    /// # Errors
    ///
    /// As [`lock`](Self::lock).
    pub fn lock_shared(&mut self) -> Result<FileLockGuard<'_>> {
        self.acquire(true, None)
    }

    /// As [`try_lock`](Self::try_lock), for a shared lock.
    ///
    /// # Errors
    ///
    /// [`ErrorKind::Busy`], only if somebody holds the exclusive lock.
    pub fn try_lock_shared(&mut self) -> Result<FileLockGuard<'_>> {
        self.try_acquire(true)
    }

    /// As [`lock_timeout`](Self::lock_timeout), for a shared lock.
    ///
    /// # Errors
    ///
    /// [`ErrorKind::TimedOut`], after leaving the line.
    pub fn lock_shared_timeout(&mut self, timeout: Duration) -> Result<FileLockGuard<'_>> {
        self.acquire(true, Some(timeout))
    }

    /// As [`lock_async`](Self::lock_async), for a shared lock, and cancelled in the same way.
    ///
    /// # Errors
    ///
    /// As [`lock_async`](Self::lock_async).
    pub async fn lock_shared_async(&mut self) -> Result<FileLockGuard<'_>> {
        self.acquire_async(true).await
    }

    fn attempt(&self, shared: bool, timeout: Option<Duration>) -> Attempt {
        Attempt::new(Wanted {
            shared,
            timeout,
            borrowed: self.borrowed,
            ..Wanted::default()
        })
    }

    fn try_acquire(&mut self, shared: bool) -> Result<FileLockGuard<'_>> {
        if self.wait(shared, Some(Duration::ZERO))? {
            return Ok(self.guard());
        }
        let text = "it is busy: somebody holds the lock; wait, or try again later";
        Err(self.refused(ErrorKind::Busy, text))
    }

    fn acquire(&mut self, shared: bool, timeout: Option<Duration>) -> Result<FileLockGuard<'_>> {
        if self.wait(shared, timeout)? {
            return Ok(self.guard());
        }
        let timeout = timeout.unwrap_or_default();
        let text = format!("timed out: somebody still holds it after {timeout:?}; wait longer");
        Err(self.refused(ErrorKind::TimedOut, &text))
    }

    fn wait(&mut self, shared: bool, timeout: Option<Duration>) -> Result<bool> {
        let mut attempt = self.attempt(shared, timeout);
        let sleep = timeout.map_or(Blocking::InKernel, |_| Blocking::AtMost(Duration::MAX));
        let mut progress = attempt.advance(&self.file);
        while let Ok(Progress::Waiting) = progress {
            progress = attempt.wait(&self.file, sleep);
        }
        self.line = attempt.line().cloned();
        Ok(progress.map_err(|error| self.failed(&error))? == Progress::Locked)
    }

    async fn acquire_async(&mut self, shared: bool) -> Result<FileLockGuard<'_>> {
        let mut attempt = self.attempt(shared, None);
        let locked =
            std::future::poll_fn(|context| match attempt.poll(&self.file, context.waker()) {
                Ok(Progress::Waiting) => Poll::Pending,
                end => Poll::Ready(end),
            });
        locked.await.map_err(|error| self.failed(&error))?;
        self.line = attempt.line().cloned();
        Ok(self.guard())
    }

    fn guard(&self) -> FileLockGuard<'_> {
        FileLockGuard {
            file: &self.file,
            process: std::process::id(),
        }
    }

    #[cold]
    fn refused(&self, kind: ErrorKind, text: &str) -> Error {
        let path = file_lock::path_of(&self.file);
        Error::unnamed(kind, format_args!("{}: {text}", subject(path.as_deref())))
    }

    #[cold]
    fn failed(&self, error: &io::Error) -> Error {
        failed("lock", file_lock::path_of(&self.file).as_deref(), error)
    }
}

fn subject(path: Option<&Path>) -> String {
    path.map_or("the lock file".into(), |path| format!("lock file {path:?}"))
}

#[cold]
fn failed(action: &str, path: Option<&Path>, error: &io::Error) -> Error {
    let (kind, remedy) = match diagnose(error).0 {
        kind @ ErrorKind::NotFound => (kind, "; make its directory first"),
        kind @ ErrorKind::PermissionDenied => (kind, "; it must be readable, or possible to make"),
        kind @ ErrorKind::NoSpace => (kind, "; free some space there"),
        kind @ ErrorKind::InvalidName => (kind, "; choose a shorter name"),
        _ => (ErrorKind::Io, ""),
    };
    let text = format!("cannot {action} {}: {error}{remedy}", subject(path));
    Error::unnamed(kind, text).caused_by(error)
}

/// A lock from a [`FileLock`], which ends when this is dropped. It dereferences to the file.
///
/// Dropping a copy that a child inherited through `fork` unlocks nothing.
///
/// ```
/// # let directory = tempfile::tempdir()?;
/// # let path = directory.path().join("settings");
/// let mut settings = taketurns::FileLock::open(path)?;
/// let guard = settings.lock_shared()?;
/// let text = std::io::read_to_string(&*guard)?;
/// # Ok::<(), Box<dyn std::error::Error>>(())
/// ```
#[derive(Debug)]
#[must_use = "the lock ends when this is dropped"]
pub struct FileLockGuard<'a> {
    file: &'a File,
    process: u32,
}

impl Deref for FileLockGuard<'_> {
    type Target = File;

    fn deref(&self) -> &File {
        self.file
    }
}

impl Drop for FileLockGuard<'_> {
    fn drop(&mut self) {
        if self.process == std::process::id() {
            let _ = Family::Flock.unlock(self.file);
        }
    }
}

//! A lock object on a file, as Python's filelock has it: re-entrant, and opened at each acquisition.
//!
//! Threads may hold it each for itself, or share one hold. A request takes nothing for good: it
//! ends with an [`Entry`], which is undone when dropped unless the caller keeps it.

mod request;

use std::io;
use std::path::PathBuf;
use std::time::Duration;

use taketurns::raw_file_lock::{Line, OwnFile};

use crate::blocking::blocking;
use crate::file_holds::{self as holds, Key, new_number};
pub use crate::file_holds::{Caller, Entry};
use crate::owner::Task;
use crate::wait::Wait;

/// What a request is for, and how it waits.
pub struct Wanted {
    /// The file, which is made if need be, with its directories.
    pub path: PathBuf,
    /// That of a new file, whatever the umask.
    pub mode: Option<u32>,
    /// Whether the caller may write to the file, and so must not be led to another by a hard link.
    pub may_write: bool,
    /// What status calls the waiter.
    pub label: Option<String>,
    /// Zero is a try, and `Duration::MAX` is none.
    pub timeout: Duration,
    /// Called before each sleep. Its error ends the request.
    pub check: Box<dyn FnMut() -> io::Result<()> + Send + Sync>,
    /// The longest time between two calls of `check`.
    pub check_interval: Duration,
}

/// The holds of one lock object. Dropping it ends them all.
///
/// In each call, `thread` is the calling thread if each holds for itself, and `None` if they share.
pub struct FileLock(u64);

impl Default for FileLock {
    fn default() -> Self {
        Self(new_number())
    }
}

impl FileLock {
    /// A wait for one more hold, which ends as [`Outcome::File`](crate::Outcome::File) or timed out.
    ///
    /// It fails as [`io::ErrorKind::Deadlock`] where `taker` would wait for itself without limit.
    /// A blocked thread may sleep for all of `check_interval`, unless a signal wakes it.
    pub fn request(&self, thread: Option<Caller>, taker: Caller, wanted: Wanted) -> Wait {
        let key = self.key(thread.as_ref());
        let request = request::Request::new(key, thread, taker, wanted);
        Wait::new(request, Duration::MAX)
    }

    /// How many releases it would take to unlock.
    pub fn depth(&self, thread: Option<&Caller>) -> usize {
        holds::depth(self.key(thread))
    }

    /// Undoes one acquisition, if there is one. With `force` it undoes all, and those of threads
    /// that have ended. True if this ended the caller's hold.
    pub fn release(&self, thread: Option<&Caller>, caller: &Caller, force: bool) -> bool {
        if force {
            holds::end_all(self.0, |thread| thread.is_some_and(Task::has_ended));
        }
        holds::release(self.key(thread), caller, force)
    }

    /// Ends the holds of all threads.
    pub fn release_all(&self) {
        holds::end_all(self.0, |_| true);
    }

    fn key(&self, thread: Option<&Caller>) -> Key {
        (self.0, thread.map_or(0, |thread| thread.id()))
    }
}

impl Drop for FileLock {
    fn drop(&mut self) {
        self.release_all();
    }
}

/// For a child that has just been forked, which must not keep a lock alive after its parent's death.
pub fn after_fork() -> io::Result<()> {
    holds::with_holds(|_| ());
    OwnFile::let_go_of_all()
}

/// For the end of the program: closes the lines that were kept open, so that their files go.
pub fn before_exit() {
    blocking(Line::close_kept);
}

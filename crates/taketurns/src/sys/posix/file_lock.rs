//! The kernel's locks on a user's own file: those of flock(2), and open-file-description locks.

use std::collections::BTreeSet;
use std::ffi::OsStr;
use std::fs::{File, Metadata};
use std::io;
use std::ops::Deref;
use std::os::fd::{AsFd, AsRawFd, RawFd};
use std::os::unix::ffi::OsStrExt;
use std::os::unix::fs::MetadataExt;
use std::path::{Path, PathBuf};
use std::sync::atomic::Ordering::Relaxed;
use std::sync::{Mutex, OnceLock, PoisonError};

use rustix::fs::{FlockOperation, Mode, OFlags};
use rustix::io::Errno;

use super::extras::files::REOPENS_BY_NAME;
use super::fork::ProcessWord;
use super::lock::{self, REFUSED, false_on};
use super::system::files::PATH_BYTES;
use super::{extras, system};
use crate::sys::Lock;

/// One of the kernel's two families of locks. On Linux they do not exclude each other.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Family {
    /// flock(2).
    #[default]
    Flock,
    /// fcntl(2), owned by the open file description.
    Fcntl {
        /// The first byte.
        start: i64,
        /// How many bytes; 0 for all that follow.
        length: i64,
    },
}

impl Family {
    /// Locks `file` without waiting. False if another description's lock is in the way.
    pub(crate) fn try_lock(self, file: &File, shared: bool) -> io::Result<bool> {
        let result = match (self, shared) {
            (Self::Flock, true) => flock(file, FlockOperation::NonBlockingLockShared),
            (Self::Flock, false) => flock(file, FlockOperation::NonBlockingLockExclusive),
            _ => self.fcntl(file, libc::F_OFD_SETLK, kind(shared)).map(drop),
        };
        false_on(REFUSED, result)
    }

    /// Sleeps until `file` is locked. False if a signal handler interrupted the sleep.
    pub(crate) fn lock(self, file: &File, shared: bool) -> io::Result<bool> {
        let result = match (self, shared) {
            (Self::Flock, true) => flock(file, FlockOperation::LockShared),
            (Self::Flock, false) => flock(file, FlockOperation::LockExclusive),
            _ => self.fcntl(file, libc::F_OFD_SETLKW, kind(shared)).map(drop),
        };
        false_on(&[libc::EINTR], result)
    }

    /// Unlocks the description, for every process that has it.
    ///
    /// # Errors
    ///
    /// If the descriptor is not one that can be locked.
    pub fn unlock(self, file: &File) -> io::Result<()> {
        match self {
            Self::Flock => flock(file, FlockOperation::Unlock),
            _ => self.fcntl(file, libc::F_OFD_SETLK, Lock::None).map(drop),
        }
    }

    /// Whether `file` could be locked just now.
    ///
    /// flock(2) can only be asked by locking and unlocking. That is done on a new description,
    /// since another process may lock the caller's at any moment and must not lose that lock.
    pub(crate) fn is_available(self, file: &File, shared: bool) -> io::Result<bool> {
        if self != Self::Flock {
            return Ok(self.fcntl(file, libc::F_OFD_GETLK, kind(shared))?.is_none());
        }
        let again = reopen(file)?;
        Ok(self.try_lock(&again, shared)? && self.unlock(&again).is_ok())
    }

    /// Whether the description of `file` has a lock of this family. Only Linux can say.
    pub(crate) fn is_held_by(self, file: &File) -> io::Result<bool> {
        extras::files::has_lock(file.as_fd(), self == Self::Flock)
    }

    fn fcntl(self, file: &File, command: libc::c_int, lock: Lock) -> io::Result<Option<u64>> {
        let (start, length) = match self {
            Self::Flock => (0, 0),
            Self::Fcntl { start, length } => (start, length),
        };
        lock::request(file, command, lock, start, length)
    }
}

fn kind(shared: bool) -> Lock {
    if shared { Lock::Read } else { Lock::Write }
}

fn flock(file: &File, operation: FlockOperation) -> io::Result<()> {
    Ok(rustix::fs::flock(file, operation)?)
}

/// Opens a file or directory to lock, making a file if there is none. Writable where allowed.
pub(crate) fn open(path: &Path) -> io::Result<File> {
    let open = |flags| {
        let flags = flags | OFlags::CLOEXEC | OFlags::NOCTTY;
        rustix::fs::open(path, flags, Mode::from_raw_mode(0o666))
    };
    let opened = match open(OFlags::RDWR | OFlags::CREATE) {
        Err(first @ (Errno::ISDIR | Errno::ACCESS | Errno::PERM | Errno::ROFS | Errno::TXTBSY)) => {
            open(OFlags::RDONLY).map_err(|_| first)
        }
        opened => opened,
    };
    Ok(opened?.into())
}

/// Another description of a regular file or directory, with the same access.
pub(crate) fn reopen(file: &File) -> io::Result<File> {
    let access = rustix::fs::fcntl_getfl(file)? & OFlags::ACCMODE;
    let flags = access | OFlags::CLOEXEC | OFlags::NONBLOCK | OFlags::NOCTTY;
    let mut buffer = [0; PATH_BYTES];
    let path = extras::files::path_to_reopen(file.as_raw_fd(), &mut buffer)?;
    let again = File::from(rustix::fs::open(path, flags, Mode::empty())?);
    // Another file may have taken the name.
    if REOPENS_BY_NAME && identity(&again.metadata()?) != identity(&file.metadata()?) {
        return Err(Errno::NOENT.into());
    }
    Ok(again)
}

/// As [`std::process::id`], with no system call after the first two.
pub fn process_id() -> u32 {
    static KNOWN: OnceLock<ProcessWord> = OnceLock::new();
    let Some(known) = KNOWN.get() else {
        // A child must not find it half set. A spare word is dropped once forks may go on.
        let _spare = ProcessWord::new().map(|word| {
            let _no_fork = super::fork::hold_off();
            KNOWN.set(word)
        });
        return std::process::id();
    };
    // Relaxed: every thread stores the same number.
    if known.load(Relaxed) == 0 {
        known.store(std::process::id().into(), Relaxed);
    }
    known.load(Relaxed) as u32
}

/// The descriptors of every [`OwnFile`].
static OWN_FILES: Mutex<BTreeSet<RawFd>> = Mutex::new(BTreeSet::new());

/// An open file whose flock(2) lock is meant for this process alone, and ends when it is dropped.
#[derive(Debug)]
pub struct OwnFile {
    file: File,
    process: u32,
}

impl OwnFile {
    /// Calls `open`, and again if a fork meanwhile may have copied the descriptor unlisted.
    ///
    /// # Errors
    ///
    /// Those of `open`.
    pub fn open(mut open: impl FnMut() -> io::Result<File>) -> io::Result<Self> {
        let forks = || super::fork::hold_off().forks();
        // Bounded, or a program that forks all the time could never lock a file that opens slowly.
        let mut tries_left = 3;
        loop {
            let before = forks();
            let (file, process) = (open()?, process_id());
            with_table(&OWN_FILES, |all| all.insert(file.as_raw_fd()));
            let opened = Self { file, process };
            tries_left -= 1;
            if forks() == before || tries_left == 0 {
                return Ok(opened);
            }
        }
    }

    /// For a child that has just been forked: replaces every such file by `/dev/null`, so that it
    /// cannot keep a lock alive after its parent's death.
    ///
    /// # Errors
    ///
    /// If `/dev/null` cannot be opened.
    pub fn let_go_of_all() -> io::Result<()> {
        with_table(&OWN_FILES, |all| {
            for &descriptor in all.iter() {
                let nothing = File::open("/dev/null")?;
                // SAFETY: a listed descriptor is open, and stays so: only its file changes.
                unsafe {
                    libc::dup2(nothing.as_raw_fd(), descriptor);
                    libc::fcntl(descriptor, libc::F_SETFD, libc::FD_CLOEXEC);
                }
            }
            Ok(())
        })
    }
}

impl Deref for OwnFile {
    type Target = File;

    fn deref(&self) -> &File {
        &self.file
    }
}

impl Drop for OwnFile {
    fn drop(&mut self) {
        if self.process == process_id() {
            // Closing is not enough: a program being started has the file too, until its `exec`.
            let _ = Family::Flock.unlock(&self.file);
        }
        with_table(&OWN_FILES, |all| all.remove(&self.file.as_raw_fd()));
    }
}

/// Where `file` is now, for people to read.
pub(crate) fn path_of(file: &File) -> Option<PathBuf> {
    let mut buffer = [0; PATH_BYTES];
    let path = system::files::path_of(file.as_raw_fd(), &mut buffer).ok()?;
    Some(OsStr::from_bytes(path.to_bytes()).into())
}

/// The device and inode of a regular file or directory. Anything else may not be opened twice.
pub(crate) fn identity(metadata: &Metadata) -> Option<(u64, u64)> {
    (metadata.is_file() || metadata.is_dir()).then(|| (metadata.dev(), metadata.ino()))
}

/// Runs `work` on a table that the whole process shares, which no forked child finds locked.
///
/// `work` must not open or drop a gate, or call this again.
pub(crate) fn with_table<T, R>(table: &Mutex<T>, work: impl FnOnce(&mut T) -> R) -> R {
    let _no_fork = super::fork::hold_off();
    work(&mut table.lock().unwrap_or_else(PoisonError::into_inner))
}

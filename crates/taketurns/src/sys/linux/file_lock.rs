//! The kernel's locks on a user's own file: those of flock(2), and open-file-description locks.

use std::fs::{File, Metadata};
use std::io;
use std::os::fd::AsRawFd;
use std::os::unix::fs::MetadataExt;
use std::path::{Path, PathBuf};

use rustix::fs::{FlockOperation, Mode, OFlags};
use rustix::io::Errno;

/// One of the kernel's two families of locks, which do not exclude each other.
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
        false_on(&[libc::EAGAIN, libc::EACCES], result)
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
            _ => self.fcntl(file, libc::F_OFD_SETLK, libc::F_UNLCK).map(drop),
        }
    }

    /// Whether `file` could be locked just now.
    ///
    /// flock(2) can only be asked by locking and unlocking. That is done on a new description,
    /// since another process may lock the caller's at any moment and must not lose that lock.
    pub(crate) fn is_available(self, file: &File, shared: bool) -> io::Result<bool> {
        if self != Self::Flock {
            return Ok(self.fcntl(file, libc::F_OFD_GETLK, kind(shared))? == libc::F_UNLCK);
        }
        let again = reopen(file)?;
        Ok(self.try_lock(&again, shared)? && self.unlock(&again).is_ok())
    }

    /// Whether the description of `file` has a lock of this family.
    pub(crate) fn is_held_by(self, file: &File) -> io::Result<bool> {
        let word = match self {
            Self::Flock => " FLOCK ",
            Self::Fcntl { .. } => " OFDLCK ",
        };
        let facts = std::fs::read_to_string(format!("/proc/self/fdinfo/{}", file.as_raw_fd()))?;
        let mut locks = facts.lines().filter(|line| line.starts_with("lock:"));
        Ok(locks.any(|line| line.contains(word)))
    }

    /// Returns the kind of lock that the kernel left in the request.
    fn fcntl(
        self,
        file: &File,
        command: libc::c_int,
        kind: libc::c_int,
    ) -> io::Result<libc::c_int> {
        // SAFETY: `flock` is plain integers, for which zero is valid.
        let mut range: libc::flock = unsafe { std::mem::zeroed() };
        range.l_type = kind as _;
        range.l_whence = libc::SEEK_SET as _;
        if let Self::Fcntl { start, length } = self {
            let offset = |value| libc::off_t::try_from(value).map_err(|_| Errno::OVERFLOW);
            (range.l_start, range.l_len) = (offset(start)?, offset(length)?);
        }
        // SAFETY: all three commands take a pointer to one `flock`, and `range` outlives the call.
        match unsafe { libc::fcntl(file.as_raw_fd(), command, &raw mut range) } {
            -1 => Err(io::Error::last_os_error()),
            _ => Ok(range.l_type.into()),
        }
    }
}

fn kind(shared: bool) -> libc::c_int {
    if shared { libc::F_RDLCK } else { libc::F_WRLCK }
}

fn flock(file: &File, operation: FlockOperation) -> io::Result<()> {
    Ok(rustix::fs::flock(file, operation)?)
}

fn false_on(codes: &[libc::c_int], result: io::Result<()>) -> io::Result<bool> {
    match result {
        Err(error) if error.raw_os_error().is_some_and(|it| codes.contains(&it)) => Ok(false),
        result => result.map(|()| true),
    }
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

fn link_to(file: &File) -> String {
    format!("/proc/self/fd/{}", file.as_raw_fd())
}

/// Another description of a regular file or directory, with the same access.
pub(crate) fn reopen(file: &File) -> io::Result<File> {
    let access = rustix::fs::fcntl_getfl(file)? & OFlags::ACCMODE;
    let flags = access | OFlags::CLOEXEC | OFlags::NONBLOCK;
    Ok(rustix::fs::open(link_to(file), flags, Mode::empty())?.into())
}

/// Where `file` is now, for people to read.
pub(crate) fn path_of(file: &File) -> Option<PathBuf> {
    std::fs::read_link(link_to(file)).ok()
}

/// The device and inode of a regular file or directory. Anything else may not be opened twice.
pub(crate) fn identity(metadata: &Metadata) -> Option<(u64, u64)> {
    (metadata.is_file() || metadata.is_dir()).then(|| (metadata.dev(), metadata.ino()))
}

/// Runs `work` on a table that the whole process shares, which no forked child finds locked.
///
/// `work` must not open or drop a gate, or call this again.
pub(crate) fn with_table<T, R>(table: &std::sync::Mutex<T>, work: impl FnOnce(&mut T) -> R) -> R {
    let _no_fork = super::fork::hold_off();
    work(&mut table.lock().unwrap_or_else(|it| it.into_inner()))
}

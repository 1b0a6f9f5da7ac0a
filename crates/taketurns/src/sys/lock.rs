//! Open-file-description locks, by which the kernel says who is alive.
//!
//! | Byte | Lock | Means |
//! |---|---|---|
//! | 0 | read | somebody has the file open |
//! | an identity | write | that identity is alive: its token |
//! | an identity | read | it is dead and being buried, so it must not be given out |
//! | all | write | the file is being removed |

use std::fs::File;
use std::io;
use std::os::fd::AsRawFd;

use super::fork;
use super::map::Mapping;

#[derive(Clone, Copy)]
pub(crate) enum Lock {
    Read = libc::F_RDLCK as isize,
    Write = libc::F_WRLCK as isize,
    None = libc::F_UNLCK as isize,
}

#[derive(Clone, Copy)]
pub(crate) enum Bytes {
    /// One byte, below 2^31.
    At(u32),
    All,
}

fn request(file: &File, command: libc::c_int, lock: Lock, bytes: Bytes) -> io::Result<libc::flock> {
    // SAFETY: `flock` is plain integers, for which zero is valid.
    let mut range: libc::flock = unsafe { std::mem::zeroed() };
    range.l_type = lock as _;
    range.l_whence = libc::SEEK_SET as _;
    if let Bytes::At(byte) = bytes {
        (range.l_start, range.l_len) = (byte as _, 1);
    }
    // SAFETY: both commands take a pointer to one `flock`, and `range` outlives the call.
    match unsafe { libc::fcntl(file.as_raw_fd(), command, &raw mut range) } {
        -1 => Err(io::Error::last_os_error()),
        _ => Ok(range),
    }
}

/// Sets a lock without waiting. False if another description's lock is in the way.
pub(crate) fn set(file: &File, lock: Lock, bytes: Bytes) -> io::Result<bool> {
    match request(file, libc::F_OFD_SETLK, lock, bytes) {
        Ok(_) => Ok(true),
        Err(error) if matches!(error.raw_os_error(), Some(libc::EAGAIN | libc::EACCES)) => {
            Ok(false)
        }
        Err(error) => Err(error),
    }
}

/// Whether another description holds a lock that `lock` would conflict with. In doubt, yes.
pub(crate) fn is_contested(file: &File, lock: Lock, bytes: Bytes) -> bool {
    request(file, libc::F_OFD_GETLK, lock, bytes)
        .map_or(true, |found| found.l_type != Lock::None as libc::c_short)
}

/// A write lock on an identity's byte, held until this is dropped or the process ends.
#[derive(Debug)]
pub(crate) enum Token {
    /// No descriptor is left, only a page that `fork` does not copy and `exec` unmaps.
    Private { _anchor: Mapping },
    /// A descriptor that programs started from here inherit.
    Inherited(File),
}

impl Token {
    /// Takes the token of `identity` on a description from `open`, unless the byte is locked.
    pub(crate) fn take(
        open: impl FnOnce() -> io::Result<File>,
        identity: u32,
        inherited: bool,
    ) -> io::Result<Option<Self>> {
        // A child forked while the descriptor is open would keep this process looking alive.
        let _no_fork = fork::hold_off();
        let file = open()?;
        if !set(&file, Lock::Write, Bytes::At(identity))? {
            return Ok(None);
        }
        Ok(Some(if inherited {
            let file = super::fs::out_of_the_way(file);
            rustix::io::fcntl_setfd(&file, rustix::io::FdFlags::empty())?;
            Self::Inherited(file)
        } else {
            let _anchor = Mapping::anchor(&file)?;
            Self::Private { _anchor }
        }))
    }
}

impl Drop for Token {
    fn drop(&mut self) {
        if let Self::Inherited(file) = self {
            // Closing is not enough while a daemonised grandchild has a copy.
            let _ = set(file, Lock::None, Bytes::All);
        }
    }
}

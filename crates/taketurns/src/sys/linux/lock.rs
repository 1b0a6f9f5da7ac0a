//! Open-file-description locks. They belong to one opening of a file, and last until it is closed.

use std::io;
use std::os::fd::AsRawFd;

use super::file::File;
use crate::sys::{Bytes, Lock};

impl File {
    /// Sets a lock without waiting. False if another opening's lock is in the way.
    pub(crate) fn try_lock(&self, lock: Lock, bytes: Bytes) -> io::Result<bool> {
        match self.lock_request(libc::F_OFD_SETLK, lock, bytes) {
            Ok(_) => Ok(true),
            Err(error) if matches!(error.raw_os_error(), Some(libc::EAGAIN | libc::EACCES)) => {
                Ok(false)
            }
            Err(error) => Err(error),
        }
    }

    pub(crate) fn unlock(&self, bytes: Bytes) {
        let _ = self.try_lock(Lock::None, bytes);
    }

    /// Whether another opening holds a lock that `lock` would conflict with.
    pub(crate) fn would_conflict(&self, lock: Lock, bytes: Bytes) -> io::Result<bool> {
        Ok(self.conflict_len(lock, bytes)?.is_some())
    }

    /// The length of a lock that `lock` would conflict with; 0 if it has no end.
    pub(super) fn conflict_len(&self, lock: Lock, bytes: Bytes) -> io::Result<Option<u64>> {
        let found = self.lock_request(libc::F_OFD_GETLK, lock, bytes)?;
        Ok((i32::from(found.l_type) != libc::F_UNLCK).then_some(found.l_len as u64))
    }

    fn lock_request(&self, command: i32, lock: Lock, bytes: Bytes) -> io::Result<libc::flock> {
        // SAFETY: `flock` is plain integers, for which zero is valid.
        let mut range: libc::flock = unsafe { std::mem::zeroed() };
        range.l_type = match lock {
            Lock::Read => libc::F_RDLCK,
            Lock::Write => libc::F_WRLCK,
            Lock::None => libc::F_UNLCK,
        } as _;
        range.l_whence = libc::SEEK_SET as _;
        (range.l_start, range.l_len) = match bytes {
            Bytes::At(byte) => (byte as _, 1),
            Bytes::From(byte) => (byte as _, 0),
        };
        // SAFETY: both commands take a pointer to one `flock`, and `range` outlives the call.
        match unsafe { libc::fcntl(self.0.as_raw_fd(), command, &raw mut range) } {
            -1 => Err(io::Error::last_os_error()),
            _ => Ok(range),
        }
    }
}

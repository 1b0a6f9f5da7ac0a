//! Open-file-description locks. They belong to one opening of a file, and last until it is closed.

use std::ffi::{c_int, c_short};
use std::io;
use std::os::fd::AsRawFd;

use rustix::io::Errno;

use super::file::File;
use crate::sys::{Bytes, Lock};

/// The byte on which a user without a token holds a read lock.
pub(super) const IN_USE: Bytes = Bytes::At(0);
/// The errors that say that another lock is in the way.
pub(super) const REFUSED: &[c_int] = &[libc::EAGAIN, libc::EACCES];

impl File {
    /// Sets a lock without waiting. False if another opening's lock is in the way.
    pub(crate) fn try_lock(&self, lock: Lock, bytes: Bytes) -> io::Result<bool> {
        false_on(REFUSED, self.lock_request(libc::F_OFD_SETLK, lock, bytes))
    }

    pub(crate) fn unlock(&self, bytes: Bytes) {
        let _ = self.try_lock(Lock::None, bytes);
    }

    /// Whether another opening holds a lock that `lock` would conflict with.
    pub(crate) fn would_conflict(&self, lock: Lock, bytes: Bytes) -> io::Result<bool> {
        Ok(self.conflict_len(lock, bytes)?.is_some())
    }

    /// Whether another opening has a write lock on just one byte, from `first` on.
    pub(crate) fn has_token_from(&self, first: u32) -> io::Result<bool> {
        Ok(self.conflict_len(Lock::Read, Bytes::From(first))? == Some(1))
    }

    /// The length of a lock that `lock` would conflict with; 0 if it has no end.
    pub(super) fn conflict_len(&self, lock: Lock, bytes: Bytes) -> io::Result<Option<u64>> {
        self.lock_request(libc::F_OFD_GETLK, lock, bytes)
    }

    fn lock_request(&self, command: c_int, lock: Lock, bytes: Bytes) -> io::Result<Option<u64>> {
        let (start, len) = match bytes {
            Bytes::At(byte) => (byte, 1),
            Bytes::From(byte) => (byte, 0),
        };
        request(&self.0, command, lock, start.into(), len)
    }
}

/// Gives fcntl(2) one of the `F_OFD_` commands, for `len` bytes from `start`, or all if that is 0.
///
/// Returns the length of the lock that the kernel left in the request. After `F_OFD_GETLK` that is
/// one which is in the way.
pub(super) fn request(
    file: &std::fs::File,
    command: c_int,
    lock: Lock,
    start: i64,
    len: i64,
) -> io::Result<Option<u64>> {
    // SAFETY: `flock` is plain integers, for which zero is valid.
    let mut range: libc::flock = unsafe { std::mem::zeroed() };
    range.l_type = match lock {
        Lock::Read => libc::F_RDLCK,
        Lock::Write => libc::F_WRLCK,
        Lock::None => libc::F_UNLCK,
    } as _;
    range.l_whence = libc::SEEK_SET as _;
    let offset = |value| libc::off_t::try_from(value).map_err(|_| Errno::OVERFLOW);
    (range.l_start, range.l_len) = (offset(start)?, offset(len)?);
    // SAFETY: all three commands take a pointer to one `flock`, and `range` outlives the call.
    match unsafe { libc::fcntl(file.as_raw_fd(), command, &raw mut range) } {
        -1 => Err(io::Error::last_os_error()),
        _ => Ok((range.l_type != libc::F_UNLCK as c_short).then_some(range.l_len as u64)),
    }
}

/// Whether `result` is a success, with the errors `codes` as a plain no.
pub(super) fn false_on<T>(codes: &[c_int], result: io::Result<T>) -> io::Result<bool> {
    match result {
        Err(error)
            if error
                .raw_os_error()
                .is_some_and(|code| codes.contains(&code)) =>
        {
            Ok(false)
        }
        result => result.map(|_| true),
    }
}

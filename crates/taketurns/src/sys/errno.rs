//! The C library's error numbers, sorted into the causes that have a remedy.

use std::io;

pub(crate) use libc::{
    EACCES, EAGAIN, EBADMSG, EBUSY, EINVAL, EIO, ENOENT, ENOLCK, ENOMEM, ENOSPC, ENOTSUP, ESTALE,
    ETIMEDOUT,
};

/// Why a system call failed.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Cause {
    Missing,
    Forbidden,
    ReadOnly,
    Full,
    NotAFile,
    NameTooLong,
    TooManyFiles,
    FileSizeLimit,
    NoMemory,
    Other,
}

pub(crate) fn cause_of(error: &io::Error) -> Cause {
    match error.raw_os_error() {
        Some(ENOENT | libc::ENOTDIR) => Cause::Missing,
        Some(EACCES | libc::EPERM) => Cause::Forbidden,
        Some(libc::EROFS) => Cause::ReadOnly,
        Some(ENOSPC | libc::EDQUOT) => Cause::Full,
        Some(libc::EISDIR | libc::ENXIO) => Cause::NotAFile,
        Some(libc::ENAMETOOLONG) => Cause::NameTooLong,
        Some(libc::EMFILE) => Cause::TooManyFiles,
        Some(libc::EFBIG) => Cause::FileSizeLimit,
        Some(ENOMEM) => Cause::NoMemory,
        _ => Cause::Other,
    }
}

//! What can go wrong, said with the gate, the cause and the remedy.

use std::ffi::OsStr;
use std::path::Path;
use std::{fmt, io};

use crate::sys::errno::{Cause, cause_of};

/// The gate that an error is about.
pub(crate) trait Subject {
    /// Its name, as the user gave it.
    fn given(&self) -> &OsStr;
    /// Its file.
    fn path(&self) -> &Path;
}

/// The result of anything in this crate that can fail.
pub type Result<T, E = Error> = std::result::Result<T, E>;

/// A failure. Its text names the gate, the cause and the remedy; [`kind`](Self::kind) is for code.
pub struct Error(Box<Details>);

struct Details {
    kind: ErrorKind,
    text: String,
    os_error: Option<i32>,
}

/// The cause of an [`Error`].
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum ErrorKind {
    /// A try met a holder or a waiter.
    Busy,
    /// The deadline came before the turn.
    TimedOut,
    /// More permits were asked for than the gate is wide, or a cost above a rate limiter's burst.
    TooWide,
    /// The gate has no space for another request or handle.
    TooManyRequests,
    /// A writer died or panicked, and the data has not been repaired since.
    NeedsRepair,
    /// The name is empty, `.`, `..`, too long, holds a NUL, or is an address such as `etcd://...`
    /// where only a file will do; or `TAKETURNS_DIR` is not expanded.
    InvalidName,
    /// An argument is out of range, or the call does not apply to this turn or ticket.
    InvalidInput,
    /// There is no such gate, or no directory to make it in.
    NotFound,
    /// This account may not use the file or its directory.
    PermissionDenied,
    /// The file is something else. It was left as it is.
    NotAGate,
    /// The file was a gate, but is truncated or holds impossible values.
    Damaged,
    /// The file was made by a later version of taketurns.
    NewerFormat,
    /// The file holds data of another type than the one asked for.
    LayoutMismatch,
    /// The file is on a network file system, or on one whose locks do not work.
    UnsupportedFileSystem,
    /// The file system is full.
    NoSpace,
    /// The gate cannot be removed, because a live process has it open; or cannot be joined, because
    /// another program has locked its file.
    InUse,
    /// Another failure of the operating system.
    Io,
    /// The file was deleted, emptied or replaced while this handle had it open.
    Removed,
    /// The gate is on etcd, which cannot be reached or has no quorum.
    Unavailable,
    /// The gate is on etcd, and the turn's lease ran out while it was held.
    Lost,
    /// A barrier lost a party, or was aborted or reset.
    Broken,
    /// A counter's value would not fit in an `i64`. It was left as it is.
    Overflow,
}

impl Error {
    /// `text` gives the cause, then after a semicolon the remedy.
    #[cold]
    pub(crate) fn new(kind: ErrorKind, gate: &impl Subject, text: impl fmt::Display) -> Self {
        Self::unnamed(kind, format_args!("gate {:?}: {text}", gate.given()))
    }

    #[cold]
    pub(crate) fn unnamed(kind: ErrorKind, text: impl fmt::Display) -> Self {
        Self(Box::new(Details {
            kind,
            text: text.to_string(),
            os_error: None,
        }))
    }

    /// A failed system call; `action` completes "cannot ... PATH".
    #[cold]
    pub(crate) fn io(gate: &impl Subject, action: &str, error: io::Error) -> Self {
        let (kind, remedy) = diagnose(&error);
        let text = format!("cannot {action} {:?}: {error}{remedy}", gate.path());
        Self::new(kind, gate, text).caused_by(&error)
    }

    /// Records the `errno` of the system call that failed.
    pub(crate) fn caused_by(mut self, error: &io::Error) -> Self {
        self.0.os_error = error.raw_os_error();
        self
    }

    /// The cause.
    pub fn kind(&self) -> ErrorKind {
        self.0.kind
    }

    /// The `errno` of the system call that failed, if one did.
    pub fn raw_os_error(&self) -> Option<i32> {
        self.0.os_error
    }
}

/// The kind of a failed system call, and a remedy to append.
pub(crate) fn diagnose(error: &io::Error) -> (ErrorKind, &'static str) {
    match cause_of(error) {
        Cause::Missing => (
            ErrorKind::NotFound,
            "; check the name, and that the gate or its directory has been created",
        ),
        Cause::Forbidden => (
            ErrorKind::PermissionDenied,
            "; accounts that share a gate need a directory they can all enter, and a file mode \
             such as 660 with a common group",
        ),
        Cause::ReadOnly => (
            ErrorKind::PermissionDenied,
            "; set TAKETURNS_DIR to a directory on a writable file system, or give a path there",
        ),
        Cause::Full => (
            ErrorKind::NoSpace,
            "; free some space there, or set TAKETURNS_DIR to another file system",
        ),
        Cause::NotAFile => (ErrorKind::NotAGate, "; choose another name"),
        Cause::NameTooLong => (ErrorKind::InvalidName, "; choose a shorter name"),
        Cause::TooManyFiles => (ErrorKind::Io, "; close some files, or raise `ulimit -n`"),
        Cause::FileSizeLimit => (ErrorKind::Io, "; raise `ulimit -f`"),
        Cause::NoMemory => (ErrorKind::Io, "; free some memory, or raise `ulimit -v`"),
        Cause::Other => (ErrorKind::Io, ""),
    }
}

impl fmt::Display for Error {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.0.text)
    }
}

/// Readable, because this is what `fn main() -> Result<..>` and `unwrap` print.
impl fmt::Debug for Error {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{:?}: {}", self.0.kind, self.0.text)
    }
}

impl std::error::Error for Error {}

impl From<Error> for io::Error {
    fn from(error: Error) -> Self {
        let kind = match error.kind() {
            ErrorKind::Busy => io::ErrorKind::WouldBlock,
            ErrorKind::TimedOut => io::ErrorKind::TimedOut,
            ErrorKind::NotFound | ErrorKind::Removed => io::ErrorKind::NotFound,
            ErrorKind::PermissionDenied => io::ErrorKind::PermissionDenied,
            ErrorKind::NoSpace => io::ErrorKind::StorageFull,
            ErrorKind::InUse => io::ErrorKind::ResourceBusy,
            ErrorKind::UnsupportedFileSystem => io::ErrorKind::Unsupported,
            ErrorKind::TooWide
            | ErrorKind::InvalidName
            | ErrorKind::InvalidInput
            | ErrorKind::Overflow => io::ErrorKind::InvalidInput,
            ErrorKind::NeedsRepair
            | ErrorKind::NotAGate
            | ErrorKind::Damaged
            | ErrorKind::NewerFormat
            | ErrorKind::LayoutMismatch => io::ErrorKind::InvalidData,
            ErrorKind::Broken => io::ErrorKind::BrokenPipe,
            ErrorKind::Unavailable => io::ErrorKind::HostUnreachable,
            ErrorKind::TooManyRequests | ErrorKind::Lost | ErrorKind::Io => io::ErrorKind::Other,
        };
        io::Error::new(kind, error)
    }
}

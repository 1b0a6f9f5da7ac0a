//! How the program ends: its own exit codes, and the failures that lead to them.

use std::ffi::{OsStr, c_int};
use std::{fmt, io};

use taketurns::{Error, ErrorKind};

use crate::sys;

pub const BUSY: u8 = 1;
pub const JOB_FAILED: u8 = 1;
pub const USAGE: u8 = 64;
pub const OTHER: u8 = 65;
pub const CANNOT_OPEN: u8 = 66;
pub const UNAVAILABLE: u8 = 69;
pub const LOST: u8 = 75;
pub const NOT_RUNNABLE: u8 = 126;
pub const NOT_FOUND: u8 = 127;

/// The end of a process, this one or a child.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Exit {
    Code(u8),
    Signal(c_int),
}

impl Exit {
    pub const SUCCESS: Self = Self::Code(0);

    /// The number that a shell shows for it.
    pub fn code(self) -> u8 {
        match self {
            Self::Code(code) => code,
            Self::Signal(signal) => 128 | signal as u8,
        }
    }

    /// Dies of the signal, or gives `main` its result. PID 1 cannot die of its own signals.
    pub fn finish(self) -> c_int {
        if let Self::Signal(signal) = self {
            sys::signals::die_of(signal);
        }
        self.code().into()
    }
}

/// Completes "the command ...".
impl fmt::Display for Exit {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Code(code) => write!(f, "exited with status {code}"),
            Self::Signal(signal) => write!(f, "was killed by signal {signal}"),
        }
    }
}

/// An exit code, and a message in which users' text is already escaped.
#[derive(Debug)]
pub struct Failure {
    pub code: u8,
    pub message: String,
}

impl Failure {
    pub fn new(code: u8, message: impl fmt::Display) -> Self {
        let message = message.to_string();
        Self { code, message }
    }

    /// A mistake in the arguments that concern the gate `name`.
    pub fn mistake(name: &OsStr, cause: &str) -> Self {
        Self::new(USAGE, format_args!("gate {name:?}: {cause}"))
    }

    /// An error from a call that opens a gate's file.
    pub fn opening(error: Error) -> Self {
        let code = match error.kind() {
            ErrorKind::InvalidName | ErrorKind::InvalidInput => USAGE,
            ErrorKind::TimedOut => BUSY,
            ErrorKind::Unavailable => UNAVAILABLE,
            ErrorKind::InUse | ErrorKind::TooManyRequests => OTHER,
            _ => CANNOT_OPEN,
        };
        Self::new(code, error)
    }

    /// A failed system call; `action` completes "cannot ...".
    pub fn system(action: &str, error: io::Error) -> Self {
        Self::new(OTHER, format_args!("cannot {action}: {error}"))
    }
}

/// An error from a gate that is open.
impl From<Error> for Failure {
    fn from(error: Error) -> Self {
        match error.kind() {
            ErrorKind::Unavailable => Self::new(UNAVAILABLE, error),
            _ => Self::new(OTHER, error),
        }
    }
}

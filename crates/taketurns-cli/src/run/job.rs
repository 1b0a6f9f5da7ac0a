//! What `run` has been asked to do.

use std::ffi::OsString;

use crate::turn::Wanted;

/// A command, and the turn that it needs.
pub struct Job {
    pub wanted: Wanted,
    /// The program and its arguments; never empty.
    pub command: Vec<OsString>,
    pub returns: Returns,
    /// Whether the command gets no descriptor of the gate.
    pub close: bool,
    /// Whether the command gets further permits of the gate as job tokens.
    pub jobserver: bool,
}

/// When `run` returns to its caller.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Returns {
    AtTheEnd,
    /// `--bg`.
    OnceStarted,
    /// `--queue`.
    OnceInLine,
}

//! What `taketurns-remote` needs to check widths, read requests, and build statuses and errors. No
//! part of the stable interface.

use std::ffi::OsString;
use std::fmt::Display;
use std::path::PathBuf;

use crate::error::{Error, ErrorKind};
use crate::format::request::{Mode, Request};
pub use crate::gate::options::refusal_of_width;
use crate::gate::{Participant, Status};
use crate::host::text;

/// `text` names the gate, the cause and the remedy.
pub fn error(kind: ErrorKind, text: impl Display) -> Error {
    Error::unnamed(kind, text)
}

/// The label that a local gate would keep: the start of `chosen`, or the program's name.
pub fn label(chosen: Option<&str>) -> String {
    let label = chosen.map_or_else(text::program_name, str::to_owned);
    text::clipped(&label, 224).into()
}

/// Starts a thread with every signal blocked, so that signals reach the program's own threads.
///
/// # Errors
///
/// The system's, if it has no thread to give.
pub fn spawn(name: &str, work: impl FnOnce() + Send + 'static) -> std::io::Result<()> {
    crate::sys::process::spawn_helper(name, work)
}

/// What `request` asks for.
pub fn mode(request: Request) -> Mode {
    request.mode()
}

/// Whether `request` asks for one slot per permit.
pub fn wants_slots(request: Request) -> bool {
    request.slots
}

/// An empty status, for the caller to fill in.
pub fn status(name: OsString, path: PathBuf) -> Status {
    Status {
        object: None,
        name,
        path,
        width: 0,
        deaths: 0,
        recovered: false,
        holders: Vec::new(),
        waiters: Vec::new(),
    }
}

/// A participant of whom nothing else is known, for the caller to fill in.
pub fn participant(mode: Mode) -> Participant {
    Participant {
        slots: Vec::new(),
        host: None,
        pid: None,
        mode,
        label: String::new(),
        age: None,
        passed: false,
    }
}

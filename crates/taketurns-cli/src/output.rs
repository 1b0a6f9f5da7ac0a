//! Writing to the standard streams, which may be full, closed, or not a terminal.

use std::fmt::Display;
use std::io::{self, Write};

use anstream::{AutoStream, ColorChoice};

use crate::exit::{Exit, Failure};

/// Writes a line on standard error in one piece, so that jobs side by side do not mix theirs.
pub fn say(message: impl Display) {
    whisper(&format!("taketurns: {message}\n"));
}

/// Writes on standard error. If that fails there is nowhere left to say so.
pub fn whisper(text: &str) {
    let _ = io::stderr().write_all(text.as_bytes());
}

/// Writes a command's result on standard output.
pub fn print(bytes: &[u8]) -> Result<Exit, Failure> {
    written(io::stdout().write_all(bytes))
}

/// Flushes standard output after a write. A reader that has seen enough is no failure.
pub fn written(result: io::Result<()>) -> Result<Exit, Failure> {
    match result.and_then(|()| io::stdout().flush()) {
        Err(error) if error.kind() != io::ErrorKind::BrokenPipe => {
            Err(Failure::system("write to standard output", error))
        }
        _ => Ok(Exit::SUCCESS),
    }
}

/// Whether standard output is a terminal whose user has not set `NO_COLOR`.
pub fn is_colourful() -> bool {
    AutoStream::choice(&io::stdout()) != ColorChoice::Never
}

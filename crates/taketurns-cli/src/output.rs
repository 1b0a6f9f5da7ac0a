//! Writing to the standard streams, which may be full, closed, or not a terminal.

use std::ffi::OsStr;
use std::fmt::Display;
use std::io::{self, Write};

use anstream::{AutoStream, ColorChoice};

use crate::exit::{Exit, Failure};

/// Writes a line on standard error in one piece, so that jobs side by side do not mix theirs.
pub fn say(message: impl Display) {
    write_stderr(&format!("taketurns: {message}\n"));
}

/// As [`say`], about the gate `name`.
pub fn say_of(name: &OsStr, message: impl Display) {
    say(format_args!("gate {name:?}: {message}"));
}

/// Says what failed, and gives the exit code for it.
pub fn report(failure: Failure) -> Exit {
    say(failure.message);
    Exit::Code(failure.code)
}

/// Writes on standard error. If that fails there is nowhere left to say so.
pub fn write_stderr(text: &str) {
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

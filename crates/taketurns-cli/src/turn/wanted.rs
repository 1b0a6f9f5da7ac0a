//! The turn that the user asked for.

use std::ffi::OsString;
use std::time::Duration;

use taketurns::Request;

use crate::manage::Setup;
use crate::output;

pub struct Wanted {
    pub name: OsString,
    pub setup: Setup,
    pub request: Request,
    /// Zero is a try.
    pub timeout: Option<Duration>,
    pub busy_code: u8,
    pub label: String,
    pub verbosity: Verbosity,
}

/// How much is said on standard error, apart from errors.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub enum Verbosity {
    Quiet,
    Normal,
    Verbose,
}

impl Wanted {
    /// Says something about the gate, if the user asked for at least `level`.
    pub fn say(&self, level: Verbosity, message: impl FnOnce() -> String) {
        if self.verbosity >= level {
            output::say_of(&self.name, message());
        }
    }
}

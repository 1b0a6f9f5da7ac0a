//! The turn that the user asked for.

use std::ffi::{OsStr, OsString};
use std::time::Duration;

use taketurns::Mode;

use crate::manage::Setup;
use crate::output;

pub struct Wanted {
    pub name: OsString,
    /// Further gates.
    pub also: Vec<OsString>,
    pub setup: Setup,
    pub mode: Mode,
    /// False if the mode is the default, and no flag asked for it.
    pub mode_is_named: bool,
    /// Whether an enclosing job's turn will do.
    pub reenter: bool,
    /// Whether a gate that this makes goes with its last user.
    pub transient: bool,
    pub slot_variable: Option<String>,
    /// Zero is a try.
    pub timeout: Option<Duration>,
    /// The length of the lease, at a remote gate.
    pub ttl: Option<Duration>,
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
    /// Each gate's name, setup and turn. A width and a weight are meant for the first alone.
    pub fn gates(&self) -> impl Iterator<Item = (&OsStr, Setup, Mode)> {
        let setup = Setup {
            width: None,
            ..self.setup
        };
        let mode = match self.mode {
            Mode::Permits(_) => Mode::Permits(1),
            mode => mode,
        };
        let others = self.also.iter().map(move |name| (&**name, setup, mode));
        [(&*self.name, self.setup, self.mode)]
            .into_iter()
            .chain(others)
    }

    /// Says something about the first gate, if the user asked for at least `level`.
    pub fn say(&self, level: Verbosity, message: impl FnOnce() -> String) {
        self.say_of(&self.name, level, message);
    }

    pub fn say_of(&self, gate: &OsStr, level: Verbosity, message: impl FnOnce() -> String) {
        if self.verbosity >= level {
            output::say_of(gate, message());
        }
    }
}

//! `taketurns status`, and the looks at gates that `top` shares with it.

mod json;
mod prometheus;
pub mod table;

use std::ffi::OsStr;
use std::time::Duration;

use taketurns::{Error, ErrorKind, Mode, Participant, Status, raw_file_lock as file_lock};

use crate::exit::{Exit, Failure};
use crate::output;

/// Starts the names of the gates that Python makes for locks with no name.
const NAMELESS: &[u8] = b".private-";

#[derive(Clone, Copy)]
pub enum Format {
    Table,
    Json,
    Prometheus,
}

/// The gates that could be read, and why others could not.
#[derive(Default)]
pub struct Survey {
    pub gates: Vec<Status>,
    pub problems: Vec<Error>,
}

impl Survey {
    /// Looks at the gate `name`, or at all in the directory.
    pub fn of(name: Option<&OsStr>) -> taketurns::Result<Self> {
        let mut survey = Self::default();
        if let Some(name) = name {
            let of_file = |error| file_lock::status_of_file(name.as_ref()).ok_or(error);
            let gate = taketurns::status(name).or_else(of_file)?;
            survey.gates.push(file_lock::as_waiters(gate));
            return Ok(survey);
        }
        for name in taketurns::names()? {
            match taketurns::status(&name) {
                Ok(gate) if name.as_encoded_bytes().starts_with(NAMELESS) && is_idle(&gate) => {}
                Ok(gate) if file_lock::is_line(&name) && is_idle(&gate) => {}
                Ok(gate) => survey.gates.push(file_lock::as_waiters(gate)),
                Err(error) if is_no_gate(&error) => {}
                Err(error) => survey.problems.push(error),
            }
        }
        Ok(survey)
    }
}

pub fn print(name: Option<&OsStr>, format: Format) -> Result<Exit, Failure> {
    let Survey { gates, problems } = Survey::of(name).map_err(Failure::opening)?;
    problems.iter().for_each(output::say);
    let text = match format {
        Format::Json if name.is_some() => json::one(&gates[0]),
        Format::Json => json::all(&gates),
        Format::Prometheus => prometheus::metrics(&gates),
        Format::Table if gates.is_empty() => format!("{}\n", table::no_gates()),
        Format::Table => table::all(&gates, output::is_colourful()),
    };
    output::print(text.as_bytes())
}

/// Whether a file in a listing was something else, or has gone since.
pub fn is_no_gate(error: &Error) -> bool {
    matches!(error.kind(), ErrorKind::NotAGate | ErrorKind::NotFound)
}

fn is_idle(gate: &Status) -> bool {
    gate.holders.is_empty() && gate.waiters.is_empty()
}

pub fn permits_held(gate: &Status) -> u64 {
    gate.holders.iter().map(|it| u64::from(permits(it))).sum()
}

pub fn longest(among: &[Participant]) -> Option<Duration> {
    among.iter().filter_map(|it| it.age).max()
}

fn permits(participant: &Participant) -> u32 {
    match participant.mode {
        Mode::Permits(count) => count,
        _ => 0,
    }
}

fn mode_name(mode: Mode) -> &'static str {
    match mode {
        Mode::Exclusive => "exclusive",
        Mode::Shared => "shared",
        _ => "permits",
    }
}

/// Prints with at most three decimals, which `Duration::as_secs_f64` does not.
fn seconds(age: Duration) -> f64 {
    age.as_millis() as f64 / 1000.0
}

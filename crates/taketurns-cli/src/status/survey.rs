//! Reading gates, and the figures that every format of `status` and `top` takes from them.

use std::ffi::OsStr;
use std::time::Duration;

use taketurns::jobs::{self, Cycle};
use taketurns::{Error, ErrorKind, Mode, Participant, Status, raw_file_lock as file_lock};
use taketurns_etcd::is_etcd_name;

/// Starts the names of the gates that Python makes for locks with no name.
const NAMELESS: &[u8] = b".private-";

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
        if let Some(name) = name.filter(|it| is_etcd_name(it)) {
            survey.gates.push(crate::etcd_gate::status(name)?);
            return Ok(survey);
        }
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

    /// The cycles of waits that any of these gates is part of. A cycle is seen if its other gates are
    /// in the directory.
    pub fn cycles(&self, is_whole_directory: bool) -> Vec<Cycle> {
        let is_contended = |it: &Status| !it.holders.is_empty() && !it.waiters.is_empty();
        let mut gates: Vec<_> = self
            .gates
            .iter()
            // The pids at a gate on etcd are not this host's.
            .filter(|it| is_contended(it) && !is_etcd_name(&it.name))
            .cloned()
            .collect();
        if !is_whole_directory && !gates.is_empty() {
            let others = Self::of(None).unwrap_or_default().gates.into_iter();
            let is_new = |other: &Status| self.gates.iter().all(|it| it.path != other.path);
            gates.extend(others.filter(|it| is_contended(it) && is_new(it)));
        }
        let mut cycles = jobs::cycles(&gates);
        cycles.retain(|cycle| self.gates.iter().any(|gate| is_in(gate, cycle)));
        cycles
    }
}

pub fn is_in(gate: &Status, cycle: &Cycle) -> bool {
    cycle.0.iter().any(|step| step.gate == gate.name)
}

/// Whether a file in a listing was something else, or has gone since.
pub fn is_no_gate(error: &Error) -> bool {
    matches!(error.kind(), ErrorKind::NotAGate | ErrorKind::NotFound)
}

pub fn is_idle(gate: &Status) -> bool {
    gate.holders.is_empty() && gate.waiters.is_empty()
}

pub fn permits_held(gate: &Status) -> u64 {
    gate.holders.iter().map(|it| u64::from(permits(it))).sum()
}

pub fn longest(among: &[Participant]) -> Option<Duration> {
    among.iter().filter_map(|it| it.age).max()
}

pub fn permits(participant: &Participant) -> u32 {
    match participant.mode {
        Mode::Permits(count) => count,
        _ => 0,
    }
}

/// Prints with at most three decimals, which `Duration::as_secs_f64` does not.
pub fn seconds(age: Duration) -> f64 {
    age.as_millis() as f64 / 1000.0
}

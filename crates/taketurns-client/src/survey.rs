//! Looking at one name or at the whole directory, as `taketurns status` does.

use std::ffi::OsStr;

use taketurns::jobs::{self, Cycle};
use taketurns::{Error, ErrorKind, Result, Status, raw_file_lock as file_lock, spelling};

use crate::gate::status;
use crate::name::is_remote;

/// The gates and objects that could be read, and why others could not.
#[derive(Debug, Default)]
pub struct Survey {
    /// Exactly one, if a name was given.
    pub gates: Vec<Status>,
    /// Empty, if a name was given.
    pub problems: Vec<Error>,
    is_of_one: bool,
}

impl Survey {
    /// Looks at `name`, which may also be a file that has a lock, or at the whole directory.
    pub fn of(name: Option<&OsStr>) -> Result<Self> {
        let mut survey = Self::default();
        if let Some(name) = name {
            let of_file = |error| file_lock::status_of_file(name.as_ref()).ok_or(error);
            let gate = status(name).or_else(of_file)?;
            survey.gates.push(file_lock::as_waiters(gate));
            survey.is_of_one = true;
            return Ok(survey);
        }
        for name in taketurns::names()? {
            let is_internal = spelling::is_private(&name) || file_lock::is_line(&name);
            match taketurns::status(&name) {
                Ok(gate) if is_internal && gate.holders.is_empty() && gate.waiters.is_empty() => {}
                Ok(gate) => survey.gates.push(file_lock::as_waiters(gate)),
                // Something else, or gone since the listing.
                Err(error) if matches!(error.kind(), ErrorKind::NotAGate | ErrorKind::NotFound) => {
                }
                Err(error) => survey.problems.push(error),
            }
        }
        Ok(survey)
    }

    /// The cycles of waits that any of these gates is part of. A cycle is seen if its other gates
    /// are in the directory.
    pub fn cycles(&self) -> Vec<Cycle> {
        // The pids at a remote gate are not this host's.
        let is_contended = |gate: &Status| {
            !gate.holders.is_empty() && !gate.waiters.is_empty() && !is_remote(&gate.name)
        };
        let mut gates =
            Vec::from_iter(self.gates.iter().filter(|gate| is_contended(gate)).cloned());
        if self.is_of_one && !gates.is_empty() {
            let others = Self::of(None).unwrap_or_default().gates.into_iter();
            gates.extend(
                others.filter(|gate| is_contended(gate) && gate.path != self.gates[0].path),
            );
        }
        let mut cycles = jobs::cycles(&gates);
        cycles.retain(|cycle| self.gates.iter().any(|gate| is_in(gate, cycle)));
        cycles
    }

    /// What `taketurns status --json` prints, without a line end: one object if a name was given,
    /// and otherwise `{"gates":[...]}`.
    pub fn to_json(&self) -> String {
        let cycles = self.cycles();
        let object = |gate: &Status| {
            let cycle = cycles.iter().find(|cycle| is_in(gate, cycle));
            let names = cycle
                .iter()
                .flat_map(|cycle| &cycle.0)
                .map(|step| &*step.gate);
            gate.to_json_in_cycle(&Vec::from_iter(names))
        };
        let objects = Vec::from_iter(self.gates.iter().map(object)).join(",");
        if self.is_of_one {
            objects
        } else {
            format!(r#"{{"gates":[{objects}]}}"#)
        }
    }
}

fn is_in(gate: &Status, cycle: &Cycle) -> bool {
    cycle.0.iter().any(|step| step.gate == gate.name)
}

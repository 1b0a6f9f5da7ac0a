//! `run --jobserver`: the gate's permits as the job tokens of make, cargo and ninja.

use taketurns::{Jobserver, Mode};

use super::job::Job;
use crate::exit::Failure;
use crate::turn::Held;

/// Serves the job's gate until the result is dropped, if the user asked for that.
///
/// A job that has no turn of its own there is inside one that has, and uses that job's jobserver.
pub fn start(job: &Job, held: &[Held]) -> Result<Option<Jobserver>, Failure> {
    let mut turns = held.iter().filter(|_| job.jobserver);
    let first = turns.find(|held| held.gate.name() == job.wanted.name);
    let Some((gate, turn)) = first.and_then(|held| Some((held.gate.local()?, &held.turn))) else {
        return Ok(None);
    };
    let Mode::Permits(permits) = turn.mode() else {
        unreachable!("--jobserver asks for permits");
    };
    Ok(Some(Jobserver::start(gate, permits, &job.command)?))
}

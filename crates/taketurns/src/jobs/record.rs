//! Which background jobs of a gate have failed since somebody last asked.

use std::ffi::OsStr;

use crate::error::{Error, ErrorKind, Result};
use crate::format::jobs::MOST_PENDING;
use crate::gate::Gate;
use crate::host::{Host, PendingJob, StoredFailure};

/// How a job failed.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Outcome {
    /// It ended with this status.
    Exited(u8),
    /// This signal killed its command.
    Signalled(u8),
    /// It was asked to end, and has no failing status to show for it.
    Cancelled,
    /// Its time to wait ran out.
    TimedOut,
    /// Its process died without saying how the job ended.
    Lost,
}

impl Outcome {
    fn encode(self) -> [u8; 2] {
        match self {
            Self::Lost => [0, 0],
            Self::Exited(status) => [1, status],
            Self::Signalled(signal) => [2, signal],
            Self::Cancelled => [3, 0],
            Self::TimedOut => [4, 0],
        }
    }

    fn decode(bytes: [u8; 2]) -> Self {
        match bytes {
            [1, status] => Self::Exited(status),
            [2, signal] => Self::Signalled(signal),
            [3, _] => Self::Cancelled,
            [4, _] => Self::TimedOut,
            _ => Self::Lost,
        }
    }
}

/// One failure.
#[derive(Debug)]
pub struct FailedJob {
    /// As the job knew itself.
    pub pid: u32,
    /// The start of its label. That of a lost job may be empty.
    pub label: String,
    /// How it failed.
    pub outcome: Outcome,
}

/// What [`take_failures`] found.
#[derive(Debug, Default)]
pub struct Failures {
    /// The earliest.
    pub listed: Vec<FailedJob>,
    /// How many more there were.
    pub unlisted: u64,
}

/// This process, as a job of a gate that has yet to say how it ended. If it never does, it counts as
/// [lost](Outcome::Lost). [`wait_for_current`](crate::wait_for_current) waits for it.
#[derive(Debug)]
#[must_use]
pub struct Pending {
    gate: Gate,
    job: PendingJob,
}

impl Pending {
    /// Records that this process is a job of `gate`.
    ///
    /// # Errors
    ///
    /// If the file system or the record is full.
    pub fn start(gate: &Gate) -> Result<Self> {
        let host = &gate.engine.host;
        let mut job = host.add_pending()?;
        if job.is_none() {
            list_lost_jobs(host);
            job = host.add_pending()?;
        }
        let job = job.ok_or_else(|| {
            let text = format!("it has {MOST_PENDING} background jobs; wait for some to end");
            Error::new(ErrorKind::TooManyRequests, host.name(), text)
        })?;
        let gate = gate.clone();
        Ok(Self { gate, job })
    }

    /// Says how the job failed, or with `None` that it succeeded.
    pub fn finish(self, label: &str, failure: Option<Outcome>) {
        // Nobody can ask a removed gate, and an emptied file must not be touched.
        if self.gate.is_removed() {
            return;
        }
        let host = &self.gate.engine.host;
        if let Some(outcome) = failure {
            // Killed after this line: the job is listed and pending, and `list_lost_jobs` sees both.
            host.add_failure(&stored(self.job, label.into(), outcome));
        }
        host.remove_pending(self.job);
    }
}

/// Removes the failures from the record of the gate `name`, and returns them. Each goes to one
/// caller. A gate that does not exist has none.
///
/// # Errors
///
/// Those of [`Gate::open`].
pub fn take_failures(name: impl AsRef<OsStr>) -> Result<Failures> {
    let gate = match Gate::options().create(false).open(name) {
        Err(error) if error.kind() == ErrorKind::NotFound => return Ok(Failures::default()),
        gate => gate?,
    };
    list_lost_jobs(&gate.engine.host);
    let (listed, unlisted) = gate.engine.host.take_failures();
    let job = |failure: StoredFailure| FailedJob {
        pid: failure.pid,
        label: failure.label,
        outcome: Outcome::decode(failure.outcome),
    };
    let listed = listed.into_iter().map(job).collect();
    Ok(Failures { listed, unlisted })
}

fn list_lost_jobs(host: &Host) {
    let descriptions = host.descriptions();
    for job in host.pending() {
        host.if_dead(job.identity(), || {
            // Since it was read, the job may have ended normally or been listed by another.
            let Some(taken) = host.take_over_pending(job) else {
                return;
            };
            if !host.lists_failure_of(job.identity()) {
                let label = descriptions
                    .get(&job.identity())
                    .map(|user| user.label.clone());
                // Killed after this line: the job is listed a second time.
                host.add_failure(&stored(job, label.unwrap_or_default(), Outcome::Lost));
            }
            host.remove_pending(taken);
        });
    }
}

fn stored(job: PendingJob, label: String, outcome: Outcome) -> StoredFailure {
    StoredFailure {
        job: job.identity(),
        pid: job.pid(),
        outcome: outcome.encode(),
        label,
    }
}

//! `taketurns wait`, and the results of background jobs.

use std::ffi::OsStr;
use std::time::Duration;

use taketurns::Gate;
use taketurns::jobs::{self, FailedJob, Outcome};
use taketurns_client::{ErrorKind, wait_for_current};

use crate::exit::{self, Exit, Failure};
use crate::{name, output, text};

pub fn wait(name: &OsStr, timeout: Option<Duration>, check: bool) -> Result<Exit, Failure> {
    let is_remote = taketurns_client::is_remote(name);
    // A local gate may go with its last user, so that is looked for before the wait.
    let was_missing = !is_remote && name::is_missing(name);
    if !is_remote && timeout != Some(Duration::ZERO) {
        warn_of_enclosing_turn(name);
    }
    // With no timeout, nothing else would say why the wait is so long.
    if is_remote
        && timeout.is_none()
        && let Err(error) = wait_for_current(name, Some(Duration::ZERO))
        && error.kind() == ErrorKind::Unavailable
    {
        output::say(format_args!("{error}; waiting for it"));
    }
    wait_for_current(name, timeout).map_err(Failure::opening)?;
    if was_missing || (is_remote && name::is_missing(name)) {
        let message = "there is no such gate, so there was nothing to wait for; check the name";
        output::say_of(name, message);
    }
    if !check {
        return Ok(Exit::SUCCESS);
    }
    let failures = jobs::take_failures(name).map_err(Failure::opening)?;
    for job in &failures.listed {
        output::say_of(name, describe(job));
    }
    if failures.unlisted > 0 {
        let jobs = text::count(failures.unlisted, "more job");
        let message = format_args!("{jobs} failed, which the record had no space to name");
        output::say_of(name, message);
    }
    if failures.listed.is_empty() && failures.unlisted == 0 {
        return Ok(Exit::SUCCESS);
    }
    Ok(Exit::Code(exit::JOB_FAILED))
}

fn warn_of_enclosing_turn(name: &OsStr) {
    let gate = Gate::options().create(false).open(name);
    if let Some(outer) = gate.ok().as_ref().and_then(jobs::enclosing_holder) {
        let message = format_args!(
            "it is held by this command's own ancestor, {}, so waiting may be a deadlock; \
             wait after that turn has ended",
            text::participant(&outer)
        );
        output::say_of(name, message);
    }
}

fn describe(job: &FailedJob) -> String {
    let end = match job.outcome {
        Outcome::Exited(status) => Exit::Code(status).to_string(),
        Outcome::Signalled(signal) => {
            let exit = Exit::Signal(signal.into());
            format!("{exit} (status {})", exit.code())
        }
        Outcome::Cancelled => "was cancelled".into(),
        Outcome::TimedOut => "timed out in the line, and never ran".into(),
        Outcome::Lost => "has no status, because its `run` was killed".into(),
    };
    let label = if job.label.is_empty() {
        "a job"
    } else {
        &job.label
    };
    format!("{} (pid {}) {end}", text::escape(label), job.pid)
}

//! `taketurns cancel`: taking `run` jobs out of the line, and ending those that hold.

use std::collections::HashMap;
use std::ffi::OsStr;
use std::time::{Duration, Instant};

use taketurns::{Participant, Status};

use crate::exit::{self, Exit, Failure};
use crate::sys::process_table::{self, Id, Process};
use crate::sys::{Pid, signals};
use crate::{ours, output, text};

pub const DEFAULT_GRACE: Duration = Duration::from_secs(5);
/// What to do in place of cancelling a job at a remote gate.
pub const ON_ANOTHER_HOST: &str = "signal the job's `run` on the host that status shows";
/// How long killed jobs may take to end before that counts as a failure.
const KILL_TIMEOUT: Duration = Duration::from_secs(10);

/// Jobs that have been checked to be `run`s of one gate, or the keepers of killed ones.
pub struct Targets {
    /// The last in the line first.
    waiting: Vec<Id>,
    holding: Vec<Id>,
}

/// Cancels the jobs with these pids, or with none every job.
pub fn cancel(name: &OsStr, pids: &[Pid], grace: Duration) -> Result<Exit, Failure> {
    let gate = taketurns::status(name).map_err(Failure::opening)?;
    if let Some(object) = &gate.object {
        let message = format_args!(
            "gate {name:?}: it is not a gate, and has no jobs ({object}); use `kill` on its users"
        );
        return Err(Failure::new(exit::CANNOT_OPEN, message));
    }
    let targets = match pids {
        [] => Targets::all(&gate)?,
        pids => Targets::named(&gate, pids)?,
    };
    targets.end(grace)?;
    Ok(Exit::SUCCESS)
}

impl Targets {
    /// Fails if any of `pids` is not a job of the gate.
    pub fn named(gate: &Status, pids: &[Pid]) -> Result<Self, Failure> {
        ours::require_process_table("cancel")?;
        let job = |&pid: &Pid| {
            let found = Process::read(pid).filter(|process| is_job(process, gate));
            found
                .map(|process| process.id)
                .ok_or_else(|| no_job(gate, pid))
        };
        Ok(Self::sort(
            gate,
            pids.iter().map(job).collect::<Result<_, _>>()?,
        ))
    }

    /// Says which holders and waiters are left alone.
    fn all(gate: &Status) -> Result<Self, Failure> {
        ours::require_process_table("cancel")?;
        let mut all = process_table::all();
        all.retain(|process| {
            is_job(process, gate) || (ours::is_keeper(process) && process.has_opened(&gate.path))
        });
        let is_found = |pid| all.iter().any(|process| process.id.number() == pid);
        // The keeper of a living `run` is its child, and ends with it.
        let has_run = |process: &Process| {
            let parent = process.parent.and_then(Process::read);
            parent.is_some_and(|process| process.has_opened(&gate.path))
        };
        // Until a new keeper has changed its title, it looks like a `run` that is not in the line.
        let may_be_keeper = |process: &Process| {
            let mut users = gate.holders.iter().chain(&gate.waiters);
            ours::is_keeper(process) || !users.any(|user| user.pid == Some(process.id.number()))
        };
        let jobs: Vec<_> = all
            .iter()
            .filter(|process| !(may_be_keeper(process) && has_run(process)))
            .collect();
        let targets = Self::sort(gate, jobs.iter().map(|process| process.id).collect());
        let has_lone_keeper = jobs.iter().any(|process| ours::is_keeper(process));
        let is_other = |user: &&Participant| match user.pid {
            Some(pid) => !is_found(pid) && is_running(pid),
            None => !has_lone_keeper,
        };
        let others: Vec<_> = gate
            .holders
            .iter()
            .chain(&gate.waiters)
            .filter(is_other)
            .collect();
        if !others.is_empty() {
            let others = text::first_few(others.into_iter().map(text::participant));
            output::say_of(
                &gate.name,
                format_args!("leaving {others}: only `run` jobs that you may signal are cancelled"),
            );
        }
        Ok(targets)
    }

    fn sort(gate: &Status, jobs: Vec<Id>) -> Self {
        let holds = |job: &Id| {
            gate.holders
                .iter()
                .any(|user| user.pid == Some(job.number()))
        };
        let (holding, mut waiting): (Vec<_>, Vec<_>) = jobs.into_iter().partition(holds);
        let places: HashMap<_, _> = gate.waiters.iter().map(|user| user.pid).zip(0..).collect();
        waiting.sort_by_key(|job| std::cmp::Reverse(places.get(&Some(job.number()))));
        Self { waiting, holding }
    }

    /// Returns when the jobs have ended. The waiters go first, or they would get the holders' turns.
    pub fn end(&self, grace: Duration) -> Result<(), Failure> {
        let waiting = end(&self.waiting, grace);
        let survivors = [waiting, end(&self.holding, grace)].concat();
        if survivors.is_empty() {
            return Ok(());
        }
        let pids = text::first_few(survivors.iter().map(|job| job.number().to_string()));
        let message = format_args!(
            "the job of pid {pids} has processes that could not be killed, and keeps its turn; \
             end them as their own account"
        );
        Err(Failure::new(exit::OTHER, message))
    }
}

/// Asks the jobs to end, kills those that have not after `grace`, and returns any that are left.
fn end(jobs: &[Id], grace: Duration) -> Vec<Id> {
    let mut left = jobs.to_vec();
    for (signal, timeout) in [(signals::SIGTERM, grace), (ours::KILL_JOB, KILL_TIMEOUT)] {
        for job in &left {
            job.signal(signal);
            // It may be stopped.
            job.signal(signals::SIGCONT);
        }
        let began = Instant::now();
        left.retain(|job| {
            while !job.wait(timeout.saturating_sub(began.elapsed())) {
                if began.elapsed() >= timeout {
                    return true;
                }
            }
            false
        });
    }
    left
}

fn is_job(process: &Process, gate: &Status) -> bool {
    ours::is_run(process) && process.has_opened(&gate.path)
}

fn is_running(pid: u32) -> bool {
    Pid::from_raw(pid as i32)
        .and_then(Process::read)
        .is_some_and(|process| !process.has_ended)
}

fn no_job(gate: &Status, pid: Pid) -> Failure {
    let pid = pid.as_raw_pid() as u32;
    let cause = match gate
        .holders
        .iter()
        .chain(&gate.waiters)
        .find(|user| user.pid == Some(pid))
    {
        Some(other) => format!(
            "{} is not a `run` job that you may signal, so nothing was cancelled; use `kill`",
            text::participant(other)
        ),
        None => format!("it has no job with pid {pid}, so nothing was cancelled; see its status"),
    };
    Failure::new(exit::USAGE, format_args!("gate {:?}: {cause}", gate.name))
}

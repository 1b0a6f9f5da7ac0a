//! `taketurns run`: wait for a turn, run a command, and give the turn back.

mod command;
mod deadline;
mod detached;
mod ending;
mod job;
mod jobserver;
mod keeper;
pub mod label;
mod mark;
mod stuck;
mod supervise;
mod tree;

use taketurns::jobs::Outcome;
use taketurns::{ErrorKind, Jobserver};

pub use self::command::OWN_VARIABLES;
use self::detached::Detached;
pub use self::job::{Job, Returns};
pub use self::keeper::take_over_from_stand_in;
use self::supervise::Supervisor;
use crate::background::{self, Side};
use crate::exit::{self, Exit, Failure};
use crate::relay::Relay;
use crate::sys::{process, signals};
use crate::turn::{self, NoTurn, Role, Turns, Verbosity};
use crate::{ours, text};

/// A job is queued only while there is room for this many more processes, so that the line cannot
/// take up those which its first job needs: a thread, the keeper, the command and a child of that.
const SPARE_PROCESSES: u64 = 4;

pub fn run(job: &Job) -> Result<Exit, Failure> {
    if taketurns_client::is_remote(&job.wanted.name) {
        ours::require_process_table("a job that can lose its turn")?;
    }
    signals::catch_ending();
    // One more for the copy of `run` that waits.
    if job.returns == Returns::OnceInLine && process::check_room_for(SPARE_PROCESSES + 1).is_err() {
        let message = command::too_many_processes(job, "queue");
        return Err(Failure::new(exit::OTHER, message));
    }
    let mut detached = Detached::new(match job.returns {
        Returns::AtTheEnd => None,
        Returns::OnceStarted | Returns::OnceInLine => match background::split()? {
            Side::Caller(exit) => return Ok(exit),
            Side::Worker(caller) => Some(caller),
        },
    });
    let waited = match job.returns {
        Returns::OnceInLine => {
            let mut placed = |gate: &_| detached.accept(gate).map(|()| detached.dismiss_caller());
            turn::wait_for_turns(&job.wanted, &mut Role::Queued(&mut placed))
        }
        _ => turn::wait_for_turns(&job.wanted, &mut Role::Runner),
    };
    let result = waited.and_then(|turns| use_turns(job, turns, &mut detached));
    result.or_else(|no_turn| {
        let outcome = match no_turn {
            NoTurn::GaveUp => Some(Outcome::TimedOut),
            NoTurn::Interrupted(_) => Some(Outcome::Cancelled),
            NoTurn::Gate(_) | NoTurn::Failed(_) => None,
        };
        let exit = no_turn.exit(&job.wanted);
        let code = exit
            .as_ref()
            .map_or_else(|failure| failure.code, |exit| exit.code());
        detached.record(&job.wanted.label, outcome.or(Some(Outcome::Exited(code))));
        exit
    })
}

/// Fails if the command is not started, or loses its turn.
fn use_turns(job: &Job, mut turns: Turns, detached: &mut Detached) -> Result<Exit, NoTurn> {
    let wanted = &job.wanted;
    // From here on signals belong to the command. One that came earlier still cancels it.
    let relay = Relay::begin();
    if let Some(signal) = signals::caught() {
        return Err(NoTurn::Interrupted(signal));
    }
    if job.returns == Returns::OnceStarted {
        detached.accept(&turns.held[0].gate)?;
    }
    let jobserver = jobserver::start(job, &turns.held)?;
    let variables = jobserver
        .as_ref()
        .map_or(Vec::new(), Jobserver::environment);
    let started = command::start(job, &turns, &variables, &relay)?;
    detached.dismiss_caller();
    let ending = Supervisor::follow(wanted, &mut turns.held, relay, started);
    drop(jobserver);

    let overdue = ending.was_overdue.then(|| turns.lost(wanted, "was ended"));
    let (label, exit) = (text::escape(&wanted.label), ending.exit);
    match (overdue, turns.release(ending.work())) {
        (Some(failure), _) => return Err(failure.into()),
        (None, Err(error)) if error.kind() == ErrorKind::Lost => {
            let message = format_args!(
                "gate {:?}: {label} {exit}, but had lost its turn, so another job may have run \
                 beside it; check its work, and do not revoke the leases of holders",
                wanted.name
            );
            return Err(Failure::new(exit::LOST, message).into());
        }
        (None, Err(_)) => wanted.say(Verbosity::Normal, || {
            "the job has ended, but the cluster could not be told; \
             the next holder may take it for a death"
                .into()
        }),
        (None, Ok(())) => {}
    }
    detached.record(&wanted.label, ending.failure());
    // Nobody is left to read the exit status of a background job.
    let level = if job.returns != Returns::AtTheEnd && exit != Exit::SUCCESS {
        Verbosity::Normal
    } else {
        Verbosity::Verbose
    };
    wanted.say(level, || format!("{label} {exit}"));
    // A shell leaves a loop at Ctrl-C only if its own child died of the signal.
    Ok(match exit {
        Exit::Signal(signals::SIGINT) => exit,
        _ => Exit::Code(exit.code()),
    })
}

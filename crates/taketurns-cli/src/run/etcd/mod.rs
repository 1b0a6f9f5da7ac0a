//! `taketurns run` at a gate on etcd, where the job must end before its lease does.

mod line;
mod processes;
mod watchdog;

use std::time::Instant;

use taketurns::{ErrorKind, Mode};
use taketurns_etcd::{Options, Turn};

use self::watchdog::Watchdog;
use super::command::FENCE;
use super::job::{Job, Returns};
use super::mark::Mark;
use super::supervise::Supervisor;
use crate::background::{self, Caller, Side};
use crate::exit::{self, Exit, Failure};
use crate::relay::Relay;
use crate::sys::signals;
use crate::turn::{self, NoTurn, Turns, Verbosity, Work};
use crate::{ours, text};

pub fn run(job: &Job) -> Result<Exit, Failure> {
    ours::require_process_table("run on etcd")?;
    signals::catch_ending();
    let caller = match job.returns {
        Returns::AtTheEnd => None,
        Returns::OnceStarted | Returns::OnceInLine => match background::split()? {
            Side::Caller(exit) => return Ok(exit),
            Side::Worker(caller) => Some(caller),
        },
    };
    take_and_use_turn(job, caller).or_else(|no_turn| no_turn.exit(&job.wanted))
}

fn take_and_use_turn(job: &Job, mut caller: Option<Caller>) -> Result<Exit, NoTurn> {
    let (wanted, began, mark) = (&job.wanted, Instant::now(), Mark::new());
    let options = (wanted
        .setup
        .width
        .into_iter()
        .fold(Options::new(), Options::width))
    .label(&wanted.label)
    .lazy(true);
    let gate = job
        .ttl
        .into_iter()
        .fold(options, Options::ttl)
        .open(&wanted.name);
    let gate = gate.map_err(Failure::opening)?;
    // Before the wait, since that starts a thread, and so that a handover is spared the fork.
    let mut watchdog = Watchdog::start(&mark)?;
    let mut placed = || match caller.take_if(|_| job.returns == Returns::OnceInLine) {
        Some(caller) => commit(&caller).map(|()| caller.dismiss()),
        None => Ok(()),
    };
    let turn = loop {
        let turn = line::wait_for_turn(&gate, wanted, began, &mut placed)?;
        // Otherwise this process was stopped or cut off just as the turn came.
        if turn.time_left() > turn.ttl() / 2 {
            break turn;
        }
    };
    let mut turns = Turns {
        held: Vec::new(),
        slots: turn.slots().collect(),
        recovered: turn.recovered(),
    };
    turn::check_slots(wanted, &turns)?;
    wanted.say(Verbosity::Verbose, || describe(&turn, &turns, began));

    // From here on signals belong to the command. One that came earlier still cancels it.
    let relay = Relay::begin();
    if let Some(signal) = signals::caught() {
        return Err(NoTurn::Interrupted(signal));
    }
    caller.iter().try_for_each(commit)?;
    watchdog.arm(&turn)?;
    let variables = [(FENCE.as_ref(), turn.fence().to_string().into())];
    let started = Supervisor::start(job, &mut turns, mark, relay, &variables);
    let ending = started.map(|supervisor| {
        caller.iter().for_each(Caller::dismiss);
        watchdog.while_renewing(&turn, || supervisor.finish())
    });
    let was_ended = watchdog.disarm();
    let ending = ending?;
    if was_ended {
        let failure = loss(job, &turn);
        turn.abandon();
        return Err(failure.into());
    }
    if let Err(error) = release(turn, ending.work()) {
        wanted.say(Verbosity::Normal, || describe_failed_release(&error));
    }
    // Nobody is left to read the exit status of a background job.
    let level = match job.returns != Returns::AtTheEnd && ending.exit != Exit::SUCCESS {
        true => Verbosity::Normal,
        false => Verbosity::Verbose,
    };
    wanted.say(level, || {
        format!("{} {}", text::escape(&wanted.label), ending.exit)
    });
    // A shell leaves a loop at Ctrl-C only if its own child died of the signal.
    Ok(match ending.exit {
        Exit::Signal(signals::SIGINT) => ending.exit,
        exit => Exit::Code(exit.code()),
    })
}

fn commit(caller: &Caller) -> Result<(), Failure> {
    let message = "the job was dropped, because its caller was killed";
    (caller.commit().then_some(())).ok_or_else(|| Failure::new(exit::OTHER, message))
}

fn release(mut turn: Turn, work: Work) -> taketurns::Result<()> {
    match work {
        Work::Unfinished => {
            turn.abandon();
            return Ok(());
        }
        Work::Succeeded if turn.recovered() && turn.mode() == Mode::Exclusive => {
            turn.mark_repaired()?;
        }
        Work::Succeeded | Work::Failed => {}
    }
    turn.release()
}

fn describe(turn: &Turn, turns: &Turns, began: Instant) -> String {
    let waited = text::duration(began.elapsed());
    let mut said = format!("got the turn after {waited}, with fence {}", turn.fence());
    if !turns.slots.is_empty() {
        said += &format!(" and slot {}", text::slots(&turns.slots));
    }
    if turns.recovered {
        said += "; an exclusive holder died, and none has succeeded since";
    }
    said
}

fn describe_failed_release(error: &taketurns::Error) -> String {
    let cause = match error.kind() {
        ErrorKind::Lost => "its lease ended before the turn was given back",
        _ => "etcd could not be told",
    };
    format!("the job has ended, but {cause}; the next holder may take it for a death")
}

fn loss(job: &Job, turn: &Turn) -> Failure {
    let cause = turn.outage();
    let cause =
        (cause.as_deref()).unwrap_or("this run was stopped or slow, or the lease was revoked");
    let message = format_args!(
        "gate {:?}: {} was ended, because the lease of its turn could not be renewed: {cause}; \
         run it again, with a --ttl above {:?} if this recurs",
        job.wanted.name,
        text::escape(&job.wanted.label),
        turn.ttl(),
    );
    Failure::new(exit::LOST, message)
}

//! `taketurns run`: wait for a turn, run a command, and give the turn back.

mod background;
mod command;
mod job;
mod jobserver;
mod keeper;
pub mod label;
mod relay;
mod supervise;
mod tree;

use self::background::{Caller, Side};
pub use self::job::Job;
use self::relay::Relay;
use self::supervise::Supervisor;
use crate::exit::{Exit, Failure};
use crate::sys::signals;
use crate::text;
use crate::turn::{self, Held, Verbosity};

pub fn run(job: &Job) -> Result<Exit, Failure> {
    signals::catch_ending();
    let caller = match job.background.then(background::split).transpose()? {
        Some(Side::Caller(exit)) => return Ok(exit),
        Some(Side::Worker(caller)) => Some(caller),
        None => None,
    };
    match turn::wait_for_turn(&job.wanted) {
        Ok(held) => use_turn(job, vec![held], caller),
        Err(no_turn) => no_turn.exit(&job.wanted),
    }
}

fn use_turn(job: &Job, mut held: Vec<Held>, caller: Option<Caller>) -> Result<Exit, Failure> {
    // From here on signals belong to the command. One that came earlier still cancels it.
    let relay = Relay::begin();
    let orphaned = caller.as_ref().is_some_and(|caller| !caller.commit());
    if let Some(signal) = signals::caught().or(orphaned.then_some(libc::SIGTERM)) {
        return Ok(Exit::Signal(signal));
    }
    let jobserver = jobserver::start(job, &held)?;
    let variables = jobserver::variables(jobserver.as_ref());
    let supervisor = Supervisor::start(job, &mut held, relay, &variables)?;
    if let Some(caller) = &caller {
        caller.dismiss();
    }
    let (exit, work) = supervisor.finish();
    drop(jobserver);
    held.into_iter().for_each(|held| held.release(work));
    // Nobody is left to read the exit status of a background job.
    let level = match caller.is_some() && exit != Exit::SUCCESS {
        true => Verbosity::Normal,
        false => Verbosity::Verbose,
    };
    let wanted = &job.wanted;
    wanted.say(level, || format!("{} {exit}", text::escape(&wanted.label)));
    // A shell leaves a loop at Ctrl-C only if its own child died of the signal.
    Ok(match exit {
        Exit::Signal(libc::SIGINT) => exit,
        _ => Exit::Code(exit.code()),
    })
}

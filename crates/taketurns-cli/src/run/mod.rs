//! `taketurns run`: wait for a turn, run a command, and give the turn back.

mod background;
mod command;
mod line;
mod progress;
mod relay;

use std::ffi::OsString;
use std::time::{Duration, Instant};

use taketurns::{Mode, Request, Turn};

use self::background::{Caller, Side};
use self::line::Waited;
use self::relay::Relay;
use crate::exit::{Exit, Failure};
use crate::manage::Setup;
use crate::sys::signals;
use crate::{output, text};

/// A command, and the turn that it needs.
pub struct Job {
    pub name: OsString,
    pub setup: Setup,
    pub request: Request,
    /// Zero is a try.
    pub timeout: Option<Duration>,
    pub busy_code: u8,
    pub background: bool,
    pub label: Option<OsString>,
    pub voice: Voice,
    /// The program and its arguments; never empty.
    pub command: Vec<OsString>,
}

/// How much is said on standard error, apart from errors.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub enum Voice {
    Quiet,
    Normal,
    Verbose,
}

impl Job {
    fn label(&self) -> String {
        let program = &self.command[0];
        let file_name = std::path::Path::new(program).file_name();
        let label = self.label.as_deref().or(file_name).unwrap_or(program);
        label.to_string_lossy().into_owned()
    }

    fn say(&self, voice: Voice, message: impl FnOnce() -> String) {
        if self.voice >= voice {
            output::say(format_args!("gate {:?}: {}", self.name, message()));
        }
    }
}

pub fn run(job: &Job) -> Result<Exit, Failure> {
    signals::catch_ending();
    let caller = match job.background.then(background::split).transpose()? {
        Some(Side::Caller(exit)) => return Ok(exit),
        Some(Side::Worker(caller)) => Some(caller),
        None => None,
    };
    let began = Instant::now();
    match line::wait_for_turn(job, began)? {
        Waited::Granted(turn) => {
            job.say(Voice::Verbose, || describe_grant(&turn, began.elapsed()));
            use_turn(job, turn, caller)
        }
        Waited::GaveUp => Ok(Exit::Code(job.busy_code)),
        Waited::Interrupted(signal) => Ok(Exit::Signal(signal)),
    }
}

fn use_turn(job: &Job, mut turn: Turn<'_>, caller: Option<Caller>) -> Result<Exit, Failure> {
    // From here on signals belong to the command. One that came earlier still cancels it.
    let relay = Relay::begin();
    let orphaned = caller.as_ref().is_some_and(|caller| !caller.commit());
    if let Some(signal) = signals::caught().or(orphaned.then_some(libc::SIGTERM)) {
        return Ok(Exit::Signal(signal));
    }
    let child = command::start(&job.command, &turn, relay.blocked_before())?;
    if let Some(caller) = &caller {
        caller.dismiss();
    }
    let exit = relay.follow(child, None);
    match exit {
        Exit::Signal(_) => turn.abandon(),
        Exit::SUCCESS if turn.recovered() && turn.mode() == Mode::Exclusive => {
            // This fails on a gate with typed data, which no command can have repaired.
            let _ = turn.mark_repaired();
            drop(turn);
        }
        Exit::Code(_) => drop(turn),
    }
    // Nobody is left to read the exit status of a background job.
    let voice = match caller.is_some() && exit != Exit::SUCCESS {
        true => Voice::Normal,
        false => Voice::Verbose,
    };
    job.say(voice, || format!("{} {exit}", text::escape(job.label())));
    // A shell leaves a loop at Ctrl-C only if its own child died of the signal.
    Ok(match exit {
        Exit::Signal(libc::SIGINT) => exit,
        _ => Exit::Code(exit.code()),
    })
}

fn describe_grant(turn: &Turn<'_>, waited: Duration) -> String {
    let mut said = format!("got the turn after {}", text::duration(waited));
    if let Some(slots) = command::slots(turn) {
        said += &format!(", with slot {slots}");
    }
    if turn.recovered() {
        said += "; an exclusive holder died, and none has succeeded since";
    }
    said
}

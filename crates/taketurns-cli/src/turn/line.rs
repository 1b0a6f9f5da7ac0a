//! Waiting in the line until the turn comes, the time runs out or a signal arrives.

use std::ffi::c_int;
use std::time::{Duration, Instant};

use taketurns::{Error, ErrorKind, Gate, Request, Turn};

use super::held::Held;
use super::progress::{self, Progress};
use super::wanted::{Verbosity, Wanted};
use crate::exit::{Exit, Failure};
use crate::sys::signals;
use crate::{name, text};

/// Wider gates give no slots.
const WIDEST_WITH_SLOTS: u32 = 1024;

/// Why a wait ended without a turn.
pub enum NoTurn {
    GaveUp,
    Interrupted(c_int),
    CannotOpen(Failure),
    Failed(Error),
}

impl From<Error> for NoTurn {
    fn from(error: Error) -> Self {
        Self::Failed(error)
    }
}

impl NoTurn {
    /// How the program ends.
    pub fn exit(self, wanted: &Wanted) -> Result<Exit, Failure> {
        match self {
            Self::GaveUp => Ok(Exit::Code(wanted.busy_code)),
            Self::Interrupted(signal) => Ok(Exit::Signal(signal)),
            Self::CannotOpen(failure) => Err(failure),
            Self::Failed(error) => Err(error.into()),
        }
    }
}

pub fn wait_for_turn(wanted: &Wanted) -> Result<Held, NoTurn> {
    let began = Instant::now();
    let options = wanted.setup.options().label(&wanted.label).inherited(true);
    loop {
        let gate = name::open(&options, &wanted.name).map_err(NoTurn::CannotOpen)?;
        let held = match wait_for_slots_if_any(&gate, wanted, began) {
            Ok(turn) => Held::new(&gate, turn),
            Err(NoTurn::Failed(error)) if error.kind() == ErrorKind::Removed => None,
            Err(no_turn) => return Err(no_turn),
        };
        if let Some(held) = held {
            wanted.say(Verbosity::Verbose, || {
                describe_grant(&held, began.elapsed())
            });
            return Ok(held);
        }
        wanted.say(Verbosity::Normal, || {
            "its file was deleted, emptied or replaced during the wait; \
             joining the gate that now has the name"
                .into()
        });
    }
}

fn wait_for_slots_if_any<'a>(
    gate: &'a Gate,
    wanted: &Wanted,
    began: Instant,
) -> Result<Turn<'a>, NoTurn> {
    let request = wanted.request.timed();
    match wait_at(gate, request.with_slots(), wanted, began) {
        // Asking first and looking after leaves no gap for a resize.
        Err(NoTurn::Failed(error))
            if error.kind() == ErrorKind::InvalidInput && gate.width() > WIDEST_WITH_SLOTS =>
        {
            wait_at(gate, request, wanted, began)
        }
        waited => waited,
    }
}

fn wait_at<'a>(
    gate: &'a Gate,
    request: Request,
    wanted: &Wanted,
    began: Instant,
) -> Result<Turn<'a>, NoTurn> {
    match gate.try_acquire(request) {
        Err(error) if error.kind() == ErrorKind::Busy => {}
        tried => return Ok(tried?),
    }
    if wanted.timeout == Some(Duration::ZERO) {
        return Err(give_up(gate, wanted));
    }
    let mut ticket = gate.take_a_number(request)?;
    wanted.say(Verbosity::Verbose, || {
        format!("waiting at {}", progress::place(gate, &ticket))
    });
    let mut progress = Progress::new(wanted.verbosity, began);
    let timeout = wanted.timeout.unwrap_or(Duration::MAX);
    loop {
        if let Some(signal) = signals::caught() {
            return Err(NoTurn::Interrupted(signal));
        }
        let left = timeout.saturating_sub(began.elapsed());
        match ticket.wait_interruptible(left.min(progress.update(gate, &ticket)))? {
            Some(turn) => return Ok(turn),
            None if left.is_zero() => break,
            None => {}
        }
    }
    drop((progress, ticket));
    Err(give_up(gate, wanted))
}

fn give_up(gate: &Gate, wanted: &Wanted) -> NoTurn {
    wanted.say(Verbosity::Normal, || {
        let obstacle = progress::obstacle(&gate.status());
        match wanted.timeout.filter(|timeout| !timeout.is_zero()) {
            Some(timeout) => format!("timed out after {timeout:?}, {obstacle}"),
            None => format!("busy, {obstacle}"),
        }
    });
    NoTurn::GaveUp
}

fn describe_grant(held: &Held, waited: Duration) -> String {
    let mut said = format!("got the turn after {}", text::duration(waited));
    if !held.slots().is_empty() {
        said += &format!(", with slot {}", text::slots(held.slots()));
    }
    if held.recovered() {
        said += "; an exclusive holder died, and none has succeeded since";
    }
    said
}

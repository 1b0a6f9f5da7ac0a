//! Waiting in one line until the turn comes, the time runs out or a signal arrives.

use std::ffi::c_int;
use std::time::{Duration, Instant};

use taketurns::{Error, ErrorKind, Gate, Request, Turn};

use super::nesting;
use super::progress::{self, Progress};
use super::role::Role;
use super::wanted::{Verbosity, Wanted};
use crate::exit::{self, Exit, Failure};
use crate::sys::signals;

/// Wider gates give no slots.
const WIDEST_WITH_SLOTS: u32 = 1024;

/// Why a wait ended without a turn.
pub enum NoTurn {
    GaveUp,
    Interrupted(c_int),
    /// An error from a gate that is open.
    Gate(Error),
    Failed(Failure),
}

impl From<Error> for NoTurn {
    fn from(error: Error) -> Self {
        Self::Gate(error)
    }
}

impl From<Failure> for NoTurn {
    fn from(failure: Failure) -> Self {
        Self::Failed(failure)
    }
}

impl NoTurn {
    /// How the program ends.
    pub fn exit(self, wanted: &Wanted) -> Result<Exit, Failure> {
        match self {
            Self::GaveUp => Ok(Exit::Code(wanted.busy_code)),
            Self::Interrupted(signal) => Ok(Exit::Signal(signal)),
            // One gate was named twice.
            Self::Gate(error) if error.kind() == ErrorKind::InvalidInput => {
                Err(Failure::new(exit::USAGE, error))
            }
            Self::Gate(error) => Err(error.into()),
            Self::Failed(failure) => Err(failure),
        }
    }
}

/// The wait for all of a request's gates, one after another.
pub struct Wait<'a, 'b> {
    pub wanted: &'a Wanted,
    role: &'a mut Role<'b>,
    /// The first gate that was named, until a queued job has reported its place.
    unreported: Option<&'a Gate>,
    began: Instant,
}

impl<'a, 'b> Wait<'a, 'b> {
    pub fn new(
        wanted: &'a Wanted,
        role: &'a mut Role<'b>,
        first: &'a Gate,
        began: Instant,
    ) -> Self {
        Self {
            wanted,
            role,
            unreported: Some(first),
            began,
        }
    }

    /// Waits for a turn at `gate`, with slots if it gives any.
    pub fn at<'g>(&mut self, gate: &'g Gate, request: Request) -> Result<Turn<'g>, NoTurn> {
        match self.in_line(gate, request.timed().with_slots()) {
            // Asking first and looking after leaves no gap for a resize.
            Err(NoTurn::Gate(error))
                if error.kind() == ErrorKind::InvalidInput && gate.width() > WIDEST_WITH_SLOTS =>
            {
                self.in_line(gate, request.timed())
            }
            waited => waited,
        }
    }

    /// Tells a queued job, once, that later arrivals are behind it.
    pub fn report_place(&mut self) -> Result<(), Failure> {
        match (&mut self.role, self.unreported.take()) {
            (Role::Queued(placed), Some(gate)) => placed(gate),
            _ => Ok(()),
        }
    }

    fn in_line<'g>(&mut self, gate: &'g Gate, request: Request) -> Result<Turn<'g>, NoTurn> {
        let wanted = self.wanted;
        let timeout = wanted.timeout.unwrap_or(Duration::MAX);
        // Nobody waits for a queued job, so it cannot deadlock with its ancestor.
        let is_attended = !matches!(self.role, Role::Queued(_));
        // A number is all that a queued job's caller waits for, and is quicker than a try. With
        // several gates, the number must be at the first that is busy.
        if is_attended || timeout.is_zero() || !wanted.also.is_empty() {
            match gate.try_acquire(request) {
                Err(error) if error.kind() == ErrorKind::Busy => {}
                tried => return Ok(tried?),
            }
        }
        if is_attended {
            nesting::warn_of_enclosing_turn(gate, wanted);
        }
        if timeout.is_zero() {
            return Err(give_up(gate, wanted));
        }
        let mut ticket = gate.take_a_number(request)?;
        wanted.say_of(gate.name(), Verbosity::Verbose, || {
            format!("waiting at {}", progress::place(gate, &ticket))
        });
        self.report_place()?;
        let mut progress = Progress::new(
            is_attended && wanted.verbosity != Verbosity::Quiet,
            self.began,
        );
        loop {
            let left = timeout.saturating_sub(self.began.elapsed());
            self.check_still_wanted()?;
            match ticket.wait_interruptible(
                left.min(progress.update(gate.name(), || progress::place(gate, &ticket))),
            )? {
                Some(turn) => return self.check_still_wanted().map(|()| turn),
                None if left.is_zero() => break,
                None => {}
            }
        }
        drop((progress, ticket));
        Err(give_up(gate, wanted))
    }

    fn check_still_wanted(&self) -> Result<(), NoTurn> {
        match (signals::caught(), &self.role) {
            (Some(signal), _) => Err(NoTurn::Interrupted(signal)),
            (None, Role::Agent(owner)) if !owner.is_running() => {
                let message = format_args!(
                    "gate {:?}: process {} ended before its turn came",
                    self.wanted.name,
                    owner.number()
                );
                Err(Failure::new(exit::OTHER, message).into())
            }
            (None, _) => Ok(()),
        }
    }
}

fn give_up(gate: &Gate, wanted: &Wanted) -> NoTurn {
    wanted.say_of(gate.name(), Verbosity::Normal, || {
        let obstacle = progress::obstacle(&gate.status());
        match wanted.timeout.filter(|timeout| !timeout.is_zero()) {
            Some(timeout) => format!("timed out after {timeout:?}, {obstacle}"),
            None => format!("busy, {obstacle}"),
        }
    });
    NoTurn::GaveUp
}

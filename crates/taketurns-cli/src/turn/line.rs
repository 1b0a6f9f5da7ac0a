//! Waiting in line until the turns come, the time runs out or a signal arrives.

use std::ffi::c_int;
use std::time::{Duration, Instant};

use taketurns_client::{Error, ErrorKind, Gate, Request, Ticket, Turn};

use super::nesting;
use super::progress::{self, Progress};
use super::role::Role;
use super::wanted::{Verbosity, Wanted};
use crate::exit::{self, Exit, Failure};
use crate::sys::signals;

/// How long an outage lasts before the user is told, and a wait before it lets go of outer turns.
const MOMENT: Duration = Duration::from_millis(500);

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

/// A turn that has yet to be taken.
pub struct Need<'g> {
    /// The gate's place among those that the user named.
    index: usize,
    gate: &'g Gate,
    request: Request,
    /// A place in its line, taken during the wait at an earlier gate.
    ticket: Option<Ticket>,
}

impl<'g> Need<'g> {
    pub fn new(index: usize, gate: &'g Gate, request: Request) -> Self {
        Self {
            index,
            gate,
            request: request.timed(),
            ticket: None,
        }
    }

    /// Takes a place if the gate is busy, so that later arrivals there are behind this job. Nobody
    /// polls the ticket meanwhile, so it is passed whenever its turn comes too early.
    fn reserve(&mut self) {
        let is_busy = |error: Error| error.kind() == ErrorKind::Busy;
        if self.ticket.is_none() && self.gate.try_acquire(self.request).is_err_and(is_busy) {
            self.ticket = self.gate.start(self.request.with_slots()).ok();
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

    /// Takes the turns in the order of `needs`, and returns them in that of their indexes.
    pub fn for_all(&mut self, mut needs: Vec<Need<'_>>) -> Result<Vec<(usize, Turn)>, NoTurn> {
        let (mut turns, mut left) = (Vec::new(), &mut needs[..]);
        while let [need, later @ ..] = left {
            let waited = match self.in_line(need, need.request.with_slots(), later) {
                // A wide gate gives no slots. Asking first leaves no gap for a resize.
                Err(NoTurn::Gate(error)) if error.kind() == ErrorKind::InvalidInput => {
                    self.in_line(need, need.request, later)
                }
                waited => waited,
            };
            turns.push((
                need.index,
                waited.map_err(|end| self.explain(need.gate, end))?,
            ));
            left = later;
        }
        self.report_place()?;
        turns.sort_by_key(|&(index, _)| index);
        Ok(turns)
    }

    fn explain(&self, gate: &Gate, end: NoTurn) -> NoTurn {
        match end {
            NoTurn::Gate(error) if error.kind() == ErrorKind::Busy => self.give_up(gate, None),
            // A remote gate is opened by its first request.
            NoTurn::Gate(error) if gate.local().is_none() && error.kind() != ErrorKind::TooWide => {
                Failure::opening(error).into()
            }
            end => end,
        }
    }

    /// Tells a queued job, once, that later arrivals are behind it.
    fn report_place(&mut self) -> Result<(), Failure> {
        match (&mut self.role, self.unreported.take()) {
            (Role::Queued(placed), Some(gate)) => placed(gate),
            _ => Ok(()),
        }
    }

    /// Nobody waits for a queued job, so it cannot deadlock with its ancestor.
    fn is_attended(&self) -> bool {
        !matches!(self.role, Role::Queued(_))
    }

    fn in_line(
        &mut self,
        need: &mut Need<'_>,
        request: Request,
        later: &mut [Need<'_>],
    ) -> Result<Turn, NoTurn> {
        let (gate, wanted) = (need.gate, self.wanted);
        // A number is all that a queued job's caller waits for, and is quicker than a try. With
        // several gates, the number must be at one that is busy.
        let tries_first = self.is_attended() || !wanted.also.is_empty();
        if tries_first && gate.local().is_some() && need.ticket.is_none() {
            match gate.try_acquire(request) {
                Err(error) if error.kind() == ErrorKind::Busy => {}
                tried => return Ok(tried?),
            }
        }
        if let Some(gate) = gate.local().filter(|_| self.is_attended()) {
            nesting::warn_of_enclosing_turn(gate, wanted);
        }
        if wanted.timeout == Some(Duration::ZERO) {
            let mut ticket = gate.start_try(request)?;
            loop {
                if let Some(turn) = self.sleep(&mut ticket, Duration::MAX)? {
                    return Ok(turn);
                }
            }
        }
        let ticket = need.ticket.take().map_or_else(|| gate.start(request), Ok)?;
        later.iter_mut().for_each(Need::reserve);
        self.with_ticket(gate, ticket)
    }

    fn with_ticket(&mut self, gate: &Gate, mut ticket: Ticket) -> Result<Turn, NoTurn> {
        let wanted = self.wanted;
        let is_watched = self.is_attended() && wanted.verbosity != Verbosity::Quiet;
        let mut progress = Progress::new(is_watched, self.began);
        let (mut has_place, mut outage_seen, mut outage_told) = (false, None, false);
        let mut may_be_inside = gate.local();
        loop {
            if !has_place && ticket.is_answered() {
                // A remote answer may also be an error, which a wait of no length brings out.
                if gate.local().is_none()
                    && let Some(turn) = self.sleep(&mut ticket, Duration::ZERO)?
                {
                    return Ok(turn);
                }
                has_place = true;
                wanted.say_of(gate.name(), Verbosity::Verbose, || {
                    format!("waiting at {}", progress::place(gate, &ticket))
                });
                self.report_place()?;
            }
            let waited = self.began.elapsed();
            if let Some(gate) = may_be_inside.take_if(|_| waited >= MOMENT) {
                nesting::let_go_of_enclosing_turn(gate);
            }
            let limit = ticket.time_limit(wanted.timeout.unwrap_or(Duration::MAX));
            let left = limit.saturating_sub(waited);
            let mut pause = progress.update(gate.name(), || progress::place(gate, &ticket));
            match ticket.outage() {
                None => (outage_seen, outage_told) = (None, false),
                Some(_) if outage_told => {}
                Some(outage) if waited >= *outage_seen.get_or_insert(waited) + MOMENT => {
                    outage_told = true;
                    progress.erase();
                    wanted.say(Verbosity::Normal, || format!("{outage}; waiting for it"));
                }
                Some(_) => pause = pause.min(MOMENT),
            }
            match self.sleep(&mut ticket, left.min(pause))? {
                Some(turn) => return Ok(turn),
                None if left.is_zero() => break,
                None => {}
            }
        }
        let silence = || (!has_place).then(|| "the cluster has not answered".into());
        let outage = ticket.outage().or_else(silence);
        drop((progress, ticket));
        Err(self.give_up(gate, outage))
    }

    fn sleep(&self, ticket: &mut Ticket, timeout: Duration) -> Result<Option<Turn>, NoTurn> {
        self.check_still_wanted()?;
        let turn = ticket.wait_interruptible(timeout)?;
        self.check_still_wanted().map(|()| turn)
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

    fn give_up(&self, gate: &Gate, outage: Option<String>) -> NoTurn {
        self.wanted.say_of(gate.name(), Verbosity::Normal, || {
            let cause = outage.unwrap_or_else(|| match gate.status() {
                Ok(status) => progress::obstacle(&status),
                Err(_) => "and its status cannot be read".into(),
            });
            match self.wanted.timeout.filter(|timeout| !timeout.is_zero()) {
                Some(timeout) => format!("timed out after {timeout:?}, {cause}"),
                None => format!("busy, {cause}"),
            }
        });
        NoTurn::GaveUp
    }
}

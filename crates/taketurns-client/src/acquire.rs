//! The waits at a [`Lock`]: for a turn, and for the loss of one.

use std::sync::Arc;
use std::time::Duration;

use taketurns::{Error, ErrorKind, Request, Result, raw};

use crate::blocking::blocking;
use crate::gate::Gate;
use crate::lock::{Lock, Wanted};
use crate::name;
use crate::owner::Owner;
use crate::ticket::{FIRST_ANSWER, Ticket};
use crate::turn::{Turn, TurnWatch};
use crate::wait::{Outcome, Progress, Step, Steps, Wait};
use crate::wakeups::Wakeups;

/// One request's way to its turn. Dropping it leaves the line, or gives back a turn that has come.
#[derive(Default)]
pub(crate) struct InLine {
    ticket: Option<Ticket>,
    pub(crate) turn: Option<Turn>,
    /// Why a remote store had not answered when the time ran out.
    outage: Option<String>,
}

impl InLine {
    pub(crate) fn is_joined(&self) -> bool {
        self.ticket.is_some()
    }

    /// `is_try` is for a remote gate, where a try has to wait for its answer.
    pub(crate) fn step(
        &mut self,
        gate: &Gate,
        request: Request,
        is_try: bool,
        step: Step,
    ) -> Result<Progress> {
        let is_last = matches!(step, Step::Last);
        let turn = blocking(|| {
            let ticket = match (&mut self.ticket, step) {
                (Some(ticket), _) => ticket,
                (None, Step::Last) => return self.last_try(gate, request),
                (none, _) if is_try => none.insert(gate.start_try(request)?),
                (none, _) => none.insert(gate.start(request)?),
            };
            match step {
                Step::Block(timeout) => ticket.wait_interruptible(timeout),
                Step::Poll(waker) => ticket.poll_turn(waker),
                Step::Last => self.last_try(gate, request),
            }
        });
        match turn {
            Ok(None) => return Ok(Progress::Waiting),
            // To a wait, `Busy` means that the gate's file could not be opened.
            Err(error) if error.kind() == ErrorKind::Busy && (is_try || is_last) => {}
            turn => self.turn = turn?,
        }
        Ok(Progress::Over)
    }

    fn last_try(&mut self, gate: &Gate, request: Request) -> Result<Option<Turn>> {
        let ticket = self.ticket.take();
        let Some(mut ticket) = ticket.filter(|_| gate.local().is_none()) else {
            // After a wait too, which may have been too short to find out that the holder is dead.
            return gate.try_acquire(request).map(Some);
        };
        let silence = (!ticket.is_answered()).then(|| name::silence(gate.name()));
        self.outage = ticket.outage().or(silence);
        ticket.poll_turn(std::task::Waker::noop())
    }
}

impl Drop for InLine {
    fn drop(&mut self) {
        if let Some(ticket) = self.ticket.take().filter(Ticket::is_remote) {
            blocking(|| drop(ticket));
        }
    }
}

struct Acquiring {
    line: InLine,
    wanted: Wanted,
    timeout: Duration,
    is_timeout_an_error: bool,
    /// Last, so that the gate is closed before its nameless file is removed.
    lock: Arc<Lock>,
}

impl Lock {
    /// A wait for a turn, behind everybody who came earlier. It ends as [`Outcome::Entered`]; or
    /// at the timeout as [`Outcome::TimedOut`], or with an error that says who was in the way.
    /// Without a timeout, it either enters or fails.
    pub fn acquire(
        self: Arc<Self>,
        wanted: Wanted,
        timeout: Duration,
        is_timeout_an_error: bool,
    ) -> Wait {
        let acquiring = Acquiring {
            line: InLine::default(),
            wanted,
            timeout,
            is_timeout_an_error: is_timeout_an_error || timeout == Duration::MAX,
            lock: self,
        };
        Wait::new(acquiring, timeout)
    }

    /// A wait that is [`Outcome::Done`] when the caller's turn is lost. It also ends with the turn.
    /// A local turn is never lost. `None` if the gate is remote and this process has no turn.
    pub fn wait_lost(&self, caller: Option<&Owner>, timeout: Duration) -> Option<Wait> {
        let watch = self.watch(caller);
        let is_possible = watch.is_some() || self.gate().local().is_some();
        is_possible.then(|| Wait::new(Losing(watch, None), timeout))
    }
}

impl Acquiring {
    /// Whether its owner holds the turn already, perhaps through a call made during the wait.
    fn may_reenter(&self) -> bool {
        let Self { lock, wanted, .. } = self;
        lock.has_owners() && lock.reentry(&lock.handle.ledger(), wanted).is_some()
    }

    fn timed_out(&self) -> Error {
        let (gate, timeout) = (self.lock.gate(), self.timeout);
        if let Some(gate) = gate.local() {
            return blocking(|| raw::timed_out(gate, timeout));
        }
        let cause = self.line.outage.as_deref();
        let cause = cause.unwrap_or("others hold it or came earlier; see its status");
        let text = format!("timed out after {timeout:?}: {cause}");
        name::error(ErrorKind::TimedOut, gate.name(), text)
    }
}

impl Steps for Acquiring {
    fn start(&mut self) -> Result<bool> {
        self.lock.check_open()?;
        if self.may_reenter() {
            return Ok(true);
        }
        self.line.turn = (self.lock.handle).try_fast_path(self.lock.request(&self.wanted));
        Ok(self.line.turn.is_some())
    }

    fn step(&mut self, step: Step) -> Result<Progress> {
        self.lock.check_open()?;
        if self.may_reenter() {
            return Ok(Progress::Over);
        }
        let (gate, request) = (self.lock.gate(), self.lock.request(&self.wanted));
        self.line.step(gate, request, self.timeout.is_zero(), step)
    }

    fn time_limit(&self, timeout: Duration) -> Duration {
        match &self.line.ticket {
            _ if self.lock.gate().local().is_some() => timeout,
            // A remote try ends by itself, with `Unavailable` if need be.
            _ if self.timeout.is_zero() => Duration::MAX,
            Some(ticket) => ticket.time_limit(timeout),
            None => timeout.max(FIRST_ANSWER),
        }
    }

    fn finish(mut self: Box<Self>) -> Result<Outcome> {
        self.lock.check_open()?;
        match self.line.turn.take() {
            Some(turn) if turn.is_inherited() => Err(inherited(self.lock.gate())),
            Some(turn) => self.lock.enter(turn, &mut self.wanted),
            None => match self.lock.reenter(&mut self.wanted) {
                Some(entered) => Ok(entered),
                None if self.is_timeout_an_error => Err(self.timed_out()),
                None => Ok(Outcome::TimedOut),
            },
        }
    }
}

/// The error of a wait during which a signal handler has forked, in the child.
pub(crate) fn inherited(gate: &Gate) -> Error {
    let text = "this wait belongs to the process that forked this one; wait again";
    name::error(ErrorKind::InvalidInput, gate.name(), text)
}

/// The wake-ups are made by the first blocking step.
struct Losing(Option<TurnWatch>, Option<Wakeups>);

impl Steps for Losing {
    fn step(&mut self, step: Step) -> Result<Progress> {
        let Self(watch, wakeups) = self;
        let poll = |waker| watch.as_ref().is_some_and(|watch| watch.poll(waker));
        let timeout = match step {
            Step::Poll(waker) => return Ok(Progress::over_if(poll(waker))),
            Step::Last => return Ok(Progress::Over),
            Step::Block(timeout) => timeout,
        };
        let wakeups = match wakeups {
            Some(wakeups) => wakeups,
            none => none.insert(Wakeups::new()?),
        };
        wakeups.take();
        if poll(&wakeups.waker(0)) {
            return Ok(Progress::Over);
        }
        blocking(|| wakeups.sleep(timeout)).map(|()| Progress::Waiting)
    }

    fn finish(self: Box<Self>) -> Result<Outcome> {
        Ok(match self.0 {
            Some(watch) if watch.is_lost() => Outcome::Done,
            _ => Outcome::TimedOut,
        })
    }
}

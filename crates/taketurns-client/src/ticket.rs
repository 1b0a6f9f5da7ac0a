//! A request that is under way at a local or a remote gate.

use std::future::Future;
use std::pin::Pin;
use std::task::{Context, Poll, Waker};
use std::time::Duration;

use taketurns::{ErrorKind, Result};

use crate::either::remote;
use crate::turn::Turn;
use crate::wakeups::Wakeups;

/// However short a timeout, a remote store gets this long to say whether the gate is free.
pub(crate) const FIRST_ANSWER: Duration = Duration::from_secs(1);

/// A place in a gate's line, to poll or to wait on. Dropping it leaves the line, which at a remote
/// gate blocks for a second at most.
#[must_use = "the place in the line is given up when this is dropped"]
pub struct Ticket(Stage);

enum Stage {
    Local(taketurns::Ticket<'static>),
    /// The wake-ups are made by the first blocking wait.
    Remote(remote::Ticket, Option<Wakeups>),
    /// A local try that succeeded. Empty once the turn has been taken.
    Granted(Option<Turn>),
}

impl Ticket {
    pub(crate) fn local(ticket: taketurns::Ticket<'_>) -> Self {
        Self(Stage::Local(ticket.into_owned()))
    }

    pub(crate) fn remote(ticket: remote::Ticket) -> Self {
        Self(Stage::Remote(ticket, None))
    }

    pub(crate) fn granted(turn: Turn) -> Self {
        Self(Stage::Granted(Some(turn)))
    }

    /// Takes the turn if it has come. If not, `waker` is woken when it is worth asking again.
    pub fn poll_turn(&mut self, waker: &Waker) -> Result<Option<Turn>> {
        let context = &mut Context::from_waker(waker);
        let polled: Poll<Result<Turn>> = match &mut self.0 {
            Stage::Local(ticket) => Pin::new(ticket).poll(context).map_ok(Turn::from),
            Stage::Remote(ticket, _) => remote!(Pin::new(ticket).poll(context).map_ok(Turn::from)),
            Stage::Granted(turn) => Poll::Ready(turn.take().ok_or_else(|| {
                let text = "this ticket has had its turn; take another";
                taketurns::remote::error(ErrorKind::InvalidInput, text)
            })),
        };
        match polled {
            Poll::Ready(turn) => turn.map(Some),
            Poll::Pending => Ok(None),
        }
    }

    /// Sleeps until the turn comes, for at most `timeout`. After `None` the ticket keeps its place.
    ///
    /// It returns early if a signal handler interrupts the sleep, at least once a second, and when
    /// [`is_answered`](Self::is_answered) or [`outage`](Self::outage) changes.
    pub fn wait_interruptible(&mut self, timeout: Duration) -> Result<Option<Turn>> {
        let wakeups = match &mut self.0 {
            Stage::Local(ticket) => return Ok(ticket.wait_interruptible(timeout)?.map(Turn::from)),
            Stage::Remote(_, Some(wakeups)) => wakeups.clone(),
            Stage::Remote(_, unmade) => unmade.insert(Wakeups::new()?).clone(),
            Stage::Granted(_) => return self.poll_turn(Waker::noop()),
        };
        let (waker, was_answered) = (wakeups.waker(0), self.is_answered());
        if let Some(turn) = self.poll_turn(&waker)? {
            return Ok(Some(turn));
        }
        if self.is_answered() == was_answered {
            wakeups.sleep(timeout)?;
        }
        wakeups.take();
        self.poll_turn(&waker)
    }

    /// Whether it has a place, a turn or an error. A local ticket always has.
    ///
    /// Ask before a poll, so that an answer that is the turn or an error shows in that poll.
    pub fn is_answered(&self) -> bool {
        match &self.0 {
            Stage::Remote(ticket, _) => remote!(ticket.is_answered()),
            _ => true,
        }
    }

    /// How long to wait in all, for a caller with this `timeout`: longer until it is answered.
    pub fn time_limit(&self, timeout: Duration) -> Duration {
        if self.is_answered() {
            timeout
        } else {
            timeout.max(FIRST_ANSWER)
        }
    }

    /// Why a remote store cannot be reached, while it cannot.
    pub fn outage(&self) -> Option<String> {
        match &self.0 {
            Stage::Remote(ticket, _) => remote!(ticket.outage()),
            _ => None,
        }
    }

    pub(crate) fn is_remote(&self) -> bool {
        matches!(self.0, Stage::Remote(..))
    }

    /// How many waiters are ahead of this one, if the gate is local.
    pub fn position(&self) -> Option<usize> {
        match &self.0 {
            Stage::Local(ticket) => Some(ticket.position()),
            _ => None,
        }
    }
}

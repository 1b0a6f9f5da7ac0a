//! A place in the line that can be polled, waited on, awaited or dropped.

use std::future::Future;
use std::pin::Pin;
use std::task::{Context, Poll};
use std::time::Duration;

use crate::debug::debug_fields;
use crate::engine::{Engine, Grant, Interrupt, Sleep, Waiter};
use crate::error::{ErrorKind, Result};
use crate::format::request::Request;
use crate::gate::Gate;
use crate::gate::GateRef;
use crate::gate::Turn;
use crate::sys::{self, NEVER};
use crate::wait::Wait;

/// A number in a [`Gate`]'s line. Dropping it leaves the line, even at the moment its turn comes.
///
/// A turn is only ever taken by one of the calls below, or by awaiting the ticket. One that is
/// left unclaimed for 250 ms goes to those behind; the ticket keeps its number and counts again
/// from its next poll. Once a ticket has given its turn, further calls fail.
///
/// ```
/// use taketurns::{Gate, Request};
///
/// # let directory = tempfile::tempdir()?;
/// # let gate = Gate::open(directory.path().join("printer"))?;
/// let first = gate.acquire(Request::exclusive())?;
/// let mut ticket = gate.take_a_number(Request::exclusive())?;
/// assert!(ticket.poll()?.is_none());
/// drop(first);
/// assert!(ticket.poll()?.is_some());
/// # Ok::<(), Box<dyn std::error::Error>>(())
/// ```
#[must_use = "the place in the line is given up when this is dropped"]
pub struct Ticket<'a> {
    gate: GateRef<'a>,
    waiter: Waiter,
    request: Request,
}

impl<'a> Ticket<'a> {
    pub(crate) fn take(gate: &'a Gate, request: Request) -> Result<Self> {
        let waiter = Waiter::join(&gate.engine, request)?;
        let gate = GateRef::borrowed(gate);
        Ok(Self {
            gate,
            waiter,
            request,
        })
    }

    /// Takes the turn if it has come. It sleeps only if its handle
    /// [follows its name](crate::Options::follow_name) and the file has been deleted or replaced:
    /// then for up to 250 ms, until the holders of the old gate have left. So does awaiting it.
    ///
    /// # Errors
    ///
    /// [`InvalidInput`](ErrorKind::InvalidInput) if the ticket has had its turn or came through
    /// `fork`; or as [`Gate::acquire`].
    pub fn poll(&mut self) -> Result<Option<Turn<'a>>> {
        self.attempt(Waiter::poll)
    }

    /// Sleeps until the turn comes.
    ///
    /// # Errors
    ///
    /// As [`poll`](Self::poll).
    pub fn wait(mut self) -> Result<Turn<'a>> {
        loop {
            if let Some(turn) = self.wait_until(NEVER)? {
                return Ok(turn);
            }
        }
    }

    /// Sleeps until the turn comes, or for `timeout`. After a timeout the ticket keeps its place.
    ///
    /// # Errors
    ///
    /// As [`poll`](Self::poll).
    pub fn wait_timeout(&mut self, timeout: Duration) -> Result<Option<Turn<'a>>> {
        self.wait_until(sys::after(timeout))
    }

    /// As [`wait_timeout`](Self::wait_timeout), but may return `None` early, for the caller to
    /// check on signals: at once if a handler interrupts its sleep, and at least once a second.
    ///
    /// # Errors
    ///
    /// As [`poll`](Self::poll).
    pub fn wait_interruptible(&mut self, timeout: Duration) -> Result<Option<Turn<'a>>> {
        self.step(Sleep::at_most(timeout))
    }

    /// How many waiters are ahead of this one.
    pub fn position(&self) -> usize {
        self.waiter.position(&self.gate.engine)
    }

    /// The same ticket, keeping its gate open by itself, as will its turn.
    pub fn into_owned(mut self) -> Ticket<'static> {
        Ticket {
            gate: GateRef::owned(&self.gate),
            waiter: self.waiter.take(),
            request: self.request,
        }
    }

    fn wait_until(&mut self, deadline: sys::Nanos) -> Result<Option<Turn<'a>>> {
        self.attempt(|waiter, engine| waiter.wait(engine, deadline, Interrupt::Never))
    }

    /// Runs `step`. If the handle follows its name and that has moved, joins the new line and runs
    /// it there.
    fn attempt(
        &mut self,
        mut step: impl FnMut(&mut Waiter, &Engine) -> Result<Option<Grant>>,
    ) -> Result<Option<Turn<'a>>> {
        loop {
            match step(&mut self.waiter, &self.gate.engine) {
                Err(error) if error.kind() == ErrorKind::Removed && self.gate.follows_name() => {
                    let moved = self.gate.take_a_number(self.request)?.into_owned();
                    *self = moved;
                }
                grant => return Ok(grant?.map(|grant| self.turn(grant))),
            }
        }
    }

    fn turn(&self, grant: Grant) -> Turn<'a> {
        let gate = self.gate.again();
        Turn::of(gate, grant)
    }
}

impl<'a> Future for Ticket<'a> {
    type Output = Result<Turn<'a>>;

    fn poll(self: Pin<&mut Self>, context: &mut Context<'_>) -> Poll<Self::Output> {
        let outcome = self.get_mut().step(Sleep::task(context.waker()));
        outcome.transpose().map_or(Poll::Pending, Poll::Ready)
    }
}

#[doc(hidden)]
impl<'a> Wait for Ticket<'a> {
    type Output = Turn<'a>;

    fn step(&mut self, sleep: Sleep) -> Result<Option<Turn<'a>>> {
        self.attempt(|waiter, engine| waiter.step(engine, sleep))
    }
}

impl Drop for Ticket<'_> {
    fn drop(&mut self) {
        self.waiter.cancel(&self.gate.engine);
    }
}

debug_fields!([] Ticket<'_>, |this| { gate: this.gate.name() });

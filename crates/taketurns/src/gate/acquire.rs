//! The ways to take a turn at a [`Gate`].

use std::time::Duration;

use super::handle::Gate;
use super::ticket::Ticket;
use super::turn::Turn;
use crate::engine::{Grant, Overflow, awaited};
use crate::error::{ErrorKind, Result};
use crate::format::request::Request;
use crate::sys::{self, NEVER};
use crate::wait::Limit;

impl Gate {
    /// Waits for a turn, behind everybody who came earlier. Signals do not end the wait.
    ///
    /// # Errors
    ///
    /// - [`TooWide`](ErrorKind::TooWide), at once, for more permits than a width other than 0.
    /// - [`InvalidInput`](ErrorKind::InvalidInput) for 0 permits, or for slots at a gate over 1,024 wide.
    /// - [`Removed`](ErrorKind::Removed) if it has to wait, and the file is deleted meanwhile, has
    ///   been emptied, or has lost its name to another.
    /// - [`TooManyRequests`](ErrorKind::TooManyRequests) or [`NoSpace`](ErrorKind::NoSpace) if the
    ///   gate cannot grow.
    #[inline(always)]
    pub fn acquire(&self, request: Request) -> Result<Turn<'_>> {
        let (gate, grant) = if self.follows_name() {
            self.acquire_following(request)?
        } else {
            (self, self.engine.acquire(request)?)
        };
        Ok(Turn::new(gate, grant))
    }

    /// Takes a turn if that passes no waiter and meets no live holder.
    ///
    /// It may take a millisecond if another process is in the middle of claiming a turn.
    ///
    /// # Errors
    ///
    /// [`Busy`](ErrorKind::Busy) otherwise, leaving no trace; or as [`acquire`](Self::acquire).
    #[inline(always)]
    pub fn try_acquire(&self, request: Request) -> Result<Turn<'_>> {
        let (gate, grant) = if self.follows_name() {
            self.try_following(request)?
        } else {
            (self, self.engine.try_acquire(request)?)
        };
        Ok(Turn::new(gate, grant))
    }

    /// As [`acquire`](Self::acquire), but leaves the line after `timeout` on the monotonic clock.
    ///
    /// # Errors
    ///
    /// [`TimedOut`](ErrorKind::TimedOut), whose text names the holders; or as
    /// [`acquire`](Self::acquire).
    #[inline(always)]
    pub fn acquire_timeout(&self, request: Request, timeout: Duration) -> Result<Turn<'_>> {
        let (gate, grant) = if self.follows_name() {
            self.acquire_following_within(request, timeout)?
        } else {
            (self, self.engine.acquire_timeout(request, timeout)?)
        };
        Ok(Turn::new(gate, grant))
    }

    /// As [`acquire`](Self::acquire), in the same line, without blocking the thread.
    ///
    /// The request arrives when the future is first polled. It works under any executor; one helper
    /// thread per open file wakes all its tasks.
    ///
    /// # Cancelling
    ///
    /// Dropping the future leaves the line, even if the turn comes at that moment. No turn is lost,
    /// but the place is: to keep it across a `select!`, await a [`Ticket`] by reference.
    ///
    /// # Errors
    ///
    /// As [`acquire`](Self::acquire).
    pub async fn acquire_async(&self, request: Request) -> Result<Turn<'_>> {
        match self.try_fast_path(request) {
            Some(turn) => Ok(turn),
            None => self.join_and_await(request).await,
        }
    }

    /// Joins the line and returns at once, with a ticket to poll, wait on, await or drop.
    ///
    /// # Errors
    ///
    /// As [`acquire`](Self::acquire).
    pub fn take_a_number(&self, request: Request) -> Result<Ticket<'_>> {
        self.at_current(|gate| Ticket::take(gate, request))
    }

    /// Acquires in the form that `limit` stands for.
    #[inline(always)]
    pub(crate) fn acquire_within(&self, request: Request, limit: Limit) -> Result<Turn<'_>> {
        match limit {
            Limit::None => self.acquire(request),
            Limit::Try => self.try_acquire(request),
            Limit::Time(timeout) => self.acquire_timeout(request, timeout),
        }
    }

    /// The same without the test for following a name, which the gate of a typed lock never does.
    #[inline(always)]
    pub(crate) fn acquire_here(&self, request: Request, limit: Limit) -> Result<Turn<'_>> {
        let grant = match limit {
            Limit::None => self.engine.acquire(request)?,
            Limit::Try => self.engine.try_acquire(request)?,
            Limit::Time(timeout) => self.engine.acquire_timeout(request, timeout)?,
        };
        Ok(Turn::new(self, grant))
    }

    /// Takes a turn if that needs no waiting. `None` says nothing about the gate.
    #[inline(always)]
    pub(super) fn try_fast_path(&self, request: Request) -> Option<Turn<'_>> {
        let gate = if self.follows_name() {
            self.current_at_once().ok()?
        } else {
            self
        };
        Some(Turn::new(gate, gate.engine.try_fast_path(request)?))
    }

    /// Joins the line, waiting for a place in it if need be, and awaits the turn.
    async fn join_and_await(&self, request: Request) -> Result<Turn<'_>> {
        let mut overflow = None;
        let ticket = loop {
            match self.take_a_number(request) {
                Err(error) if self.engine.is_overflow(&error) => {}
                ticket => break ticket?,
            }
            // The line may be full of waiters that have been passed.
            match self.try_acquire(request) {
                Err(error) if error.kind() == ErrorKind::Busy => {}
                tried => return tried,
            }
            let overflow = match &mut overflow {
                Some(overflow) => overflow,
                None => overflow.insert(Overflow::new(&self.engine)?),
            };
            awaited(|sleep| overflow.step(&self.engine, sleep)).await?;
        };
        ticket.await
    }

    // These return the parts of a turn. A whole one would force the caller's into memory too, which
    // adds over half to the cost of an uncontended turn.

    #[inline(never)]
    fn acquire_following(&self, request: Request) -> Result<(&Self, Grant)> {
        self.at_current(|gate| Ok((gate, gate.engine.acquire(request)?)))
    }

    #[inline(never)]
    fn try_following(&self, request: Request) -> Result<(&Self, Grant)> {
        self.at_current(|gate| Ok((gate, gate.engine.try_acquire(request)?)))
    }

    #[inline(never)]
    fn acquire_following_within(
        &self,
        request: Request,
        timeout: Duration,
    ) -> Result<(&Self, Grant)> {
        let (deadline, mut left) = (sys::after(timeout), timeout);
        self.at_current(|gate| {
            let grant = gate.engine.acquire_timeout(request, left);
            if grant.is_err() && deadline != NEVER {
                left = Duration::from_nanos(deadline.saturating_sub(sys::now()));
            }
            Ok((gate, grant?))
        })
    }
}

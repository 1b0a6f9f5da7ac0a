//! One handle for a gate on this host or across hosts, and the calls that need no handle.

use std::ffi::OsStr;
use std::path::Path;
use std::time::Duration;

use taketurns::{ErrorKind, ObjectStatus, Request, Result, Status};

use crate::either::{Either, remote};
use crate::name::{self, Place};
use crate::options::Options;
use crate::ticket::Ticket;
use crate::turn::Turn;

/// A [`taketurns::Gate`] or a remote one. Its clones are the same handle.
///
/// At a remote gate every call that returns a `Result` may block on the network, but for
/// [`start`](Self::start) and [`start_try`](Self::start_try).
#[derive(Clone, Debug)]
pub struct Gate(Either<taketurns::Gate, remote::Gate>);

impl Options {
    /// Opens the gate `name`, wherever that is.
    pub fn open(&self, name: impl AsRef<OsStr>) -> Result<Gate> {
        let name = name.as_ref();
        Ok(Gate(match name::place(name)? {
            Place::Local => Either::Local(self.local(name)?.open(name)?),
            Place::Remote(store) => Either::Remote(remote!(self.remote(store)?.open(name)?)),
        }))
    }
}

impl Gate {
    /// The library's handle, if the gate is on this host.
    #[inline(always)]
    pub fn local(&self) -> Option<&taketurns::Gate> {
        match &self.0 {
            Either::Local(gate) => Some(gate),
            Either::Remote(_) => None,
        }
    }

    /// The library's handle, or this one back if the gate is remote.
    pub fn into_local(self) -> Result<taketurns::Gate, Self> {
        match self.0 {
            Either::Local(gate) => Ok(gate),
            Either::Remote(_) => Err(self),
        }
    }

    /// The name by which the gate was opened.
    pub fn name(&self) -> &OsStr {
        either!(&self.0, gate => gate.name())
    }

    /// The gate's file. For a remote gate, its name.
    pub fn path(&self) -> &Path {
        (self.local()).map_or(self.name().as_ref(), taketurns::Gate::path)
    }

    /// Waits for a turn, behind everybody who came earlier. Signals do not end the wait.
    #[inline]
    pub fn acquire(&self, request: Request) -> Result<Turn> {
        either!(&self.0, gate => gate.acquire(request).map(Turn::from))
    }

    /// Takes a turn if that passes no waiter and meets no live holder, or fails with `Busy`.
    #[inline]
    pub fn try_acquire(&self, request: Request) -> Result<Turn> {
        either!(&self.0, gate => gate.try_acquire(request).map(Turn::from))
    }

    /// As [`acquire`](Self::acquire), or fails with `TimedOut`.
    #[inline]
    pub fn acquire_timeout(&self, request: Request, timeout: Duration) -> Result<Turn> {
        either!(&self.0, gate => gate.acquire_timeout(request, timeout).map(Turn::from))
    }

    /// Asks for a place in the line, and returns before a remote store has answered.
    pub fn start(&self, request: Request) -> Result<Ticket> {
        match &self.0 {
            Either::Local(gate) => Ok(Ticket::local(gate.take_a_number(request)?)),
            Either::Remote(gate) => remote!(Ok(Ticket::remote(gate.start(request)?))),
        }
    }

    /// The same for a try. Either this call or the ticket fails with `Busy` if there is no turn.
    pub fn start_try(&self, request: Request) -> Result<Ticket> {
        match &self.0 {
            Either::Local(_) => self.try_acquire(request).map(Ticket::granted),
            Either::Remote(gate) => remote!(Ok(Ticket::remote(gate.start_try(request)?))),
        }
    }

    /// How many permits may be held at once.
    pub fn width(&self) -> Result<u32> {
        match &self.0 {
            Either::Local(gate) => Ok(gate.width()),
            Either::Remote(gate) => remote!(gate.width()),
        }
    }

    /// Sets the width.
    pub fn resize(&self, width: u32) -> Result<()> {
        either!(&self.0, gate => gate.resize(width))
    }

    /// Adds `change` to the width in one step, and returns the new width.
    pub fn resize_by(&self, change: i64) -> Result<u32> {
        either!(&self.0, gate => gate.resize_by(change))
    }

    /// Who holds and who waits.
    pub fn status(&self) -> Result<Status> {
        match &self.0 {
            Either::Local(gate) => Ok(gate.status()),
            Either::Remote(gate) => remote!(gate.status()),
        }
    }

    /// Set if the gate is remote: what its names have in common, however they list the servers.
    pub(crate) fn identity(&self) -> Option<String> {
        match &self.0 {
            Either::Local(_) => None,
            Either::Remote(gate) => Some(remote!(gate.identity())),
        }
    }

    /// Whether both are known to be the same remote gate. It may ask the store.
    pub(crate) fn is_same_remote(&self, other: &Self) -> bool {
        match (&self.0, &other.0) {
            (Either::Remote(one), Either::Remote(other)) => {
                remote!(one.is_same(other).unwrap_or(false))
            }
            _ => false,
        }
    }

    /// See [`taketurns::Gate::is_removed`]. Never true of a remote gate.
    pub fn is_removed(&self) -> bool {
        self.local().is_some_and(taketurns::Gate::is_removed)
    }
}

/// Who holds and who waits at the gate `name`. It creates nothing.
pub fn status(name: impl AsRef<OsStr>) -> Result<Status> {
    match name::place(name.as_ref())? {
        Place::Local => taketurns::status(name),
        Place::Remote(_) => remote!(remote::status(name)),
    }
}

/// Removes the gate `name` and its [condition](crate::Condition), or fails with `InUse`.
pub fn remove(name: impl AsRef<OsStr>) -> Result<()> {
    match name::place(name.as_ref())? {
        Place::Local => {
            let condition = name::of_condition(name.as_ref());
            let object = taketurns::status(&condition).map(|status| status.object);
            let has_condition = matches!(object, Ok(Some(ObjectStatus::Condition { .. })));
            match taketurns::remove(name) {
                Err(error) if !has_condition || error.kind() != ErrorKind::NotFound => Err(error),
                _ if has_condition => taketurns::remove(condition),
                _ => Ok(()),
            }
        }
        Place::Remote(_) => remote!(remote::remove(name)),
    }
}

/// Waits until everything that now holds or waits at the gate `name` has finished.
pub fn wait_for_current(name: impl AsRef<OsStr>, timeout: Option<Duration>) -> Result<()> {
    match name::place(name.as_ref())? {
        Place::Local => taketurns::wait_for_current(name, timeout),
        Place::Remote(_) => remote!(remote::wait_for_current(name, timeout)),
    }
}

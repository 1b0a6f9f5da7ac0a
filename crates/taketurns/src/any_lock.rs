//! One trait over all the locks, for programs that choose among them at run time.

use std::fmt;
use std::time::Duration;

use taketurns_core::{Funnel, Number, NumberDispenser, SeLock, SeMode, Shareable};

use crate::catalogue::{Futex, Sleep, TimedSleep};
use crate::data::needs_repair;
use crate::debug::debug_fields;
use crate::error::{Error, ErrorKind, Result};
use crate::format::request::Request;
use crate::wait::Limit;
use crate::{Gate, Mutex, RwLock, Semaphore, Turn};
use sealed::Enter;

/// Any lock, as `dyn Lock`. It gives turns, and no access to a typed lock's value.
///
/// | Lock | `enter` takes | `enter_shared` takes |
/// |---|---|---|
/// | [`Gate`], [`RwLock`], [`SeLock`] | an exclusive turn | a shared turn |
/// | [`Mutex`], [`NumberDispenser`] | an exclusive turn | the same |
/// | [`Semaphore`], [`Funnel`] | one permit | the same |
///
/// The catalogue's locks need a [`Futex`] for their bell, and still do not survive a killed user.
///
/// ```
/// use taketurns::{Gate, Lock, Semaphore};
///
/// # let directory = tempfile::tempdir()?;
/// # let (name, jobs) = (directory.path().join("builds"), 2);
/// let lock: Box<dyn Lock> = match jobs {
///     1 => Box::new(Gate::open(name)?),
///     _ => Box::new(Semaphore::open(name, jobs)?),
/// };
/// let turn = lock.enter()?;
/// # Ok::<(), Box<dyn std::error::Error>>(())
/// ```
pub trait Lock: Enter + Send + Sync {
    /// Waits for a turn, behind everybody who came earlier.
    ///
    /// # Errors
    ///
    /// [`ErrorKind::NeedsRepair`] at a typed lock whose value does, [`ErrorKind::TooManyRequests`]
    /// at a lock of the catalogue whose numbers are all out, and those of [`Gate::acquire`].
    fn enter(&self) -> Result<AnyTurn<'_>> {
        self.take(SeMode::Exclusive, Limit::None)
    }

    /// Takes a turn if that passes no waiter.
    ///
    /// # Errors
    ///
    /// [`ErrorKind::Busy`] if it would have to wait, and those of [`enter`](Self::enter).
    fn try_enter(&self) -> Result<AnyTurn<'_>> {
        self.take(SeMode::Exclusive, Limit::Try)
    }

    /// Waits for a turn, but after `timeout` leaves the line.
    ///
    /// # Errors
    ///
    /// [`ErrorKind::TimedOut`], and those of [`enter`](Self::enter).
    fn enter_timeout(&self, timeout: Duration) -> Result<AnyTurn<'_>> {
        self.take(SeMode::Exclusive, Limit::Time(timeout))
    }

    /// As [`enter`](Self::enter), for a shared turn if the lock has them.
    ///
    /// # Errors
    ///
    /// Those of [`enter`](Self::enter).
    fn enter_shared(&self) -> Result<AnyTurn<'_>> {
        self.take(SeMode::Shared, Limit::None)
    }

    /// As [`try_enter`](Self::try_enter), for a shared turn if the lock has them.
    ///
    /// # Errors
    ///
    /// Those of [`try_enter`](Self::try_enter).
    fn try_enter_shared(&self) -> Result<AnyTurn<'_>> {
        self.take(SeMode::Shared, Limit::Try)
    }

    /// As [`enter_timeout`](Self::enter_timeout), for a shared turn if the lock has them.
    ///
    /// # Errors
    ///
    /// Those of [`enter_timeout`](Self::enter_timeout).
    fn enter_shared_timeout(&self, timeout: Duration) -> Result<AnyTurn<'_>> {
        self.take(SeMode::Shared, Limit::Time(timeout))
    }
}

/// Out of other crates' reach, so that the trait can grow.
mod sealed {
    use super::{AnyTurn, Limit, Result, SeMode};

    pub trait Enter {
        fn take(&self, mode: SeMode, limit: Limit) -> Result<AnyTurn<'_>>;
    }
}

/// A turn at any [`Lock`], which ends when this is dropped. It may move between threads.
///
/// ```
/// use taketurns::Lock;
///
/// # let directory = tempfile::tempdir()?;
/// let lock: &dyn Lock = &taketurns::Gate::open(directory.path().join("index"))?;
/// let mut turn = lock.enter()?;
/// if turn.recovered() {
///     // Rebuild what the last holder was writing, then:
///     turn.mark_repaired()?;
/// }
/// # Ok::<(), Box<dyn std::error::Error>>(())
/// ```
#[must_use = "the turn ends when this is dropped"]
pub struct AnyTurn<'a>(HeldTurn<'a>);

enum HeldTurn<'a> {
    Gate(Turn<'a>),
    Catalogue { _turn: Box<dyn Send + Sync + 'a> },
}

impl AnyTurn<'_> {
    /// See [`Turn::recovered`]. Never true at a lock of the catalogue.
    pub fn recovered(&self) -> bool {
        matches!(&self.0, HeldTurn::Gate(turn) if turn.recovered())
    }

    /// See [`Turn::mark_repaired`]. Does nothing unless the turn is [recovered](Self::recovered).
    ///
    /// # Errors
    ///
    /// Those of [`Turn::mark_repaired`].
    pub fn mark_repaired(&mut self) -> Result<()> {
        match &mut self.0 {
            HeldTurn::Gate(turn) if turn.recovered() => turn.mark_repaired(),
            _ => Ok(()),
        }
    }
}

debug_fields!([] AnyTurn<'_>, |this| { recovered: this.recovered() });

fn request_for(mode: SeMode) -> Request {
    match mode {
        SeMode::Shared => Request::shared(),
        SeMode::Exclusive => Request::exclusive(),
    }
}

fn at_gate(gate: &Gate, request: Request, limit: Limit) -> Result<AnyTurn<'_>> {
    Ok(AnyTurn(HeldTurn::Gate(
        gate.acquire_within(request, limit)?,
    )))
}

fn at_typed_gate(gate: &Gate, request: Request, limit: Limit) -> Result<AnyTurn<'_>> {
    match at_gate(gate, request, limit)? {
        AnyTurn(HeldTurn::Gate(turn)) if turn.recovered() => Err(needs_repair(gate)),
        turn => Ok(turn),
    }
}

/// Enters a lock of the catalogue `immediately`, or by taking a `number` and then `waiting`.
fn in_catalogue<'a, Ticket, T: Send + Sync + 'a, E>(
    limit: Limit,
    immediately: impl FnOnce() -> Option<T>,
    number: impl FnOnce() -> Result<Ticket, taketurns_core::Error>,
    waiting: impl FnOnce(Ticket, TimedSleep) -> Result<T, E>,
) -> Result<AnyTurn<'a>>
where
    E: fmt::Display,
{
    let wait = |timeout| {
        let ticket = number().map_err(|error| Error::unnamed(ErrorKind::TooManyRequests, error))?;
        waiting(ticket, Sleep::at_most(timeout))
            .map_err(|error| Error::unnamed(ErrorKind::TimedOut, error))
    };
    let turn = match limit {
        Limit::None | Limit::Time(_) => wait(limit.timeout()),
        Limit::Try => immediately().ok_or_else(|| {
            let text = "the lock is busy: others hold it or wait for it; wait, or try again later";
            Error::unnamed(ErrorKind::Busy, text)
        }),
    };
    Ok(AnyTurn(HeldTurn::Catalogue {
        _turn: Box::new(turn?),
    }))
}

macro_rules! locks {
    ($([$($parameters:tt)*] $lock:ty = |$this:ident, $mode:pat_param, $limit:ident| $take:expr;)*) => {$(
        impl<$($parameters)*> Lock for $lock {}

        impl<$($parameters)*> Enter for $lock {
            fn take(&self, $mode: SeMode, $limit: Limit) -> Result<AnyTurn<'_>> {
                let $this = self;
                $take
            }
        }
    )*};
}

locks! {
    [] Gate = |gate, mode, limit| at_gate(gate, request_for(mode), limit);
    [] Semaphore = |lock, _, limit| at_gate(lock.gate(), Request::permits(1), limit);
    [T: Shareable] Mutex<T> = |lock, _, limit| {
        at_typed_gate(lock.0.gate(), Request::exclusive(), limit)
    };
    [T: Shareable] RwLock<T> = |lock, mode, limit| {
        at_typed_gate(lock.0.gate(), request_for(mode), limit)
    };
    [N: Number, const CAPACITY: usize] NumberDispenser<N, CAPACITY, Futex> = |lock, _, limit| {
        let immediately = || lock.may_proceed_immediately();
        in_catalogue(limit, immediately, || lock.take_a_number(), |ticket, sleep| ticket.wait(sleep))
    };
    [N: Number, const CAPACITY: usize] Funnel<N, CAPACITY, Futex> = |lock, _, limit| {
        let immediately = || lock.may_proceed_immediately();
        in_catalogue(limit, immediately, || lock.take_a_number(), |ticket, sleep| ticket.wait(sleep))
    };
    [N: Number, const CAPACITY: usize] SeLock<N, CAPACITY, Futex> = |lock, mode, limit| {
        let immediately = || match mode {
            SeMode::Shared => lock.may_proceed_shared_immediately(),
            SeMode::Exclusive => lock.may_proceed_exclusive_immediately(),
        };
        let number = || lock.take_a_number();
        in_catalogue(limit, immediately, number, |ticket, sleep| ticket.wait_with(mode, sleep))
    };
}

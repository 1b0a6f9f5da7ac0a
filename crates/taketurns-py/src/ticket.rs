//! One acquisition that may have to wait, in steps that any kind of waiter can drive.
//!
//! A turn that has come stays in the ticket until `finish` writes it in the ledger. So a waiter
//! that is cancelled or interrupted before then has only to call `leave`.

use std::future::Future;
use std::pin::Pin;
use std::sync::Arc;
use std::task::Poll;
use std::time::{Duration, Instant};

use pyo3::exceptions::PyValueError;
use pyo3::prelude::*;
use taketurns::{ErrorKind, Turn};

use crate::convert::{self, exception};
use crate::ledger::Kind;
use crate::user::{Outcome, User, Wanted};
use crate::wakeups::Waker;

#[pyclass(module = "taketurns._native")]
pub(crate) struct Ticket {
    place: Option<taketurns::Ticket<'static>>,
    turn: Option<Turn<'static>>,
    wanted: Wanted,
    timeout: Duration,
    /// Last, so that it outlives what keeps the gate open. Unset once the ticket has left.
    user: Option<Arc<User>>,
}

impl Ticket {
    pub(crate) fn new(user: Arc<User>, wanted: Wanted, timeout: Duration) -> Self {
        Self {
            place: None,
            turn: None,
            wanted,
            timeout,
            user: Some(user),
        }
    }

    fn user(&self) -> PyResult<Arc<User>> {
        let left = || PyValueError::new_err("this ticket has left the line");
        let user = self.user.clone().ok_or_else(left)?;
        user.check_open().map(|()| user)
    }

    fn place(&mut self, user: &User) -> taketurns::Result<&mut taketurns::Ticket<'static>> {
        let place = match self.place.take() {
            Some(place) => place,
            None => user.gate().take_a_number(self.wanted.request)?.into_owned(),
        };
        Ok(self.place.insert(place))
    }

    /// Blocks the thread, without the GIL, until the turn comes or the time is up.
    pub(crate) fn block(&mut self, py: Python<'_>) -> PyResult<()> {
        let (user, began) = (self.user()?, Instant::now());
        loop {
            let left = self.timeout.saturating_sub(began.elapsed());
            let turn = py.detach(|| self.place(&user)?.wait_interruptible(left));
            // Even with a turn: if a handler raises, the caller must be left holding nothing.
            py.check_signals()?;
            user.check_open()?;
            match turn.map_err(exception)? {
                // A handler has forked, and this is the child.
                Some(turn) if turn.is_inherited() => self.place = None,
                None if began.elapsed() < self.timeout => {}
                turn => {
                    self.turn = turn;
                    return Ok(());
                }
            }
        }
    }
}

#[pymethods]
impl Ticket {
    /// In seconds.
    #[getter]
    fn timeout(&self) -> Option<f64> {
        convert::seconds(self.timeout)
    }

    /// Enters if that needs no waiting. Nothing else may be called after that but `leave`.
    fn try_fast_path(&mut self) -> PyResult<Outcome> {
        self.user()?.try_fast_path(&mut self.wanted)
    }

    /// Joins the line if need be, and says whether the wait is over. If not, `waker` is woken when
    /// it is worth asking again.
    fn poll(&mut self, waker: &Waker) -> PyResult<bool> {
        let user = self.user()?;
        let owner = self
            .wanted
            .owner
            .as_ref()
            .filter(|_| user.kind == Kind::Reentrant);
        // Its owner has entered meanwhile, through another call.
        if owner.is_some_and(|it| {
            user.handle
                .ledger()
                .owner()
                .is_some_and(|owner| owner.is(it))
        }) {
            return Ok(true);
        }
        let place = self.place(&user).map_err(exception)?;
        if let Poll::Ready(turn) = Pin::new(place).poll(&mut waker.context()) {
            self.turn = Some(turn.map_err(exception)?);
        }
        Ok(self.turn.is_some())
    }

    /// Leaves the line, and gives the caller the turn if it has come.
    pub(crate) fn finish(&mut self) -> PyResult<Outcome> {
        let user = self.user()?;
        self.place = None;
        let turn = match self.turn.take().filter(|turn| !turn.is_inherited()) {
            Some(turn) => turn,
            None if user.kind == Kind::Reentrant && user.reenter(&mut self.wanted) => {
                return Ok(Some(Vec::new()));
            }
            // After a wait too, which may have been too short to find out that the holder is dead.
            None => match user.gate().try_acquire(self.wanted.request) {
                Err(error) if error.kind() == ErrorKind::Busy => return Ok(None),
                turn => turn.map_err(exception)?.into_owned(),
            },
        };
        user.record(turn, &mut self.wanted).map(Some)
    }

    /// Gives up the place, and any turn that `finish` has not taken.
    pub(crate) fn leave(&mut self) {
        (self.place, self.turn) = (None, None);
        self.user = None;
    }
}

//! What `turn()` returns, and what its block is given.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::time::Duration;

use pyo3::exceptions::PyValueError;
use pyo3::prelude::*;
use pyo3::types::PyTuple;
use taketurns::{Request, raw};

use crate::access::Access;
use crate::convert::{self, exception};
use crate::ledger::{Kind, Style};
use crate::owner::Owner;
use crate::ticket::Ticket;
use crate::user::{self, Outcome, User, Wanted};

/// Takes a turn for each `with` block. Any number of them may use it at once.
#[pyclass(frozen, subclass, module = "taketurns._native")]
pub(crate) struct Block {
    access: Py<Access>,
    permits: u32,
    slots: bool,
    timeout: Duration,
    /// Set for a semaphore, whose blocks differ in what they hold.
    serial: Option<u64>,
}

impl Block {
    fn wanted(&self, py: Python<'_>, style: Style) -> PyResult<(Arc<User>, Wanted)> {
        let user = self.access.get().user()?;
        if self.serial.is_none() {
            return user.wanted(py, style).map(|wanted| (user, wanted));
        }
        let request = Request::permits(self.permits);
        let wanted = Wanted {
            request: if self.slots {
                request.with_slots()
            } else {
                request
            },
            permits: self.permits,
            style,
            owner: Some(Owner::current(py)?),
            block: self.serial,
        };
        Ok((user, wanted))
    }
}

#[pymethods]
impl Block {
    #[new]
    fn new(
        access: Py<Access>,
        permits: &Bound<'_, PyAny>,
        #[pyo3(from_py_with = Bound::is_truthy)] slots: bool,
        timeout: Option<f64>,
    ) -> PyResult<Self> {
        let user = access.get().user()?;
        let semaphore = user.kind == Kind::Permit;
        let permits = convert::unsigned(permits, "permits must be from 1 to the gate's width")?;
        if !semaphore && (permits != 1 || slots) {
            return Err(PyValueError::new_err(format!(
                "gate {:?}: a lock has no permits or slots; use a Semaphore, \
                 or for a time limit write turn(timeout=...)",
                user.gate().name()
            )));
        }
        Ok(Self {
            access,
            permits,
            slots,
            timeout: convert::timeout(semaphore, true, timeout)?,
            serial: semaphore.then(user::serial),
        })
    }

    fn __enter__(&self, py: Python<'_>) -> PyResult<Turn> {
        let (user, wanted) = self.wanted(py, Style::With)?;
        let outcome = Access::enter(self.access.bind(py), user, wanted, self.timeout)?;
        self._turn(py, outcome)
    }

    #[pyo3(signature = (kind, error, traceback, /))]
    fn __exit__(
        &self,
        py: Python<'_>,
        kind: &Bound<'_, PyAny>,
        error: &Bound<'_, PyAny>,
        traceback: &Bound<'_, PyAny>,
    ) -> PyResult<()> {
        match self.serial {
            Some(serial) => self.access.get().user()?.leave_block(py, serial),
            None => Access::__exit__(self.access.bind(py), kind, error, traceback),
        }
    }

    /// The start of `async with`.
    fn _ticket(&self, py: Python<'_>) -> PyResult<Ticket> {
        let (user, wanted) = self.wanted(py, Style::Async)?;
        Ok(Ticket::new(user, wanted, self.timeout))
    }

    /// The turn that has just come, or the timeout's error.
    fn _turn(&self, py: Python<'_>, outcome: Outcome) -> PyResult<Turn> {
        let user = self.access.get().user()?;
        let timed_out = || exception(raw::timed_out(user.gate(), self.timeout));
        Ok(Turn {
            access: self.access.clone_ref(py),
            slots: outcome.ok_or_else(timed_out)?,
            recovered: user.recovered().into(),
        })
    }
}

/// What a `turn()` block holds.
#[pyclass(frozen, module = "taketurns")]
pub(crate) struct Turn {
    access: Py<Access>,
    slots: Vec<u32>,
    /// Relaxed: used under the GIL.
    recovered: AtomicBool,
}

#[pymethods]
impl Turn {
    /// With `slots=True`, one number for each permit, lowest first. No other holder has them.
    #[getter]
    fn slots<'py>(&self, py: Python<'py>) -> PyResult<Bound<'py, PyTuple>> {
        PyTuple::new(py, &self.slots)
    }

    /// Whether an exclusive holder had died or left its work unfinished when this turn began.
    #[getter]
    fn recovered(&self) -> bool {
        self.recovered.load(Relaxed)
    }

    /// At a gate on etcd, a number higher than that of any turn before. `None` at a local gate.
    #[getter]
    fn fence(&self) -> Option<u64> {
        None
    }

    /// Whether the turn's lease has run out. Only a turn on etcd has one.
    #[getter]
    fn lost(&self) -> bool {
        false
    }

    /// Say that whatever the gate guards is in order again. Needs an exclusive turn.
    fn mark_repaired(&self, py: Python<'_>) -> PyResult<()> {
        self.access.get().user()?.mark_repaired(py)?;
        self.recovered.store(false, Relaxed);
        Ok(())
    }

    fn __repr__(&self, py: Python<'_>) -> PyResult<String> {
        let recovered = if self.recovered() { "True" } else { "False" };
        Ok(format!(
            "<taketurns.Turn slots={} recovered={recovered}>",
            self.slots(py)?
        ))
    }
}

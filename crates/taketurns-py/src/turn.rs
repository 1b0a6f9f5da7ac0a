//! What `turn()` returns, and what its block is given.

use std::time::Duration;

use pyo3::exceptions::PyValueError;
use pyo3::prelude::*;
use pyo3::types::PyTuple;
use taketurns_client::{Kind, Outcome, Request, Style, TurnWatch, serial};

use crate::access::{self, Access};
use crate::convert::{self, exception};
use crate::owner;
use crate::wait::{Value, Wait};

/// Takes a turn for each `with` block. Any number of them may use it at once.
#[pyclass(frozen, subclass, module = "taketurns._native")]
pub(crate) struct Block {
    access: Py<Access>,
    timeout: Duration,
    /// Set for a semaphore, whose blocks differ in what they hold.
    scope: Option<(Request, u64)>,
}

impl Block {
    fn wait(&self, py: Python<'_>, style: Style) -> PyResult<Wait> {
        let (access, lock) = (self.access.clone_ref(py), self.access.get().lock()?);
        let mut wanted = access::wanted(py, &lock, style)?;
        if self.scope.is_some() {
            (wanted.scope, wanted.owner) = (self.scope, Some(owner::current(py)?));
        }
        let timeout = match style {
            Style::Task => self.timeout,
            _ => access::limit(py, &lock, &wanted, self.timeout)?,
        };
        let wait = lock.clone().acquire(wanted, timeout, true);
        Ok(Wait::with(wait, move |py, outcome| {
            let Outcome::Entered { slots, watch } = outcome else {
                unreachable!("a timeout is an error");
            };
            let turn = Turn {
                access,
                slots,
                watch,
                recovered: lock.recovered().map_err(exception)?,
            };
            Ok(Py::new(py, turn)?.into_any())
        }))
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
        let lock = access.get().lock()?;
        let semaphore = lock.kind() == Kind::Permit;
        let permits = convert::unsigned(permits, "permits must be from 1 to the gate's width")?;
        if !semaphore && (permits != 1 || slots) {
            let text = "a lock has no permits or slots; use a Semaphore, \
                        or for a time limit write turn(timeout=...)";
            return Err(PyValueError::new_err(access::about(&lock, text)));
        }
        let request = Request::permits(permits);
        let request = if slots { request.with_slots() } else { request };
        Ok(Self {
            access,
            timeout: convert::timeout(semaphore, true, timeout)?,
            scope: semaphore.then(|| (request, serial())),
        })
    }

    fn __enter__(&self, py: Python<'_>) -> Value {
        self.wait(py, Style::Block)?.run_now(py)
    }

    fn __aenter__(&self, py: Python<'_>) -> PyResult<Wait> {
        self.wait(py, Style::Task)
    }

    #[pyo3(signature = (*exception))]
    fn __exit__(&self, exception: &Bound<'_, PyTuple>) -> PyResult<()> {
        let (scope, error) = (self.scope.map(|(_, scope)| scope), exception.get_item(1)?);
        (self.access.get()).leave(exception.py(), 1, scope, Some(&error))
    }

    #[pyo3(signature = (*exception))]
    fn __aexit__(&self, exception: &Bound<'_, PyTuple>) -> PyResult<Wait> {
        self.__exit__(exception).map(|()| Wait::done())
    }
}

/// What a `turn()` block holds.
#[pyclass(module = "taketurns")]
pub(crate) struct Turn {
    access: Py<Access>,
    slots: Vec<u32>,
    watch: Option<TurnWatch>,
    /// Whether an exclusive holder had died or left its work unfinished when this turn began.
    #[pyo3(get)]
    recovered: bool,
}

#[pymethods]
impl Turn {
    /// With `slots=True`, one number for each permit, lowest first. No other holder has them.
    #[getter]
    fn slots<'py>(&self, py: Python<'py>) -> PyResult<Bound<'py, PyTuple>> {
        PyTuple::new(py, &self.slots)
    }

    /// At a gate on etcd, a number higher than that of any turn before. `None` at a local gate.
    #[getter]
    fn fence(&self) -> Option<u64> {
        self.watch.as_ref().map(TurnWatch::fence)
    }

    /// Whether the turn's lease has run out. Only a turn on etcd has one.
    #[getter]
    fn lost(&self) -> bool {
        self.watch.as_ref().is_some_and(TurnWatch::is_lost)
    }

    /// Say that whatever the gate guards is in order again. Needs an exclusive turn.
    fn mark_repaired(this: &Bound<'_, Self>) -> PyResult<()> {
        let access = this.borrow().access.clone_ref(this.py());
        access.get().mark_repaired(this.py())?;
        this.borrow_mut().recovered = false;
        Ok(())
    }

    fn __repr__(&self, py: Python<'_>) -> PyResult<String> {
        let (slots, fence) = (self.slots(py)?, self.fence());
        let recovered = if self.recovered { "True" } else { "False" };
        let fence = fence.map_or(String::new(), |fence| format!(" fence={fence}"));
        Ok(format!(
            "<taketurns.Turn slots={slots} recovered={recovered}{fence}>"
        ))
    }
}

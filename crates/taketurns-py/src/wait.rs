//! Drives any wait: on its thread, in a gevent or eventlet hub, or as a coroutine.
//!
//! Only the sleeping is done in Python, by `_waiting.py`. However that fails, the wait is dropped
//! here and has taken nothing. Its result goes to the caller with no bytecode in between.

use std::time::Duration;

use pyo3::exceptions::{PyException, PyGeneratorExit, PyRuntimeError, PyStopIteration};
use pyo3::prelude::*;
use pyo3::sync::PyOnceLock;
use pyo3::types::{PyBool, PyTuple, PyWeakrefProxy};
use pyo3::{PyTraverseError, PyVisit};
use taketurns_client::{self as client, Ended, Outcome};

use crate::convert::exception;
use crate::owner::has_greenlets;
use crate::wakeups::Wakeups;

/// A wait that must go on after an exception gives up after this many in a row, which must be the
/// scheduler's own and no signal handler's.
const MOST_FAILURES: u32 = 100;

static WAITING: PyOnceLock<Py<PyAny>> = PyOnceLock::new();

/// `_waiting.py` calls this with itself.
#[pyfunction]
pub(crate) fn wait_with(module: Bound<'_, PyAny>) {
    let _ = WAITING.set(module.py(), module.unbind());
}

/// The function `name` of `_waiting.py`.
pub(crate) fn function<'py>(py: Python<'py>, name: &str) -> PyResult<Bound<'py, PyAny>> {
    let unset = || PyRuntimeError::new_err("import taketurns, not its native part alone");
    WAITING.get(py).ok_or_else(unset)?.bind(py).getattr(name)
}

/// The gevent or eventlet hub to which a blocking call must yield.
pub(crate) fn hub(py: Python<'_>) -> PyResult<Option<Bound<'_, PyAny>>> {
    let hub = has_greenlets(py)?.then(|| function(py, "green_scheduler")?.call0());
    Ok(hub.transpose()?.filter(|hub| !hub.is_none()))
}

pub(crate) type Value = PyResult<Py<PyAny>>;
type Convert = Box<dyn FnOnce(Python<'_>, Outcome) -> Value + Send + Sync>;

/// A wait that has not begun. Call `run`, or await it.
#[pyclass(weakref, module = "taketurns._native")]
pub(crate) struct Wait {
    /// Unset once it has ended.
    pending: Option<(client::Wait, Convert)>,
    /// The coroutine in which it sleeps.
    sleep: Option<Py<PyAny>>,
    /// An exception that is put off until the wait is over.
    interruption: Option<PyErr>,
    failures: u32,
}

impl Wait {
    /// One whose result is `convert` of its outcome.
    pub(crate) fn with(
        wait: client::Wait,
        convert: impl FnOnce(Python<'_>, Outcome) -> Value + Send + Sync + 'static,
    ) -> Self {
        Self {
            pending: Some((wait, Box::new(convert))),
            sleep: None,
            interruption: None,
            failures: 0,
        }
    }

    /// One whose result is false at the timeout, and otherwise true.
    pub(crate) fn new(wait: client::Wait) -> Self {
        Self::with(wait, |py, outcome| {
            let has_come = !matches!(outcome, Outcome::TimedOut);
            Ok(PyBool::new(py, has_come).to_owned().into_any().unbind())
        })
    }

    /// What `__aexit__` returns, having done its work.
    pub(crate) fn done() -> Self {
        Self::with(ended(Outcome::Done), |py, _| Ok(py.None()))
    }

    /// As `run`.
    pub(crate) fn run_now(self, py: Python<'_>) -> Value {
        Self::run(&Bound::new(py, self)?)
    }

    /// Takes a step. If that fails, the wait has ended.
    fn step(
        &mut self,
        step: impl FnOnce(&mut client::Wait) -> client::Result<bool>,
    ) -> PyResult<bool> {
        let (wait, _) = self.pending.as_mut().ok_or_else(used_up)?;
        step(wait).map_err(|error| {
            self.pending = None;
            exception(error)
        })
    }

    /// Raises `error` and ends the wait, unless that must go on. Then it is raised at the end.
    fn interrupt(this: &Bound<'_, Self>, error: PyErr) -> PyResult<()> {
        let (py, mut this) = (this.py(), this.borrow_mut());
        this.failures += u32::from(error.is_instance_of::<PyException>(py));
        let may_go_on =
            this.failures < MOST_FAILURES && !error.is_instance_of::<PyGeneratorExit>(py);
        if may_go_on && (this.pending.as_mut()).is_some_and(|(wait, _)| wait.interrupt()) {
            this.interruption = Some(error);
            return Ok(());
        }
        this.pending = None;
        Err(error)
    }

    /// Says whether the wait is over.
    fn sleep_once(this: &Bound<'_, Self>) -> PyResult<bool> {
        let py = this.py();
        if let Some(hub) = hub(py)? {
            return function(py, "sleep_in_hub")?
                .call1((this, hub))
                .map(|_| true);
        }
        let is_over = this.borrow_mut().step(client::Wait::block);
        this.borrow_mut().failures = 0;
        // Even if it is over: a handler that raises must leave the caller with nothing.
        py.check_signals().and(is_over)
    }

    fn finish(this: &Bound<'_, Self>) -> Value {
        let (wait, convert) = this.borrow_mut().pending.take().ok_or_else(used_up)?;
        let outcome = wait.finish().map_err(exception);
        let interruption = this.borrow_mut().interruption.take();
        interruption.map_or_else(|| convert(this.py(), outcome?), Err)
    }

    /// Goes on as a coroutine, with what its sleep has just yielded or raised.
    fn resume(this: &Bound<'_, Self>, mut yielded: Value) -> Value {
        let py = this.py();
        loop {
            match yielded {
                Ok(awaited) => {
                    this.borrow_mut().failures = 0;
                    return Ok(awaited);
                }
                Err(error) if error.is_instance_of::<PyStopIteration>(py) => {
                    return Self::stop(this);
                }
                Err(error) => Self::interrupt(this, error)?,
            }
            yielded = Self::begin_sleep(this);
        }
    }

    /// Returns from the coroutine.
    fn stop(this: &Bound<'_, Self>) -> Value {
        match Self::finish(this) {
            Ok(result) => Err(PyStopIteration::new_err((result,))),
            Err(error) if error.is_instance_of::<PyStopIteration>(this.py()) => {
                Err(PyRuntimeError::new_err("coroutine raised StopIteration"))
            }
            failure => failure,
        }
    }

    fn begin_sleep(this: &Bound<'_, Self>) -> Value {
        let (py, must_end) = (this.py(), this.borrow().interruption.is_some());
        // Weak, so that the wait ends as soon as its caller lets go of it.
        let sleep = function(py, "sleep_in_task")?.call1((PyWeakrefProxy::new(this)?, must_end))?;
        let _earlier = this.borrow_mut().sleep.replace(sleep.clone().unbind());
        Ok(sleep.call_method1("send", (py.None(),))?.unbind())
    }

    fn sleep<'py>(this: &Bound<'py, Self>) -> Option<Bound<'py, PyAny>> {
        Some(this.borrow().sleep.as_ref()?.bind(this.py()).clone())
    }
}

pub(crate) fn ended(outcome: Outcome) -> client::Wait {
    client::Wait::new(Ended(outcome), Duration::ZERO)
}

fn used_up() -> PyErr {
    PyRuntimeError::new_err("this wait has ended; make the call again")
}

#[pymethods]
impl Wait {
    /// Waits in a blocking call. Other threads and greenlets run meanwhile, as do signal handlers.
    fn run(this: &Bound<'_, Self>) -> Value {
        let mut is_over = this.borrow_mut().step(client::Wait::start)?;
        while !is_over {
            match Self::sleep_once(this) {
                Ok(over) => is_over = over,
                Err(error) => Self::interrupt(this, error)?,
            }
        }
        Self::finish(this)
    }

    /// Whether it is over. If not, `wakeups` reports `key` when it is worth asking again.
    fn poll(&mut self, wakeups: &Wakeups, key: u64) -> PyResult<bool> {
        self.step(|wait| wait.poll(&wakeups.0.waker(key)))
    }

    /// After how many seconds it must be polled in any case.
    fn time_left(&self) -> Option<f64> {
        let left = self.pending.as_ref()?.0.time_left();
        (left != Duration::MAX).then_some(left.as_secs_f64())
    }

    fn __await__(this: Py<Self>) -> Py<Self> {
        this
    }

    fn __iter__(this: Py<Self>) -> Py<Self> {
        this
    }

    fn __next__(this: &Bound<'_, Self>) -> Value {
        Self::send(this, this.py().None())
    }

    fn send(this: &Bound<'_, Self>, value: Py<PyAny>) -> Value {
        let yielded = match Self::sleep(this) {
            Some(sleep) => sleep.call_method1("send", (value,)).map(Bound::unbind),
            None if this.borrow_mut().step(client::Wait::start)? => return Self::stop(this),
            None => Self::begin_sleep(this),
        };
        Self::resume(this, yielded)
    }

    #[pyo3(signature = (error, /, *rest))]
    fn throw(this: &Bound<'_, Self>, error: Bound<'_, PyAny>, rest: &Bound<'_, PyTuple>) -> Value {
        let value = rest.iter().next().filter(|value| !value.is_none());
        let error = value.unwrap_or(error);
        let yielded = match Self::sleep(this) {
            Some(sleep) => sleep.call_method1("throw", (error,)).map(Bound::unbind),
            None => Err(PyErr::from_value(error)),
        };
        Self::resume(this, yielded)
    }

    fn close(this: &Bound<'_, Self>) -> PyResult<()> {
        this.borrow_mut().pending = None;
        Self::sleep(this).map_or(Ok(()), |sleep| sleep.call_method0("close").map(drop))
    }

    fn __traverse__(&self, visit: PyVisit<'_>) -> Result<(), PyTraverseError> {
        visit.call(&self.sleep)
    }

    fn __clear__(&mut self) {
        self.sleep = None;
    }
}

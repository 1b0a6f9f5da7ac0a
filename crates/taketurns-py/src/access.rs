//! The base class of every lock and semaphore in the package.
//!
//! `with` is native from end to end, so that a signal handler cannot raise between taking a turn
//! and the start of the block, or between its end and the release.

use std::ffi::{CString, OsString};
use std::sync::{Arc, Mutex};
use std::time::Duration;

use pyo3::exceptions::{PyException, PyGeneratorExit, PyRuntimeError, PyRuntimeWarning};
use pyo3::intern;
use pyo3::prelude::*;
use pyo3::types::{PyBool, PyDict, PyFloat, PyInt, PyTuple};
use taketurns::Mode;

use crate::convert::{self, exception};
use crate::ledger::{self, Exit, Kind, Style};
use crate::registry::{self, Handle};
use crate::settings::Settings;
use crate::ticket::Ticket;
use crate::user::{self, Outcome, User, Wanted};
use crate::{blocking, lock};

/// Takes and ends turns of one kind at one gate.
#[pyclass(frozen, subclass, module = "taketurns._native")]
pub(crate) struct Access {
    /// Unset before `_open` and after `close`.
    user: Mutex<Option<Arc<User>>>,
}

impl Access {
    #[inline]
    pub(crate) fn user(&self) -> PyResult<Arc<User>> {
        lock(&self.user).clone().ok_or_else(user::closed)
    }

    /// Runs `attempt`, which must keep invariant 1, without the cost of counting a reference.
    #[inline(always)]
    fn quickly(&self, attempt: impl FnOnce(&User) -> bool) -> bool {
        lock(&self.user).as_deref().is_some_and(attempt)
    }

    fn attach(&self, handle: Arc<Handle>, kind: Kind) -> PyResult<()> {
        if self.user().is_ok() {
            return Err(PyRuntimeError::new_err("this object is open already"));
        }
        *lock(&self.user) = Some(Arc::new(User::new(handle, kind)));
        Ok(())
    }

    /// Every blocking acquisition.
    #[inline]
    pub(crate) fn enter(
        this: &Bound<'_, Self>,
        user: Arc<User>,
        mut wanted: Wanted,
        timeout: Duration,
    ) -> PyResult<Outcome> {
        match user.try_fast_path(&mut wanted)? {
            None => blocking::acquire(this, user, wanted, timeout),
            entered => Ok(entered),
        }
    }

    /// The end of a block that `error` has left.
    #[cold]
    fn exit_with(this: &Bound<'_, Self>, error: &Bound<'_, PyAny>) -> PyResult<()> {
        let py = this.py();
        let unfinished = match error.is_instance_of::<PyException>() {
            true => Ok(false),
            false => (this.call_method1(intern!(py, "_is_unfinished"), (error,)))
                .and_then(|it| it.is_truthy()),
        };
        let exit = Exit {
            of_block: true,
            // It fails if a second signal comes.
            unfinished: *unfinished.as_ref().unwrap_or(&true),
            for_owner: error.is_instance_of::<PyGeneratorExit>(),
        };
        this.get().user()?.leave(py, 1, exit)?;
        unfinished.map(drop)
    }
}

/// The first argument of `acquire`.
enum Blocking {
    Flag(bool),
    /// Any number but 0 and 1, which was probably meant as something else.
    Number(String),
}

impl<'py> FromPyObject<'_, 'py> for Blocking {
    type Error = PyErr;

    fn extract(value: Borrowed<'_, 'py, PyAny>) -> PyResult<Self> {
        let is_number = !value.is_instance_of::<PyBool>()
            && (value.is_instance_of::<PyInt>() || value.is_instance_of::<PyFloat>());
        match value.is_truthy()? {
            true if is_number && value.ne(1)? => Ok(Self::Number(value.to_string())),
            flag => Ok(Self::Flag(flag)),
        }
    }
}

#[cold]
fn warn_of_number(py: Python<'_>, kind: Kind, number: &str) -> PyResult<()> {
    let effect = match kind {
        Kind::Permit => {
            format!("takes one permit; for more write `with turn(permits={number}):`, and")
        }
        _ => "waits without limit;".into(),
    };
    let text = format!(
        "the first argument of acquire() is `blocking`, so acquire({number}) {effect} \
         for a time limit write acquire(timeout={number})"
    );
    PyErr::warn(
        py,
        &py.get_type::<PyRuntimeWarning>(),
        &CString::new(text)?,
        1,
    )
}

#[pymethods]
impl Access {
    /// The arguments are for the `__init__` of a subclass.
    #[new]
    #[pyo3(signature = (*_args, **_kwargs), text_signature = "(*args, **kwargs)")]
    fn new(_args: &Bound<'_, PyTuple>, _kwargs: Option<&Bound<'_, PyDict>>) -> Self {
        let user = Mutex::default();
        Self { user }
    }

    /// Opens the gate `name`.
    fn _open(
        &self,
        py: Python<'_>,
        kind: Kind,
        name: OsString,
        settings: Settings,
    ) -> PyResult<()> {
        if settings.create && registry::is_private(&name) {
            registry::sweep();
        }
        self.attach(Handle::open(py, &name, settings)?, kind)
    }

    /// Opens the gate that `other` has open.
    fn _join(&self, kind: Kind, other: &Self) -> PyResult<()> {
        self.attach(Arc::clone(&other.user()?.handle), kind)
    }

    /// Wait for a turn, behind everybody who came earlier, and say whether it came.
    ///
    /// Without `blocking` this is a try, which passes no waiter. `timeout` is in seconds. Other
    /// threads and greenlets run meanwhile, and an exception from a signal handler leaves the line.
    #[pyo3(
        signature = (blocking = Blocking::Flag(true), timeout = None),
        text_signature = "($self, blocking=True, timeout=None)"
    )]
    fn acquire(this: &Bound<'_, Self>, blocking: Blocking, timeout: Option<f64>) -> PyResult<bool> {
        let (py, user) = (this.py(), this.get().user()?);
        let blocking = match blocking {
            Blocking::Flag(flag) => flag,
            Blocking::Number(number) => warn_of_number(py, user.kind, &number).map(|()| true)?,
        };
        let timeout = convert::timeout(user.kind == Kind::Permit, blocking, timeout)?;
        let wanted = user.wanted(py, Style::Acquire)?;
        Ok(Self::enter(this, user, wanted, timeout)?.is_some())
    }

    fn __enter__(this: &Bound<'_, Self>) -> PyResult<bool> {
        if this.get().quickly(User::try_enter_block) {
            return Ok(true);
        }
        let user = this.get().user()?;
        let wanted = user.wanted(this.py(), Style::With)?;
        Ok(Self::enter(this, user, wanted, Duration::MAX)?.is_some())
    }

    /// The start of an awaited acquisition. A reentrant turn will belong to this caller.
    fn _ticket(&self, py: Python<'_>, timeout: Option<f64>) -> PyResult<Ticket> {
        let user = self.user()?;
        let timeout = convert::timeout(user.kind == Kind::Permit, true, timeout)?;
        let wanted = user.wanted(py, Style::Async)?;
        Ok(Ticket::new(user, wanted, timeout))
    }

    /// End a turn that this process holds.
    fn release(&self, py: Python<'_>) -> PyResult<()> {
        self._release(py, 1)
    }

    /// Give back `n` permits, or raise and give back none.
    #[pyo3(signature = (n = 1))]
    fn _release(
        &self,
        py: Python<'_>,
        #[pyo3(from_py_with = convert::count)] n: usize,
    ) -> PyResult<()> {
        self.user()?.leave(py, n, Exit::default())
    }

    #[pyo3(signature = (_kind, error, _traceback, /))]
    pub(crate) fn __exit__(
        this: &Bound<'_, Self>,
        _kind: &Bound<'_, PyAny>,
        error: &Bound<'_, PyAny>,
        _traceback: &Bound<'_, PyAny>,
    ) -> PyResult<()> {
        if !error.is_none() {
            return Self::exit_with(this, error);
        }
        if this.get().quickly(User::try_leave_block) {
            return Ok(());
        }
        let exit = Exit {
            of_block: true,
            ..Exit::default()
        };
        this.get().user()?.leave(this.py(), 1, exit)
    }

    /// How often the caller has entered a reentrant object and not left.
    fn _depth(&self, py: Python<'_>) -> PyResult<usize> {
        self.user()?.depth(py)
    }

    /// Whether live holders, in any process, leave no space for another turn like this object's.
    fn locked(&self) -> PyResult<bool> {
        let user = self.user()?;
        let status = user.gate().status();
        let held: Vec<Mode> = status.holders.iter().map(|it| it.mode).collect();
        Ok(ledger::excludes(&held, user.kind.mode(1), status.width))
    }

    /// Whether an exclusive holder has died or left its work unfinished since mark_repaired().
    #[getter]
    fn recovered(&self) -> PyResult<bool> {
        Ok(self.user()?.recovered())
    }

    /// Say that whatever the gate guards is in order again. Needs an exclusive turn.
    fn mark_repaired(&self, py: Python<'_>) -> PyResult<()> {
        self.user()?.mark_repaired(py)
    }

    /// Who holds and who waits, with the keys of `taketurns status --json`. Never blocks.
    fn status<'py>(&self, py: Python<'py>) -> PyResult<Bound<'py, PyDict>> {
        convert::status(py, &self.user()?.gate().status())
    }

    fn _resize(&self, width: &Bound<'_, PyAny>) -> PyResult<()> {
        let width = convert::width(width)?;
        self.user()?.gate().resize(width).map_err(exception)
    }

    /// The gate's file.
    #[getter]
    fn path(&self) -> PyResult<OsString> {
        Ok(self.user()?.gate().path().into())
    }

    /// Let go of the gate now, instead of when the object is collected.
    ///
    /// Turns taken through this object and still held are abandoned: they end, and an exclusive
    /// one leaves the gate recovered. Later calls, and waits under way, raise ValueError.
    fn close(&self) {
        let user = lock(&self.user).take();
        user.inspect(|user| user.close());
    }
}

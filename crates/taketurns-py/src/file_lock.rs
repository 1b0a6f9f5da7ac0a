//! The base classes of `taketurns.filelock`, whose methods change who holds a lock file.

use std::io::{self, ErrorKind};
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::time::Duration;

use pyo3::exceptions::{PyOSError, PyRuntimeError, PyValueError};
use pyo3::intern;
use pyo3::prelude::*;
use pyo3::types::{PyDict, PyTuple};
use taketurns_client::file_lock::{self, Caller, FileLock, Wanted};
use taketurns_client::{Outcome, Task};

use crate::wait::{Value, Wait};

type Any<'py> = Bound<'py, PyAny>;
type Arguments<'py> = Bound<'py, PyTuple>;
type Keywords<'py> = Bound<'py, PyDict>;

/// A weak reference to a thread, a greenlet or a task. Python has only one for each object.
struct Reference(Py<PyAny>);

impl Task for Reference {
    fn id(&self) -> usize {
        self.0.as_ptr().addr()
    }

    fn has_ended(&self) -> bool {
        Python::attach(|py| self.0.call0(py).is_ok_and(|target| target.is_none(py)))
    }
}

fn caller(reference: Py<PyAny>) -> Caller {
    Arc::new(Reference(reference))
}

/// Has the holds of a lock object. `filelock/_base.py` has the methods that it calls.
#[pyclass(frozen, subclass, module = "taketurns._native")]
pub(crate) struct FileHolder(FileLock);

#[pymethods]
impl FileHolder {
    #[new]
    #[pyo3(signature = (*_args, **_kwargs), text_signature = "(*args, **kwargs)")]
    fn new(_args: &Arguments, _kwargs: Option<&Keywords>) -> Self {
        Self(FileLock::default())
    }

    /// `check` is called before each sleep. The result is that of `conclude(is_locked, descriptor)`,
    /// and if that raises, nothing is held. There is no descriptor if it was locked already.
    fn _request_hold(
        &self,
        callers: (Option<Py<PyAny>>, Py<PyAny>),
        file: (PathBuf, Option<u32>, bool, Option<String>),
        limits: (f64, f64),
        check: Py<PyAny>,
        conclude: Py<PyAny>,
    ) -> Wait {
        let ((thread, taker), (path, mode, may_write, label)) = (callers, file);
        let span = |seconds| Duration::try_from_secs_f64(seconds).unwrap_or(Duration::MAX);
        let wanted = Wanted {
            path: path.clone(),
            mode,
            may_write,
            label,
            timeout: span(limits.0),
            check: Box::new(move || Python::attach(|py| Ok(check.call0(py).map(drop)?))),
            check_interval: span(limits.1),
        };
        let wait = self.0.request(thread.map(caller), caller(taker), wanted);
        Wait::with(wait, move |py, outcome| {
            let Outcome::File(entry) = outcome else {
                return conclude.call1(py, (false, py.None()));
            };
            let entry = entry.map_err(|error| exception(error, &path))?;
            let result = conclude.call1(py, (true, entry.descriptor()))?;
            let text = "the lock was released, or the process forked, while an acquire of it is \
                        still running; `on_acquired` must leave it held";
            (entry.keep().then_some(result)).ok_or_else(|| PyRuntimeError::new_err(text))
        })
    }

    fn _hold_depth(&self, thread: Option<Py<PyAny>>) -> usize {
        self.0.depth(thread.map(caller).as_ref())
    }

    /// Wait in line for the lock. Options left out are the object's.
    ///
    /// Raises `Timeout` when the time is up or `cancel_check` returns true, and `RuntimeError`
    /// rather than wait without limit for another object that this thread holds.
    #[pyo3(
        signature = (*args, **kwargs),
        text_signature = "($self, timeout=None, poll_interval=None, *, poll_intervall=None, \
                          blocking=None, cancel_check=None)"
    )]
    fn acquire(this: &Bound<'_, Self>, args: &Arguments, kwargs: Option<&Keywords>) -> Value {
        let wait = this.call_method(intern!(this.py(), "_begin_acquire"), args, kwargs)?;
        Ok(wait.call_method0(intern!(this.py(), "run"))?.unbind())
    }

    /// Undo one `acquire`, or with `force` all. Does nothing if the lock is not held.
    #[pyo3(signature = (force = None), text_signature = "($self, force=False)")]
    fn release(this: &Bound<'_, Self>, force: Option<&Any>) -> PyResult<()> {
        let (py, mut interruption) = (this.py(), None);
        // A signal handler may raise in this Python code, and must not prevent the release.
        let ask = |_| {
            let callers = this.call_method0(intern!(py, "_callers"));
            callers.map_err(|error| interruption = Some(error)).ok()
        };
        if let Some(callers) = (0..100).find_map(ask) {
            let (thread, taker): (Option<Py<PyAny>>, _) = callers.extract()?;
            let force = force.map_or(Ok(false), |force| force.is_truthy())?;
            if (this.get().0).release(thread.map(caller).as_ref(), &caller(taker), force) {
                this.call_method0(intern!(py, "_log_release"))?;
            }
        }
        interruption.map_or(Ok(()), Err)
    }

    fn __enter__<'py>(this: Bound<'py, Self>) -> PyResult<Bound<'py, Self>> {
        this.call_method0(intern!(this.py(), "acquire"))?;
        Ok(this)
    }

    #[pyo3(signature = (*_error))]
    fn __exit__(this: &Bound<'_, Self>, _error: &Arguments) -> PyResult<()> {
        this.call_method0(intern!(this.py(), "release")).map(drop)
    }

    /// `__aexit__`. It leaves out the coroutine `release`, unless a subclass has its own.
    #[pyo3(signature = (*_error))]
    fn _exit_async(this: &Bound<'_, Self>, _error: &Arguments) -> Value {
        let function = this.getattr("release")?.getattr_opt("__func__")?;
        let own = this.get_type().getattr("_own_release")?;
        if !function.is_some_and(|function| function.is(own)) {
            return Ok(this.call_method0("_await_release")?.unbind());
        }
        Self::release(this, None)?;
        Ok(Py::new(this.py(), Wait::done())?.into_any())
    }

    /// Subclasses call this from their own.
    fn __del__(&self) {
        self.0.release_all();
    }

    #[staticmethod]
    fn _after_fork() -> io::Result<()> {
        file_lock::after_fork()
    }

    #[staticmethod]
    fn _at_exit() {
        file_lock::before_exit();
    }
}

/// The end of a block that releases its attribute `lock`.
#[pyclass(frozen, subclass, module = "taketurns._native")]
pub(crate) struct FileBlock;

#[pymethods]
impl FileBlock {
    #[new]
    #[pyo3(signature = (*_args, **_kwargs), text_signature = "(*args, **kwargs)")]
    fn new(_args: &Arguments, _kwargs: Option<&Keywords>) -> Self {
        Self
    }

    #[pyo3(signature = (*_error))]
    fn _exit(this: &Bound<'_, Self>, _error: &Arguments) -> PyResult<()> {
        let lock = this.getattr(intern!(this.py(), "lock"))?;
        lock.call_method0(intern!(this.py(), "release")).map(drop)
    }

    #[pyo3(signature = (*_error))]
    fn _exit_async(this: &Bound<'_, Self>, _error: &Arguments) -> Value {
        Ok(this.getattr("lock")?.call_method0("_exit_async")?.unbind())
    }
}

/// An error of the system has `errno`, `strerror` and `filename`, as from `os.open`.
fn exception(error: io::Error, path: &Path) -> PyErr {
    if error.get_ref().is_some_and(|cause| cause.is::<PyErr>()) {
        return error.into();
    }
    let text = error.to_string();
    let code = match (error.raw_os_error(), error.kind()) {
        (Some(code), _) => code,
        (None, ErrorKind::PermissionDenied) => rustix::io::Errno::ACCESS.raw_os_error(),
        (None, ErrorKind::Deadlock) => return PyRuntimeError::new_err(text),
        (None, ErrorKind::InvalidInput) => return PyValueError::new_err(text),
        _ => return error.into(),
    };
    let text = text.replace(&format!(" (os error {code})"), "");
    PyOSError::new_err((code, text, path.as_os_str().to_owned()))
}

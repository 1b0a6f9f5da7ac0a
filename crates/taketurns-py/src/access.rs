//! The base class of every lock and semaphore in the package.

use std::ffi::{CString, OsString};
use std::sync::{Arc, Mutex};
use std::time::Duration;

use pyo3::exceptions::{
    PyException, PyGeneratorExit, PyRuntimeError, PyRuntimeWarning, PyValueError,
};
use pyo3::prelude::*;
use pyo3::types::{PyBool, PyDict, PyFloat, PyInt, PyTuple};
use taketurns_client::{self as client, Exit, Kind, Lock, Owner, Style, Wanted};

use crate::convert::{self, exception};
use crate::owner::{self, child_greenlet, has_greenlets};
use crate::wait::{self, Wait};

/// Takes and ends turns of one kind at one gate.
#[pyclass(frozen, subclass, module = "taketurns._native")]
pub(crate) struct Access(
    /// Unset before `_open` and after `close`.
    Mutex<Option<Arc<Lock>>>,
);

/// The caller, if `lock` needs to know it. May run Python code.
pub(crate) fn caller(py: Python<'_>, lock: &Lock) -> PyResult<Option<Owner>> {
    lock.has_owners().then(|| owner::current(py)).transpose()
}

/// The usual turn of `lock`, for the caller.
pub(crate) fn wanted(py: Python<'_>, lock: &Lock, style: Style) -> PyResult<Wanted> {
    let (owner, scope) = (caller(py, lock)?, None);
    Ok(Wanted {
        style,
        owner,
        scope,
    })
}

/// A message about the gate of `lock`.
pub(crate) fn about(lock: &Lock, text: &str) -> String {
    format!("gate {:?}: {text}", lock.gate().name())
}

/// How long a blocking call may wait. Not at all if only the thread that it stops can let it in.
pub(crate) fn limit(
    py: Python<'_>,
    lock: &Lock,
    wanted: &Wanted,
    timeout: Duration,
) -> PyResult<Duration> {
    let is_blocked_by = |style| lock.is_blocked_by_thread(wanted, style);
    if timeout.is_zero() || !is_blocked_by(Style::Call) {
        return Ok(timeout);
    }
    let in_loop = !wait::function(py, "running_loop")?.call0()?.is_none();
    let is_stuck = if wait::hub(py)?.is_some() {
        // The other greenlets go on, but not the other tasks of this loop.
        in_loop && is_blocked_by(Style::Task)
    } else if is_blocked_by(Style::Block) {
        in_loop || has_greenlets(py)?
    } else {
        // A turn taken by `acquire()` may have been left for another thread to release.
        (in_loop || child_greenlet(py)?.is_some())
            && py.import("sys")?.call_method0("_current_frames")?.len()? == 1
    };
    if is_stuck && timeout == Duration::MAX {
        let text = "this blocking call would deadlock, because it stops the thread on which the \
                    holder has to run; in a task use `async with` or `await acquire_async()`, and \
                    to enter twice use an RLock";
        return Err(PyRuntimeError::new_err(about(lock, text)));
    }
    // Waiting would stop the loop, and end the same way.
    let is_futile = is_stuck && in_loop;
    Ok(if is_futile { Duration::ZERO } else { timeout })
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
    let category = py.get_type::<PyRuntimeWarning>();
    PyErr::warn(py, &category, &CString::new(text)?, 1)
}

#[cold]
fn not_held(lock: &Lock) -> PyErr {
    match lock.kind() {
        Kind::Permit => PyValueError::new_err(about(
            lock,
            "Semaphore released too many times; a process gives back only the permits that it \
             holds, and those of turn() only at the end of its block; use resize() to add some",
        )),
        Kind::Reentrant => PyRuntimeError::new_err(about(
            lock,
            "cannot release un-acquired lock; only the thread, task or greenlet that holds it can",
        )),
        Kind::Exclusive | Kind::Shared => PyRuntimeError::new_err(about(
            lock,
            "release unlocked lock; only the process that holds it can release it, once",
        )),
    }
}

impl Access {
    #[inline]
    pub(crate) fn lock(&self) -> PyResult<Arc<Lock>> {
        let lock = client::lock(&self.0).clone();
        lock.ok_or_else(|| exception(client::closed()))
    }

    /// Runs `attempt`, which must not block, without the cost of counting a reference.
    #[inline(always)]
    fn quickly(&self, attempt: impl FnOnce(&Lock) -> bool) -> bool {
        client::lock(&self.0).as_deref().is_some_and(attempt)
    }

    fn attach(&self, lock: Lock) -> PyResult<()> {
        if self.lock().is_ok() {
            return Err(PyRuntimeError::new_err("this object is open already"));
        }
        *client::lock(&self.0) = Some(Arc::new(lock));
        Ok(())
    }

    /// Takes the usual turn in a blocking call.
    fn enter(py: Python<'_>, lock: Arc<Lock>, style: Style, timeout: Duration) -> PyResult<bool> {
        let mut wanted = wanted(py, &lock, style)?;
        if lock.try_enter(&mut wanted).map_err(exception)?.is_some() {
            return Ok(true);
        }
        let timeout = limit(py, &lock, &wanted, timeout)?;
        let wait = lock.acquire(wanted, timeout, false);
        Wait::new(wait).run_now(py)?.is_truthy(py)
    }

    /// Ends `count` turns, or those of the block that `error` or `None` has left.
    ///
    /// A signal handler may raise in the Python code that this runs. The turn ends all the same,
    /// since the caller has no second chance to release it.
    pub(crate) fn leave(
        &self,
        py: Python<'_>,
        count: usize,
        scope: Option<u64>,
        error: Option<&Bound<'_, PyAny>>,
    ) -> PyResult<()> {
        let (lock, mut interruption) = (self.lock()?, None);
        let (of_block, error) = (error.is_some(), error.filter(|error| !error.is_none()));
        let needs_caller = lock.has_owners() || scope.is_some();
        let caller = (0..3).take_while(|_| needs_caller).find_map(|_| {
            owner::current(py)
                .map_err(|failure| interruption = Some(failure))
                .ok()
        });
        let unfinished = error.is_some_and(|error| {
            let ask = || {
                wait::function(py, "is_unfinished")?
                    .call1((error,))?
                    .is_truthy()
            };
            !error.is_instance_of::<PyException>()
                && ask().map_err(|failure| interruption = Some(failure)) != Ok(false)
        });
        let is_closing = error.is_some_and(|error| error.is_instance_of::<PyGeneratorExit>());
        let exit = Exit {
            caller: caller.as_ref(),
            scope,
            of_block,
            unfinished,
            for_owner: is_closing || (of_block && caller.is_none()),
        };
        match (lock.leave(count, exit), interruption) {
            (_, Some(interruption)) => Err(interruption),
            (Ok(false), _) => Err(not_held(&lock)),
            // A loss must not hide the exception that is on its way out.
            (Err(loss), _) if error.is_none() => Err(exception(loss)),
            _ => Ok(()),
        }
    }
}

#[pymethods]
impl Access {
    /// The arguments are for the `__init__` of a subclass.
    #[new]
    #[pyo3(signature = (*_args, **_kwargs), text_signature = "(*args, **kwargs)")]
    fn new(_args: &Bound<'_, PyTuple>, _kwargs: Option<&Bound<'_, PyDict>>) -> Self {
        Self(Mutex::default())
    }

    /// Opens the gate `name`, or a private one, and returns its name.
    fn _open(
        &self,
        kind: &str,
        name: Option<OsString>,
        keywords: &Bound<'_, PyDict>,
    ) -> PyResult<OsString> {
        let kind = match kind {
            "reentrant" => Kind::Reentrant,
            "permit" => Kind::Permit,
            "shared" => Kind::Shared,
            _ => Kind::Exclusive,
        };
        let lock = convert::options(keywords)?.open_lock(name.as_deref(), kind);
        let lock = lock.map_err(exception)?;
        let name = lock.gate().name().to_owned();
        self.attach(lock).map(|()| name)
    }

    /// Opens the shared side of `writer`.
    fn _open_reader(&self, writer: &Self) -> PyResult<()> {
        self.attach(writer.lock()?.sibling(Kind::Shared))
    }

    /// Wait for a turn, behind everybody who came earlier, and say whether it came.
    ///
    /// Without `blocking` this is a try, which passes no waiter. `timeout` is in seconds. Other
    /// threads and greenlets run meanwhile, and an exception from a signal handler leaves the line.
    #[pyo3(
        signature = (blocking = Blocking::Flag(true), timeout = None),
        text_signature = "($self, blocking=True, timeout=None)"
    )]
    fn acquire(&self, py: Python<'_>, blocking: Blocking, timeout: Option<f64>) -> PyResult<bool> {
        let lock = self.lock()?;
        let blocking = match blocking {
            Blocking::Flag(flag) => flag,
            Blocking::Number(number) => warn_of_number(py, lock.kind(), &number).map(|()| true)?,
        };
        let timeout = convert::timeout(lock.kind() == Kind::Permit, blocking, timeout)?;
        Self::enter(py, lock, Style::Call, timeout)
    }

    fn __enter__(&self, py: Python<'_>) -> PyResult<bool> {
        Ok(self.quickly(Lock::try_enter_block)
            || Self::enter(py, self.lock()?, Style::Block, Duration::MAX)?)
    }

    /// A reentrant turn will belong to the caller, whichever task awaits the result.
    fn _acquire_async(&self, py: Python<'_>, timeout: Option<f64>) -> PyResult<Wait> {
        let lock = self.lock()?;
        let timeout = convert::timeout(lock.kind() == Kind::Permit, true, timeout)?;
        let wanted = wanted(py, &lock, Style::Task)?;
        Ok(Wait::new(lock.acquire(wanted, timeout, false)))
    }

    fn __aenter__(&self, py: Python<'_>) -> PyResult<Wait> {
        self._acquire_async(py, None)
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
        if n == 1 && self.quickly(Lock::try_release) {
            return Ok(());
        }
        self.leave(py, n, None, None)
    }

    #[pyo3(signature = (_kind, error, _traceback, /))]
    fn __exit__(
        &self,
        _kind: &Bound<'_, PyAny>,
        error: &Bound<'_, PyAny>,
        _traceback: &Bound<'_, PyAny>,
    ) -> PyResult<()> {
        if error.is_none() && self.quickly(Lock::try_release) {
            return Ok(());
        }
        self.leave(error.py(), 1, None, Some(error))
    }

    #[pyo3(signature = (*exception))]
    fn __aexit__(this: &Bound<'_, Self>, exception: &Bound<'_, PyTuple>) -> PyResult<Wait> {
        this.call_method1(pyo3::intern!(this.py(), "__exit__"), exception)?;
        Ok(Wait::done())
    }

    /// How often the caller has entered a reentrant lock; or how many turns this process has.
    fn _depth(&self, py: Python<'_>) -> PyResult<usize> {
        let lock = self.lock()?;
        Ok(lock.depth(caller(py, &lock)?.as_ref()))
    }

    /// The caller's turn across hosts: its fence, and whether it is lost.
    fn _lease(&self, py: Python<'_>) -> PyResult<(Option<u64>, bool)> {
        let Ok(lock) = self.lock() else {
            return Ok((None, false));
        };
        let watch = lock.watch(caller(py, &lock)?.as_ref());
        Ok(watch.map_or((None, false), |turn| (Some(turn.fence()), turn.is_lost())))
    }

    fn _wait_lost(&self, py: Python<'_>, timeout: Option<f64>) -> PyResult<Wait> {
        let lock = self.lock()?;
        let wait = lock.wait_lost(caller(py, &lock)?.as_ref(), convert::seconds(timeout)?);
        let no_turn = || about(&lock, "there is no turn to lose; take one first");
        wait.map(Wait::new)
            .ok_or_else(|| PyRuntimeError::new_err(no_turn()))
    }

    /// Whether live holders, in any process, leave no space for another turn like this object's.
    fn locked(&self) -> PyResult<bool> {
        self.lock()?.is_locked().map_err(exception)
    }

    /// Whether an exclusive holder has died or left its work unfinished since mark_repaired().
    #[getter]
    fn recovered(&self) -> PyResult<bool> {
        self.lock()?.recovered().map_err(exception)
    }

    /// Say that whatever the gate guards is in order again. Needs an exclusive turn.
    pub(crate) fn mark_repaired(&self, py: Python<'_>) -> PyResult<()> {
        let lock = self.lock()?;
        if (lock.mark_repaired(caller(py, &lock)?.as_ref())).map_err(exception)? {
            return Ok(());
        }
        let text = "only an exclusive holder can mark it repaired; \
                    call this on a Lock, an RLock or a write() of that name, while holding it";
        Err(PyRuntimeError::new_err(about(&lock, text)))
    }

    /// Who holds and who waits, with the keys of `taketurns status --json`.
    fn status<'py>(&self, py: Python<'py>) -> PyResult<Bound<'py, PyAny>> {
        convert::status(py, &self.lock()?.status().map_err(exception)?)
    }

    /// Set the width at once. Holders beyond it finish their turns, and 0 pauses the gate.
    fn _resize(&self, #[pyo3(from_py_with = convert::width)] value: u32) -> PyResult<()> {
        self.lock()?.resize(value).map_err(exception)
    }

    fn _is_local(&self) -> PyResult<bool> {
        Ok(self.lock()?.gate().local().is_some())
    }

    /// The gate's file.
    #[getter]
    fn path(&self) -> PyResult<OsString> {
        Ok(self.lock()?.gate().path().into())
    }

    /// Let go of the gate now, instead of when the object is collected.
    ///
    /// Turns taken through this object and still held are abandoned: they end, and an exclusive
    /// one leaves the gate recovered. Later calls, and waits under way, raise ValueError.
    fn close(&self) {
        let lock = client::lock(&self.0).take();
        lock.inspect(|lock| lock.close());
    }
}

//! The base class of every lock and semaphore in the package.

use std::ffi::OsString;
use std::sync::Mutex;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};
use std::time::{Duration, Instant};

use pyo3::exceptions::{PyRuntimeError, PyValueError};
use pyo3::prelude::*;
use pyo3::types::{PyDict, PyTuple};
use taketurns::{ErrorKind, Gate, Mode, Turn};

use crate::convert::{self, exception};
use crate::ledger::{Entry, Kind};
use crate::lock;
use crate::owner::{Owner, Style};
use crate::registry::{self, User};

/// Takes and ends turns of one kind at one gate.
#[pyclass(frozen, subclass, module = "taketurns._native")]
pub(crate) struct Access {
    /// Unset before `_open` and after `close`.
    open: Mutex<Option<Open>>,
}

#[derive(Clone)]
pub(crate) struct Open {
    pub(crate) user: User,
    pub(crate) kind: Kind,
    serial: u64,
}

impl Open {
    fn new(user: User, kind: Kind) -> Self {
        static SERIALS: AtomicU64 = AtomicU64::new(0);
        // Relaxed: the numbers need only differ.
        let serial = SERIALS.fetch_add(1, Relaxed);
        Self { user, kind, serial }
    }

    pub(crate) fn gate(&self) -> &Gate {
        self.user.handle().gate()
    }

    /// Writes a new turn in the ledger. `owner` is left with whatever the caller must drop.
    #[inline]
    fn record(&self, number: u64, owner: &mut Option<Owner>) {
        let mut ledger = self.user.ledger();
        let taker = self.serial;
        ledger.of(self.kind).push(Entry { number, taker });
        if self.kind == Kind::Reentrant {
            std::mem::swap(&mut ledger.owner, owner);
            ledger.depth = 1;
        }
    }

    #[inline]
    fn try_fast_path(&self, caller: &mut Option<Owner>) -> bool {
        if let Some(caller) = caller {
            let mut ledger = self.user.ledger();
            if ledger.depth_of(caller) > 0 {
                ledger.depth += 1;
                return true;
            }
        }
        let number = self.user.handle().try_fast_path(self.kind.request());
        number.map(|it| self.record(it, caller)).is_some()
    }

    /// Leaves `count` times, or not at all. `caller` is left with whatever must be dropped.
    #[inline]
    fn leave(&self, count: usize, caller: &mut Option<Owner>) -> bool {
        let mut ledger = self.user.ledger();
        let mut turns = count;
        if let Some(owner) = caller.as_mut() {
            if ledger.depth_of(owner) < count {
                return false;
            }
            ledger.depth -= count;
            turns = usize::from(ledger.depth == 0);
            if let Some(former) = ledger.owner.take_if(|_| turns == 1) {
                // The caller's task is running, so the reference that this drops is not its last.
                *owner = former;
            }
        }
        if ledger.of(self.kind).len() < turns {
            return false;
        }
        for number in (0..turns).map_while(|_| ledger.take(self.kind, self.serial)) {
            self.user.handle().release(number);
        }
        true
    }

    #[cold]
    fn not_held(&self) -> PyErr {
        let say = |text| format!("gate {:?}: {text}", self.gate().name());
        match self.kind {
            Kind::Permit => PyValueError::new_err(say(
                "Semaphore released too many times; a process gives back only the permits that it \
                 holds, so use resize() to add some",
            )),
            Kind::Reentrant => PyRuntimeError::new_err(say(
                "cannot release un-acquired lock; only the thread or task that holds it can",
            )),
            Kind::Exclusive | Kind::Shared => PyRuntimeError::new_err(say(
                "release unlocked lock; only the process that holds it can release it, once",
            )),
        }
    }
}

impl Access {
    /// Runs `work`, which must keep invariant 1.
    #[inline]
    fn with<T>(&self, work: impl FnOnce(&Open) -> T) -> PyResult<T> {
        let closed = || PyValueError::new_err("this object is closed; make a new one");
        lock(&self.open).as_ref().map(work).ok_or_else(closed)
    }

    pub(crate) fn opened(&self) -> PyResult<Open> {
        self.with(Open::clone)
    }

    /// As [`Self::with`], with the caller if the object is reentrant. Whatever `work` leaves in
    /// its place is dropped outside the mutexes.
    #[inline]
    fn with_caller<T>(
        &self,
        py: Python<'_>,
        style: Style,
        work: impl Fn(&Open, &mut Option<Owner>) -> T,
    ) -> PyResult<T> {
        let plain = |open: &Open| (open.kind != Kind::Reentrant).then(|| work(open, &mut None));
        if let Some(done) = self.with(plain)? {
            return Ok(done);
        }
        let mut caller = Some(Owner::caller(py, style)?);
        self.with(|open| work(open, &mut caller))
    }

    /// Makes `turn` this process's, unless the object was closed meanwhile; then it is released.
    pub(crate) fn keep(
        &self,
        py: Python<'_>,
        style: Style,
        from: &Open,
        turn: Turn<'_>,
    ) -> PyResult<()> {
        let reentrant = from.kind == Kind::Reentrant;
        let mut owner = reentrant.then(|| Owner::caller(py, style)).transpose()?;
        self.with(|_| from.record(from.user.handle().number(turn), &mut owner))
    }

    #[cold]
    fn acquire_slowly(&self, py: Python<'_>, timeout: Duration) -> PyResult<bool> {
        let open = self.opened()?;
        let request = open.kind.request();
        let turn = match self.wait(py, &open, timeout)? {
            Some(turn) => turn,
            // After a wait too, which may have been too short to find out that the holder is dead.
            None => match open.gate().try_acquire(request) {
                Err(error) if error.kind() == ErrorKind::Busy => return Ok(false),
                turn => turn.map_err(exception)?,
            },
        };
        self.keep(py, Style::Blocking, &open, turn).map(|()| true)
    }

    /// Stands in the line without the GIL. Any way out but a turn leaves the line.
    fn wait<'a>(
        &self,
        py: Python<'_>,
        open: &'a Open,
        timeout: Duration,
    ) -> PyResult<Option<Turn<'a>>> {
        if timeout.is_zero() {
            return Ok(None);
        }
        let began = Instant::now();
        let ticket = open.gate().take_a_number(open.kind.request());
        let mut ticket = ticket.map_err(exception)?;
        loop {
            let left = timeout.saturating_sub(began.elapsed());
            let turn = py.detach(|| ticket.wait_interruptible(left));
            // Even with a turn: if a handler raises, the caller must be left holding nothing.
            py.check_signals()?;
            self.with(|_| ())?;
            match turn.map_err(exception)? {
                // A handler has forked, and this is the child.
                Some(turn) if turn.is_inherited() => return self.wait(py, open, left),
                None if began.elapsed() < timeout => {}
                turn => return Ok(turn),
            }
        }
    }

    fn attach(&self, open: Open) -> PyResult<()> {
        if self.with(|_| ()).is_ok() {
            return Err(PyRuntimeError::new_err("this object is open already"));
        }
        *lock(&self.open) = Some(open);
        Ok(())
    }
}

#[pymethods]
impl Access {
    /// The arguments are for the `__init__` of a subclass.
    #[new]
    #[pyo3(signature = (*_args, **_kwargs), text_signature = "(*args, **kwargs)")]
    fn new(_args: &Bound<'_, PyTuple>, _kwargs: Option<&Bound<'_, PyDict>>) -> Self {
        let open = Mutex::default();
        Self { open }
    }

    /// Opens the gate `name`. A private one is made only if it is `fresh`.
    fn _open(
        &self,
        py: Python<'_>,
        kind: Kind,
        name: OsString,
        fresh: bool,
        width: Option<&Bound<'_, PyAny>>,
        label: Option<String>,
    ) -> PyResult<()> {
        let mut options = Gate::options().create(fresh || !registry::is_private(&name));
        if let Some(width) = width {
            options = options.width(convert::width(width)?);
        }
        if let Some(label) = label {
            options = options.label(label);
        }
        if fresh {
            registry::sweep();
        }
        self.attach(Open::new(User::open(py, &name, &options)?, kind))
    }

    /// Opens the gate that `other` has open.
    fn _join(&self, kind: Kind, other: &Self) -> PyResult<()> {
        self.attach(Open::new(other.opened()?.user, kind))
    }

    /// Wait for a turn, behind everybody who came earlier, and say whether it came.
    ///
    /// Without `blocking` this is a try, which passes no waiter. `timeout` is in seconds. Other
    /// threads run meanwhile, and an exception from a signal handler leaves the line.
    #[pyo3(signature = (blocking = true, timeout = None))]
    fn acquire(
        &self,
        py: Python<'_>,
        #[pyo3(from_py_with = Bound::is_truthy)] blocking: bool,
        timeout: Option<f64>,
    ) -> PyResult<bool> {
        let timeout = match timeout {
            None if blocking => Duration::MAX,
            _ => convert::timeout(self.with(|open| open.kind)?, blocking, timeout)?,
        };
        Ok(self.with_caller(py, Style::Blocking, Open::try_fast_path)?
            || self.acquire_slowly(py, timeout)?)
    }

    fn __enter__(&self, py: Python<'_>) -> PyResult<bool> {
        Ok(self.with_caller(py, Style::Blocking, Open::try_fast_path)?
            || self.acquire_slowly(py, Duration::MAX)?)
    }

    /// The start of `async with`. False means only that it takes a ticket.
    fn _walk_in(&self, py: Python<'_>) -> PyResult<bool> {
        self.with_caller(py, Style::Async, Open::try_fast_path)
    }

    /// End a turn that this process holds.
    fn release(&self, py: Python<'_>) -> PyResult<()> {
        self._release(py, 1)
    }

    /// Release `n` times, or raise and release nothing.
    #[pyo3(signature = (n = 1))]
    fn _release(
        &self,
        py: Python<'_>,
        #[pyo3(from_py_with = convert::count)] n: usize,
    ) -> PyResult<()> {
        self.with_caller(py, Style::Blocking, |open, caller| {
            let left = open.leave(n, caller);
            left.then_some(()).ok_or_else(|| open.not_held())
        })?
    }

    #[pyo3(signature = (_kind, _error, _traceback, /))]
    fn __exit__(
        &self,
        py: Python<'_>,
        _kind: &Bound<'_, PyAny>,
        _error: &Bound<'_, PyAny>,
        _traceback: &Bound<'_, PyAny>,
    ) -> PyResult<()> {
        self.with_caller(py, Style::Blocking, |open, caller| {
            let left = open.leave(1, caller) || open.user.ledger().leave_inherited(open.kind);
            left.then_some(()).ok_or_else(|| open.not_held())
        })?
    }

    /// How often the caller has entered a reentrant object and not left.
    fn _depth(&self, py: Python<'_>) -> PyResult<usize> {
        self.with_caller(py, Style::Blocking, |open, caller| {
            caller
                .as_ref()
                .map_or(0, |it| open.user.ledger().depth_of(it))
        })
    }

    /// Whether live holders, in any process, leave no space for another turn like this object's.
    fn locked(&self) -> PyResult<bool> {
        self.with(|open| {
            let status = open.gate().status();
            let modes = || status.holders.iter().map(|it| it.mode);
            let permits = modes().map(|mode| match mode {
                Mode::Permits(count) => u64::from(count),
                _ => 0,
            });
            match open.kind {
                Kind::Exclusive | Kind::Reentrant => !status.holders.is_empty(),
                _ if modes().any(|mode| mode == Mode::Exclusive) => true,
                Kind::Permit => permits.sum::<u64>() >= status.width.into(),
                Kind::Shared => false,
            }
        })
    }

    /// Whether an exclusive holder has died or abandoned its turn since the last mark_repaired().
    #[getter]
    fn recovered(&self) -> PyResult<bool> {
        self.with(|open| {
            let held = open.user.ledger().any();
            held.and_then(|number| open.user.handle().recovered(number))
                .unwrap_or_else(|| open.gate().status().recovered)
        })
    }

    /// Say that whatever the gate guards is in order again. Needs an exclusive turn.
    fn mark_repaired(&self, py: Python<'_>) -> PyResult<()> {
        self.with_caller(py, Style::Blocking, |open, caller| {
            let mut ledger = open.user.ledger();
            let stranger = caller.as_ref().is_some_and(|it| ledger.depth_of(it) == 0);
            let exclusive = matches!(open.kind, Kind::Exclusive | Kind::Reentrant);
            let Some(entry) = ledger
                .of(open.kind)
                .first()
                .filter(|_| exclusive && !stranger)
            else {
                return Err(PyRuntimeError::new_err(format!(
                    "gate {:?}: only an exclusive holder can mark it repaired; \
                     call this on a Lock, an RLock or a write() of that name, while holding it",
                    open.gate().name()
                )));
            };
            let handle = open.user.handle();
            handle.mark_repaired(entry.number).map_err(exception)
        })?
    }

    /// Who holds and who waits, with the keys of `taketurns status --json`. Never blocks.
    fn status<'py>(&self, py: Python<'py>) -> PyResult<Bound<'py, PyDict>> {
        convert::status(py, &self.with(|open| open.gate().status())?)
    }

    fn _resize(&self, width: &Bound<'_, PyAny>) -> PyResult<()> {
        let width = convert::width(width)?;
        self.with(|open| open.gate().resize(width).map_err(exception))?
    }

    /// The gate's file.
    #[getter]
    fn path(&self) -> PyResult<OsString> {
        self.with(|open| open.gate().path().into())
    }

    /// Let go of the gate now, instead of when the object is collected.
    ///
    /// Turns taken through this object and still held are abandoned: they end, and an exclusive
    /// one leaves the gate recovered. Later calls, and waits under way, raise ValueError.
    fn close(&self) {
        let Some(open) = lock(&self.open).take() else {
            return;
        };
        let mut ledger = open.user.ledger();
        let entries = ledger.of(open.kind);
        entries.retain(|it| {
            if it.taker == open.serial {
                open.user.handle().abandon(it.number);
            }
            it.taker != open.serial
        });
        if ledger.of(Kind::Reentrant).is_empty() {
            ledger.depth = 0;
        }
    }
}

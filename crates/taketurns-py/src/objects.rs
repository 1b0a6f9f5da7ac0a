//! The native parts of `Event`, `Condition`, `Barrier` and `Queue`.

use std::borrow::Borrow;
use std::ffi::{OsStr, OsString};
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};
use std::time::Duration;

use pyo3::exceptions::{PyException, PyMemoryError, PyValueError};
use pyo3::prelude::*;
use pyo3::pybacked::PyBackedBytes;
use pyo3::sync::PyOnceLock;
use pyo3::types::{PyBytes, PyDict};
use taketurns::{Options, steps};
use taketurns_client::{self as client, Object, Outcome};

use crate::access::{self, Access};
use crate::convert::{self, exception, seconds};
use crate::wait::{Value, Wait, ended, hub};

pyo3::import_exception!(pickle, UnpicklingError);
pyo3::import_exception!(queue, Empty);
pyo3::import_exception!(queue, Full);

/// A name or none, and the keyword arguments with which to open it.
pub(crate) type File<'py> = (Option<OsString>, Bound<'py, PyDict>);

pub(crate) fn open<T: Send>(
    (name, keywords): File<'_>,
    noun: &str,
    open: impl FnOnce(&Options, &OsStr) -> taketurns::Result<T> + Send,
) -> PyResult<Object<T>> {
    let object = convert::options(&keywords)?.open_object(name.as_deref(), noun, open);
    object.map_err(exception)
}

/// Defines a class around one of the library's objects, with the methods that they all have.
macro_rules! class {
    ($class:ident($object:ty) { $($methods:tt)* }) => {
        #[pyclass(frozen, mapping, module = "taketurns._native")]
        pub(crate) struct $class(Object<$object>);

        #[pymethods]
        impl $class {
            fn status<'py>(&self, py: Python<'py>) -> PyResult<Bound<'py, PyAny>> {
                convert::status(py, &self.0.status())
            }

            fn name_and_path(&self) -> (&OsStr, &OsStr) {
                (self.0.name(), self.0.path().as_os_str())
            }

            $($methods)*
        }
    };
}

pub(crate) use class;

class!(Event(taketurns::Event) {
    #[new]
    fn new(file: File<'_>) -> PyResult<Self> {
        open(file, "Event", |options, name| taketurns::Event::open_with(options, name)).map(Self)
    }

    fn is_set(&self) -> bool {
        self.0.is_set()
    }

    fn set(&self) -> PyResult<()> {
        self.0.set();
        self.0.check_attached().map_err(exception)
    }

    fn clear(&self) -> PyResult<()> {
        self.0.clear();
        self.0.check_attached().map_err(exception)
    }

    fn wait(&self, timeout: Option<f64>) -> PyResult<Wait> {
        Ok(Wait::new(self.0.wait(self.0.begin_wait(), seconds(timeout)?)))
    }
});

class!(Condition(steps::Condition) {
    #[new]
    fn new(lock: &Access) -> PyResult<Self> {
        lock.lock()?.condition().map(Self).map_err(exception)
    }

    fn notify(&self, count: Option<u32>) {
        count.map_or_else(|| self.0.notify_all(), |count| self.0.notify(count));
    }

    fn wait(&self, py: Python<'_>, lock: &Access, timeout: Option<f64>) -> PyResult<Wait> {
        let lock = lock.lock()?;
        let caller = access::caller(py, &lock)?;
        Ok(Wait::new(lock.wait_at(&self.0, caller, seconds(timeout)?)))
    }
});

class!(Barrier(taketurns::Barrier) {
    #[new]
    fn new(file: File<'_>, parties: &Bound<'_, PyAny>) -> PyResult<Self> {
        let parties = convert::unsigned(parties, "parties must be from 1 to 1024")?;
        let with = |options: &_, name: &OsStr| taketurns::Barrier::open_with(options, name, parties);
        open(file, "Barrier", with).map(Self)
    }

    fn wait(&self, action: Option<Py<PyAny>>, timeout: Option<f64>) -> PyResult<Wait> {
        let (wait, last) = (self.0.arrive(action.is_some(), seconds(timeout)?), self.0.parties() - 1);
        Ok(Wait::with(wait, move |py, outcome| {
            let Outcome::Passed(index, mut passage) = outcome else {
                unreachable!("a timeout breaks the barrier");
            };
            if let Some(action) = action.filter(|_| index == last) {
                action.call0(py)?;
                passage.release().map_err(exception)?;
            }
            Ok(index.into_pyobject(py)?.into_any().unbind())
        }))
    }

    fn abort(&self) -> PyResult<()> {
        self.0.abort();
        self.0.check_attached().map_err(exception)
    }

    fn reset(&self) -> PyResult<()> {
        self.0.reset();
        self.0.check_attached().map_err(exception)
    }

    fn is_broken(&self) -> bool {
        self.0.is_broken()
    }

    fn arrived(&self) -> u32 {
        self.0.arrived()
    }

    fn end_process(&self, succeeded: bool) {
        self.0.end_process(succeeded);
    }
});

class!(Queue(taketurns::Queue) {
    #[new]
    #[pyo3(signature = (file, maxsize = 0))]
    fn new(file: File<'_>, #[pyo3(from_py_with = capacity)] maxsize: u32) -> PyResult<Self> {
        let with = |options: &_, name: &OsStr| taketurns::Queue::open_with(options, name, maxsize);
        open(file, "Queue", with).map(Self)
    }

    /// Puts `message` if that needs no waiting. False says nothing about the queue.
    fn put_at_once(&self, message: &[u8], timeout: Option<f64>) -> PyResult<bool> {
        expect_messages_of(message.len());
        limit(timeout).and_then(|_| self.0.put_fast_path(message).map_err(exception))
    }

    fn put(&self, message: PyBackedBytes, timeout: Option<f64>) -> PyResult<Wait> {
        let wait = self.0.wait(self.0.begin_put(Pickle(message)), limit(timeout)?);
        Ok(Wait::with(wait, |py, outcome| match outcome {
            Outcome::Done => Ok(py.None()),
            _ => Err(Full::new_err(())),
        }))
    }

    /// A blocking `get`. Python runs signal handlers after each call, but not after a subscript.
    fn __getitem__(&self, py: Python<'_>, timeout: Option<f64>) -> Value {
        let timeout = limit(timeout)?;
        match self.0.provisional_get_fast_path(|message| may_fail(message)).map_err(exception)? {
            Some(claim) => take_for_good(py, claim),
            None if hub(py)?.is_some() => self.getting(None, timeout).run_now(py),
            None => {
                // No signal handler runs after the last step, so here too most items need no claim.
                let wait = self.0.begin_provisional_get(|message| may_fail(message));
                let mut wait = self.0.wait(wait, timeout);
                while !wait.block().map_err(exception)? {
                    py.check_signals()?;
                }
                take_for_good(py, claimed(wait.finish().map_err(exception)?)?)
            }
        }
    }

    fn get(&self, timeout: Option<f64>) -> PyResult<Wait> {
        let timeout = limit(timeout)?;
        Ok(self.getting(self.0.provisional_get_fast_path(|_| true).map_err(exception)?, timeout))
    }

    fn claim(&self, timeout: Option<f64>) -> PyResult<Wait> {
        let (wait, file) = (self.0.wait(self.0.begin_claim(), limit(timeout)?), self.0.attach(()));
        Ok(Wait::with(wait, move |py, outcome| {
            let claim = file.attach(claimed(outcome)?);
            let (item, claim) = (loads(py, &claim)?, Some(claim));
            Ok(Py::new(py, Claim { item, claim })?.into_any())
        }))
    }

    fn join(&self, timeout: Option<f64>) -> PyResult<Wait> {
        Ok(Wait::new(self.0.wait(self.0.begin_join(), seconds(timeout)?)))
    }

    fn task_done(&self) -> PyResult<()> {
        self.0.task_done().map_err(exception)
    }

    fn qsize(&self) -> usize {
        self.0.len()
    }

    fn is_full(&self) -> bool {
        self.0.is_full()
    }

    fn capacity(&self) -> u32 {
        self.0.capacity()
    }

    fn set_capacity(&self, #[pyo3(from_py_with = capacity)] maxsize: u32) {
        self.0.set_capacity(maxsize);
    }
});

impl Queue {
    /// A `get` of the message that is `claimed` already, or else of the next.
    fn getting(&self, claim: Option<taketurns::Claim>, timeout: Duration) -> Wait {
        let wait: client::Wait = match claim {
            Some(claim) => ended(claim.into()),
            None => self.0.wait(self.0.begin_provisional_get(|_| true), timeout),
        };
        let file = self.0.attach(());
        Wait::with(wait, move |py, outcome| {
            file.consume(|()| take_for_good(py, claimed(outcome)?))
        })
    }
}

/// A pickled object, kept for as long as its put waits.
struct Pickle(PyBackedBytes);

impl Borrow<[u8]> for Pickle {
    fn borrow(&self) -> &[u8] {
        &self.0
    }
}

fn capacity(value: &Bound<'_, PyAny>) -> PyResult<u32> {
    let refusal = "maxsize must be at most 4294967295; give 0 for no limit";
    convert::unsigned(value, refusal).or_else(|error| value.lt(0)?.then_some(0).ok_or(error))
}

/// A timeout by the rules of `queue.Queue`.
fn limit(timeout: Option<f64>) -> PyResult<Duration> {
    if timeout.is_some_and(|seconds| seconds < 0.0) {
        return Err(PyValueError::new_err(
            "'timeout' must be a non-negative number",
        ));
    }
    seconds(timeout)
}

fn claimed(outcome: Outcome) -> PyResult<taketurns::Claim> {
    match outcome {
        Outcome::Claimed(claim) => Ok(claim),
        _ => Err(Empty::new_err(())),
    }
}

/// Whether loading `message` can run out of memory or run Python code, in which a signal handler
/// can raise. Any other is taken without a claim, which is faster.
fn may_fail(message: &[u8]) -> bool {
    const PROTOCOL_5: &[u8] = b"\x80\x05";
    const STACK_GLOBAL: u8 = 0x93;
    message.len() > LARGE || !message.starts_with(PROTOCOL_5) || message.contains(&STACK_GLOBAL)
}

/// How a pickle begins.
const PICKLE: &[u8] = b"\x80";

/// The bytes in a message that is worth some care for memory.
const LARGE: usize = 32 << 10;

/// Loads a claimed message. After a failure it goes back to the queue, unless it is a bad pickle.
fn take_for_good(py: Python<'_>, claim: taketurns::Claim) -> Value {
    let item = loads(py, &claim);
    let is_ordinary = |error: &PyErr| {
        error.is_instance_of::<PyException>(py) && !error.is_instance_of::<PyMemoryError>(py)
    };
    match &item {
        Ok(_) => {}
        Err(_) if !claim.starts_with(PICKLE) => return item,
        // A signal handler may raise anything, but only the message's own fault comes again.
        Err(error) if is_ordinary(error) => match loads(py, &claim) {
            Err(again) if again.get_type(py).is(error.get_type(py)) => {}
            second => return second.and(item),
        },
        Err(_) => return item,
    }
    claim.finish_counted();
    item
}

fn loads(py: Python<'_>, message: &[u8]) -> Value {
    static LOADS: PyOnceLock<Py<PyAny>> = PyOnceLock::new();
    // Some plain text would load, as a pickle of the oldest kind.
    if !message.starts_with(PICKLE) {
        return Err(UnpicklingError::new_err(
            "the first message was not put by Python, and stays; `taketurns queue get` takes it",
        ));
    }
    expect_messages_of(message.len());
    let bytes = if message.len() <= LARGEST_EXPECTED {
        PyBytes::new(py, message)
    } else {
        // Unlike `new`, it does not panic for lack of memory. It clears the bytes first.
        PyBytes::new_with(py, message.len(), |bytes| {
            bytes.copy_from_slice(message);
            Ok(())
        })?
    };
    Ok(LOADS
        .import(py, "pickle", "loads")?
        .call1((bytes,))?
        .unbind())
}

const LARGEST_EXPECTED: usize = 4 << 20;

/// Keeps glibc from giving memory back to the kernel after each large message.
///
/// Pickling makes two or three copies of a message and frees them together. By default glibc then
/// shrinks its heap, and faulting the pages in again takes ten times as long as the copies. It
/// raises that threshold to twice the size of the largest block that has been freed, so free one.
fn expect_messages_of(len: usize) {
    static COVERED: AtomicUsize = AtomicUsize::new(LARGE);
    // Relaxed: under the GIL.
    if len > COVERED.load(Relaxed) && len <= LARGEST_EXPECTED {
        COVERED.store(2 * len, Relaxed);
        let mut block = Vec::<u8>::new();
        let _ = block.try_reserve_exact(4 * len);
        std::hint::black_box(block);
    }
}

/// An item that goes back to its `Queue` unless this is finished.
///
/// It goes back on `release`, when this is collected, or within a second of this process's death.
#[pyclass(generic, weakref, module = "taketurns")]
pub(crate) struct Claim {
    /// What was put.
    #[pyo3(get, set)]
    item: Py<PyAny>,
    claim: Option<Object<taketurns::Claim>>,
}

#[pymethods]
impl Claim {
    /// Take the item out of the queue for good. Does nothing once the claim has ended.
    fn finish(&mut self) {
        if let Some(claim) = self.claim.take() {
            claim.consume(taketurns::Claim::finish);
        }
    }

    /// Give the item back to the queue. Does nothing once the claim has ended.
    fn release(&mut self) {
        self.claim = None;
    }

    fn __enter__(&self) -> &Py<PyAny> {
        &self.item
    }

    #[pyo3(signature = (kind, _error, _traceback, /))]
    fn __exit__(&mut self, kind: Option<Py<PyAny>>, _error: Py<PyAny>, _traceback: Py<PyAny>) {
        match kind {
            None => self.finish(),
            Some(_) => self.release(),
        }
    }
}

//! The native parts of `Event`, `Condition`, `Barrier` and `Queue`: the library's objects, with
//! their arguments and results converted.

use std::borrow::Borrow;
use std::ffi::{OsStr, OsString};
use std::path::Path;

use pyo3::prelude::*;
use pyo3::pybacked::PyBackedBytes;
use pyo3::types::{PyBytes, PyDict};
use taketurns::{Options, steps};

use crate::access::Access;
use crate::convert::{self, exception};
use crate::registry;
use crate::settings::Settings;
use crate::waits::{Cleanup, Wait, Waiting, expect_messages_of, to_bytes};

/// Opens an object whose file is `path_of` it.
fn open<T: Send>(
    py: Python<'_>,
    (name, settings): (OsString, Settings),
    open: impl FnOnce(&Options, &OsStr) -> taketurns::Result<T> + Send,
    path_of: fn(&T) -> &Path,
) -> PyResult<(T, Cleanup)> {
    if registry::is_private(&name) && settings.create {
        registry::sweep();
    }
    let object = py.detach(|| open(&settings.options(), &name));
    let object = object.map_err(exception)?;
    let cleanup = Cleanup::of(path_of(&object));
    Ok((object, cleanup))
}

/// Defines a class around one of the library's objects, with the methods that they all have.
macro_rules! class {
    ($class:ident($object:ty) { $($methods:tt)* }) => {
        #[pyclass(frozen, module = "taketurns._native")]
        pub(crate) struct $class($object, Cleanup);

        #[pymethods]
        impl $class {
            fn status<'py>(&self, py: Python<'py>) -> PyResult<Bound<'py, PyDict>> {
                convert::status(py, &self.0.status())
            }

            #[getter]
            fn path(&self) -> OsString {
                self.0.path().into()
            }

            $($methods)*
        }
    };
}

class!(Event(taketurns::Event) {
    #[new]
    fn new(py: Python<'_>, file: (OsString, Settings)) -> PyResult<Self> {
        let with = |options: &Options, name: &OsStr| taketurns::Event::open_with(options, name);
        let (event, cleanup) = open(py, file, with, taketurns::Event::path)?;
        Ok(Self(event, cleanup))
    }

    fn is_set(&self) -> bool {
        self.0.is_set()
    }

    fn set(&self) {
        self.0.set();
    }

    fn clear(&self) {
        self.0.clear();
    }

    fn begin_wait(&self) -> Wait {
        Wait::new(Waiting::other(self.0.begin_wait()), self.1.clone())
    }
});

class!(Condition(steps::Condition) {
    #[new]
    fn new(py: Python<'_>, file: (OsString, Settings)) -> PyResult<Self> {
        let with = |options: &Options, name: &OsStr| steps::Condition::open_with(options, name);
        let (condition, cleanup) = open(py, file, with, steps::Condition::path)?;
        Ok(Self(condition, cleanup))
    }

    /// Whether this process has a turn at `lock`.
    #[staticmethod]
    fn holds(lock: &Access) -> PyResult<bool> {
        Ok(!lock.user()?.handle.ledger().is_empty())
    }

    fn notify(&self, count: u32) {
        self.0.notify(count);
    }

    fn notify_all(&self) {
        self.0.notify_all();
    }

    fn begin_wait(&self, lock: Option<&Access>) -> PyResult<Wait> {
        let lock = lock.map(|it| it.user().map(|user| user.gate().clone()));
        let wait = self.0.begin_wait(lock.transpose()?).map_err(exception)?;
        Ok(Wait::new(Waiting::Condition(wait), self.1.clone()))
    }
});

class!(Barrier(taketurns::Barrier) {
    #[new]
    fn new(py: Python<'_>, file: (OsString, Settings), parties: &Bound<'_, PyAny>) -> PyResult<Self> {
        let parties = convert::unsigned(parties, "parties must be from 1 to 1024")?;
        let with = |options: &Options, name: &OsStr| {
            taketurns::Barrier::open_with(options, name, parties)
        };
        let (barrier, cleanup) = open(py, file, with, taketurns::Barrier::path)?;
        Ok(Self(barrier, cleanup))
    }

    fn begin_wait(&self, has_action: bool) -> Wait {
        Wait::new(Waiting::Barrier(self.0.begin_wait(has_action)), self.1.clone())
    }

    fn abort(&self) {
        self.0.abort();
    }

    fn reset(&self) {
        self.0.reset();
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

/// A pickled object, kept for as long as its put waits.
struct Pickle(PyBackedBytes);

impl Borrow<[u8]> for Pickle {
    fn borrow(&self) -> &[u8] {
        &self.0
    }
}

fn capacity(value: &Bound<'_, PyAny>) -> PyResult<u32> {
    convert::unsigned(
        value,
        "maxsize must be at most 4294967295; give 0 for no limit",
    )
}

class!(Queue(taketurns::Queue) {
    #[new]
    fn new(py: Python<'_>, file: (OsString, Settings), maxsize: &Bound<'_, PyAny>) -> PyResult<Self> {
        let capacity = capacity(maxsize)?;
        let with = |options: &Options, name: &OsStr| {
            taketurns::Queue::open_with(options, name, capacity)
        };
        let (queue, cleanup) = open(py, file, with, taketurns::Queue::path)?;
        Ok(Self(queue, cleanup))
    }

    /// Puts `message` if that needs no waiting. False says nothing about the queue.
    fn put_fast_path(&self, message: &[u8]) -> PyResult<bool> {
        expect_messages_of(message.len());
        self.0.put_fast_path(message).map_err(exception)
    }

    /// As `put_fast_path`.
    fn get_fast_path<'py>(&self, py: Python<'py>) -> PyResult<Option<Bound<'py, PyBytes>>> {
        let message = self.0.counted_get_fast_path().map_err(exception)?;
        Ok(message.map(|message| to_bytes(py, &message)))
    }

    fn begin_put(&self, message: PyBackedBytes) -> Wait {
        Wait::new(Waiting::other(self.0.begin_put(Pickle(message))), self.1.clone())
    }

    fn begin_get(&self) -> Wait {
        Wait::new(Waiting::other(self.0.begin_counted_get()), self.1.clone())
    }

    fn begin_claim(&self) -> Wait {
        Wait::new(Waiting::other(self.0.begin_claim()), self.1.clone())
    }

    fn begin_join(&self) -> Wait {
        Wait::new(Waiting::other(self.0.begin_join()), self.1.clone())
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

    fn set_capacity(&self, maxsize: &Bound<'_, PyAny>) -> PyResult<()> {
        capacity(maxsize).map(|capacity| self.0.set_capacity(capacity))
    }
});

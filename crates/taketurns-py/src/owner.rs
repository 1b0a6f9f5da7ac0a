//! Which unit of work is running: a thread, a greenlet, or an asyncio or Trio task.
//!
//! No scheduler is imported here. One that the program has not imported cannot be running.

use std::hash::{DefaultHasher, Hash, Hasher};
use std::thread::ThreadId;

use pyo3::exceptions::PyRuntimeError;
use pyo3::intern;
use pyo3::prelude::*;
use pyo3::sync::PyOnceLock;
use pyo3::types::{PyDict, PyString};

#[inline]
pub(crate) fn this_thread() -> ThreadId {
    thread_local! {
        static THREAD: ThreadId = std::thread::current().id();
    }
    THREAD.with(|id| *id)
}

/// A unit of work. Equal to any other that was made in the same one.
#[pyclass(frozen, module = "taketurns._native")]
pub(crate) struct Owner {
    pub(crate) thread: ThreadId,
    /// Unset in a thread's main greenlet.
    greenlet: Option<Py<PyAny>>,
    task: Option<Py<PyAny>>,
}

impl Owner {
    /// Stands for any unit of work of this thread.
    pub(crate) fn thread() -> Self {
        Self {
            thread: this_thread(),
            greenlet: None,
            task: None,
        }
    }

    pub(crate) fn clone_ref(&self, py: Python<'_>) -> Self {
        Self {
            thread: self.thread,
            greenlet: self.greenlet.as_ref().map(|it| it.clone_ref(py)),
            task: self.task.as_ref().map(|it| it.clone_ref(py)),
        }
    }

    fn key(&self) -> (ThreadId, [Option<usize>; 2]) {
        let address = |unit: &Option<Py<PyAny>>| unit.as_ref().map(|it| it.as_ptr().addr());
        (self.thread, [address(&self.greenlet), address(&self.task)])
    }

    pub(crate) fn is(&self, other: &Self) -> bool {
        self.key() == other.key()
    }

    /// Whether `other` is this one, or a task of a loop that this one is running.
    pub(crate) fn encloses(&self, other: &Self) -> bool {
        let (thread, [greenlet, _]) = other.key();
        self.is(other) || self.key() == (thread, [greenlet, None])
    }

    /// Whether this is a task that has ended. Runs Python code.
    pub(crate) fn has_ended(&self, py: Python<'_>) -> PyResult<bool> {
        let Some(task) = self.task.as_ref().map(|it| it.bind(py)) else {
            return Ok(false);
        };
        match task.getattr_opt("done")? {
            Some(done) => done.call0()?.is_truthy(),
            None => Ok(task.getattr("coro")?.getattr("cr_frame")?.is_none()),
        }
    }
}

#[pymethods]
impl Owner {
    /// The running one. May run Python code.
    #[new]
    pub(crate) fn current(py: Python<'_>) -> PyResult<Self> {
        let task = match trio_task(py)? {
            None => asyncio_task(py)?,
            task => task,
        };
        // Without a hub, a greenlet inside a task is a call made by that task, as in SQLAlchemy.
        let has_hubs = || {
            PyResult::Ok(
                imported(intern!(py, "gevent"))?.is_some()
                    || imported(intern!(py, "eventlet"))?.is_some(),
            )
        };
        let greenlet = match child_greenlet(py)? {
            Some(_) if task.is_some() && !has_hubs()? => None,
            greenlet => greenlet,
        };
        Ok(Self {
            thread: this_thread(),
            greenlet: greenlet.map(Bound::unbind),
            task: task.map(Bound::unbind),
        })
    }

    fn __eq__(&self, other: &Self) -> bool {
        self.is(other)
    }

    fn __hash__(&self) -> u64 {
        let mut hasher = DefaultHasher::new();
        self.key().hash(&mut hasher);
        hasher.finish()
    }
}

type Found<'py> = PyResult<Option<Bound<'py, PyAny>>>;

/// Whether an asyncio or Trio loop is running in this thread.
pub(crate) fn in_loop(py: Python<'_>) -> PyResult<bool> {
    Ok(in_asyncio(py)? || trio_task(py)?.is_some())
}

/// Whether any thread may have more than one greenlet.
pub(crate) fn has_greenlets(py: Python<'_>) -> PyResult<bool> {
    Ok(imported(intern!(py, "greenlet"))?.is_some())
}

/// The running greenlet, unless it is the thread's main one.
pub(crate) fn child_greenlet(py: Python<'_>) -> Found<'_> {
    static CURRENT: Function = Function::new("getcurrent");
    match CURRENT.call(intern!(py, "greenlet"))? {
        Some(it) if !it.getattr(intern!(py, "parent"))?.is_none() => Ok(Some(it)),
        _ => Ok(None),
    }
}

fn in_asyncio(py: Python<'_>) -> PyResult<bool> {
    static RUNNING_LOOP: Function = Function::new("_get_running_loop");
    Ok(RUNNING_LOOP.call(intern!(py, "asyncio"))?.is_some())
}

fn asyncio_task(py: Python<'_>) -> Found<'_> {
    static CURRENT: Function = Function::new("current_task");
    match in_asyncio(py)? {
        true => CURRENT.call(intern!(py, "asyncio")),
        false => Ok(None),
    }
}

fn trio_task(py: Python<'_>) -> Found<'_> {
    static CURRENT: Function = Function::new("current_task");
    match CURRENT.call(intern!(py, "trio.lowlevel")) {
        Err(outside) if outside.is_instance_of::<PyRuntimeError>(py) => Ok(None),
        task => task,
    }
}

fn imported<'py>(module: &Bound<'py, PyString>) -> Found<'py> {
    static MODULES: PyOnceLock<Py<PyDict>> = PyOnceLock::new();
    let modules = MODULES.import(module.py(), "sys", "modules")?;
    modules.get_item(module)
}

/// A function of a module that the program may import at any time, or never.
struct Function {
    name: &'static str,
    found: PyOnceLock<Py<PyAny>>,
}

impl Function {
    const fn new(name: &'static str) -> Self {
        let found = PyOnceLock::new();
        Self { name, found }
    }

    /// Nothing if it returns `None`, or if its module has not been imported that far.
    fn call<'py>(&self, module: &Bound<'py, PyString>) -> Found<'py> {
        let py = module.py();
        if self.found.get(py).is_none() {
            let function = imported(module)?.map(|it| it.getattr_opt(self.name));
            if let Some(function) = function.transpose()?.flatten() {
                let _ = self.found.set(py, function.unbind());
            }
        }
        let result = self.found.get(py).map(|it| it.bind(py).call0());
        Ok(result.transpose()?.filter(|it| !it.is_none()))
    }
}

//! Which unit of work is running: a thread, a greenlet, or an asyncio or Trio task.
//!
//! No scheduler is imported here. One that the program has not imported cannot be running.

use std::sync::Arc;

use pyo3::exceptions::PyRuntimeError;
use pyo3::intern;
use pyo3::prelude::*;
use pyo3::sync::PyOnceLock;
use pyo3::types::{PyDict, PyString};
use taketurns_client::{Owner, Task};

/// A greenlet or a task, kept alive so that no other gets its address.
struct Unit(Py<PyAny>);

impl Task for Unit {
    fn id(&self) -> usize {
        self.0.as_ptr().addr()
    }

    fn has_ended(&self) -> bool {
        let ask = |task: &Bound<'_, PyAny>| match task.getattr_opt("done")? {
            Some(done) => done.call0()?.is_truthy(),
            None => Ok(task.getattr("coro")?.getattr("cr_frame")?.is_none()),
        };
        Python::attach(|py| ask(self.0.bind(py)).unwrap_or(false))
    }
}

/// The running one. May run Python code.
pub(crate) fn current(py: Python<'_>) -> PyResult<Owner> {
    let task = trio_task(py)?.map_or_else(|| asyncio_task(py), |task| Ok(Some(task)))?;
    let has = |module| PyResult::Ok(imported(module)?.is_some());
    let greenlet = match child_greenlet(py)? {
        Some(greenlet) if task.is_some() => {
            // Without a hub, a greenlet inside a task is a call made by the task, as in SQLAlchemy.
            (has(intern!(py, "gevent"))? || has(intern!(py, "eventlet"))?).then_some(greenlet)
        }
        greenlet => greenlet,
    };
    let unit = |unit: Bound<'_, PyAny>| Arc::new(Unit(unit.unbind())) as Arc<dyn Task>;
    Ok(Owner::new(greenlet.map(unit), task.map(unit)))
}

type Found<'py> = PyResult<Option<Bound<'py, PyAny>>>;

/// Whether any thread may have more than one greenlet.
pub(crate) fn has_greenlets(py: Python<'_>) -> PyResult<bool> {
    Ok(imported(intern!(py, "greenlet"))?.is_some())
}

/// The running greenlet, unless it is the thread's main one.
pub(crate) fn child_greenlet(py: Python<'_>) -> Found<'_> {
    static CURRENT: Function = Function::new("getcurrent");
    match CURRENT.call(intern!(py, "greenlet"))? {
        Some(found) if !found.getattr(intern!(py, "parent"))?.is_none() => Ok(Some(found)),
        _ => Ok(None),
    }
}

fn asyncio_task(py: Python<'_>) -> Found<'_> {
    static RUNNING_LOOP: Function = Function::new("_get_running_loop");
    static CURRENT: Function = Function::new("current_task");
    let asyncio = intern!(py, "asyncio");
    (RUNNING_LOOP.call(asyncio)?).map_or(Ok(None), |_| CURRENT.call(asyncio))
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
            let function = imported(module)?.map(|module| module.getattr_opt(self.name));
            if let Some(function) = function.transpose()?.flatten() {
                let _ = self.found.set(py, function.unbind());
            }
        }
        let result = self.found.get(py).map(|found| found.bind(py).call0());
        Ok(result.transpose()?.filter(|result| !result.is_none()))
    }
}

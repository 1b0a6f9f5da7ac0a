//! Whom a reentrant turn belongs to.

use std::thread::ThreadId;

use pyo3::intern;
use pyo3::prelude::*;
use pyo3::sync::PyOnceLock;
use pyo3::types::PyDict;

/// A caller, or the one that took a turn.
pub(crate) struct Owner {
    /// Unset under `async with`: the other tasks of the thread are strangers.
    thread: Option<ThreadId>,
    task: Option<Py<PyAny>>,
}

/// How a turn is asked for.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Style {
    Blocking,
    Async,
}

impl Owner {
    /// May run Python code.
    pub(crate) fn caller(py: Python<'_>, style: Style) -> PyResult<Self> {
        let task = current_task(py)?;
        let by_thread = style == Style::Blocking || task.is_none();
        let thread = by_thread.then(|| std::thread::current().id());
        Ok(Self { thread, task })
    }

    /// A task may mix `with` and `async with`, in either order.
    pub(crate) fn is(&self, other: &Self) -> bool {
        let tasks = self.task.as_ref().zip(other.task.as_ref());
        (self.thread.is_some() && self.thread == other.thread)
            || tasks.is_some_and(|(a, b)| a.is(b))
    }
}

/// `asyncio.current_task()` or nothing, without importing `asyncio` or raising outside a loop.
fn current_task(py: Python<'_>) -> PyResult<Option<Py<PyAny>>> {
    static MODULES: PyOnceLock<Py<PyDict>> = PyOnceLock::new();
    let modules = MODULES.import(py, "sys", "modules")?;
    let Some(asyncio) = modules.get_item(intern!(py, "asyncio"))? else {
        return Ok(None);
    };
    // It is missing while another thread imports the module, and then no loop runs yet.
    let Some(running) = asyncio.getattr_opt(intern!(py, "_get_running_loop"))? else {
        return Ok(None);
    };
    if running.call0()?.is_none() {
        return Ok(None);
    }
    let task = asyncio.call_method0(intern!(py, "current_task"))?;
    Ok((!task.is_none()).then(|| task.unbind()))
}

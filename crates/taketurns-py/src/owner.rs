//! Whom a reentrant turn belongs to.

use std::thread::ThreadId;

use pyo3::intern;
use pyo3::prelude::*;
use pyo3::sync::PyOnceLock;
use pyo3::types::PyDict;

thread_local! {
    static THREAD: ThreadId = std::thread::current().id();
}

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
        let thread = by_thread.then(|| THREAD.with(|id| *id));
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
    let Some([running_loop, current_task]) = asyncio_functions(py)? else {
        return Ok(None);
    };
    if running_loop.bind(py).call0()?.is_none() {
        return Ok(None);
    }
    let task = current_task.bind(py).call0()?;
    Ok((!task.is_none()).then(|| task.unbind()))
}

fn asyncio_functions(py: Python<'_>) -> PyResult<Option<&'static [Py<PyAny>; 2]>> {
    static MODULES: PyOnceLock<Py<PyDict>> = PyOnceLock::new();
    static FUNCTIONS: PyOnceLock<[Py<PyAny>; 2]> = PyOnceLock::new();
    if FUNCTIONS.get(py).is_none() {
        let modules = MODULES.import(py, "sys", "modules")?;
        if let Some(asyncio) = modules.get_item(intern!(py, "asyncio"))? {
            // They are missing while another thread imports the module, and then no loop runs yet.
            let find = |name| asyncio.getattr_opt(name);
            if let Some((first, second)) = find("_get_running_loop")?.zip(find("current_task")?) {
                let _ = FUNCTIONS.set(py, [first.unbind(), second.unbind()]);
            }
        }
    }
    Ok(FUNCTIONS.get(py))
}

//! `taketurns._native`: the client layer, with its arguments, results and errors converted.
//!
//! Python can raise between any two bytecodes, so every change of ownership is one native call.
//!
//! Every call into the client layer is made with the GIL, which that gives up wherever it can
//! block. A mutex in this crate is locked only under the GIL, and no Python code runs while it is
//! held. So none is contended, none is met again by a signal handler, and a `fork` finds all free.

#![forbid(unsafe_code)]

mod access;
mod convert;
mod file_lock;
mod objects;
mod owner;
mod rates;
mod turn;
mod wait;
mod wakeups;

use pyo3::prelude::*;

#[pymodule(gil_used = true)]
mod _native {
    use std::ffi::OsString;
    use std::path::PathBuf;

    use pyo3::prelude::*;
    use taketurns_client as client;

    use crate::convert::exception;

    #[pymodule_export]
    use crate::{
        access::Access,
        convert::TurnLost,
        file_lock::{FileBlock, FileHolder},
        objects::{Barrier, Claim, Condition, Event, Queue},
        rates::{Counter, RateLimiter},
        turn::{Block, Turn},
        wait::{Wait, wait_with},
        wakeups::Wakeups,
    };

    #[pymodule_export]
    const VERSION: &str = env!("CARGO_PKG_VERSION");

    #[pymodule_init]
    fn init(module: &Bound<'_, PyModule>) -> PyResult<()> {
        client::around_blocking(|work| {
            Python::try_attach(|py| py.detach(&mut *work)).unwrap_or_else(work);
        });
        // None of it is public.
        module.delattr("__all__")
    }

    /// The names of the files in the directory of gates, sorted, less those of private gates.
    ///
    /// They are not opened, so some may not be gates.
    #[pyfunction]
    fn names(py: Python<'_>) -> PyResult<Vec<OsString>> {
        let mut names = py.detach(taketurns::names).map_err(exception)?;
        names.retain(|name| !client::is_nameless(name));
        Ok(names)
    }

    /// `name` if it leads to `path`, which it may not in another process; or else `path`.
    #[pyfunction]
    fn name_for(name: OsString, path: PathBuf) -> OsString {
        client::name_for(&name, &path).into()
    }

    /// What to tell the user, if `name` looks like another name.
    #[pyfunction]
    fn warning(name: OsString) -> Option<String> {
        // Nobody has typed a name that is not text. What comes before an `@` may be a password.
        let is_secret = name.to_str()?.contains('@') && client::is_remote(&name);
        taketurns::spelling::warning(&name).filter(|_| !is_secret)
    }

    #[pyfunction]
    fn remove(py: Python<'_>, name: OsString) -> PyResult<()> {
        py.detach(|| client::remove(name)).map_err(exception)
    }

    #[pyfunction]
    fn abandon_remote_turns() {
        client::abandon_remote_turns();
    }
}

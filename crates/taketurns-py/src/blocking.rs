//! How a blocking call waits: on its thread, in its thread's hub, or not at all if the holder
//! could never run meanwhile.

use std::sync::Arc;
use std::time::Duration;

use pyo3::exceptions::PyRuntimeError;
use pyo3::intern;
use pyo3::prelude::*;

use crate::convert;
use crate::ledger::{Kind, Style};
use crate::owner::{child_greenlet, has_greenlets, in_loop};
use crate::ticket::Ticket;
use crate::user::{Outcome, User, Wanted};

/// Waits for a turn that the fast path did not give. `object`
/// has the methods of `_Base` in `_locks.py`.
#[cold]
pub(crate) fn acquire(
    object: &Bound<'_, PyAny>,
    user: Arc<User>,
    wanted: Wanted,
    timeout: Duration,
) -> PyResult<Outcome> {
    let (py, way) = (object.py(), choose(object, &user, &wanted, timeout)?);
    let mut ticket = Ticket::new(user, wanted, timeout);
    match way {
        Way::Try => ticket.finish(),
        Way::Thread => ticket.block(py).and_then(|()| ticket.finish()),
        Way::Hub => {
            let ticket = Bound::new(py, ticket)?;
            let arguments = (ticket.getattr("poll")?, convert::seconds(timeout));
            let waited = object.call_method1(intern!(py, "_wait"), arguments);
            let mut ticket = ticket.borrow_mut();
            let slots = waited.and_then(|_| ticket.finish());
            // A traceback may keep the ticket for long.
            ticket.leave();
            slots
        }
    }
}

enum Way {
    Try,
    Thread,
    Hub,
}

fn choose(
    object: &Bound<'_, PyAny>,
    user: &User,
    wanted: &Wanted,
    timeout: Duration,
) -> PyResult<Way> {
    if timeout.is_zero() {
        return Ok(Way::Try);
    }
    let py = object.py();
    let (in_loop, has_greenlets) = (in_loop(py)?, has_greenlets(py)?);
    let has_hub = has_greenlets && object.call_method0(intern!(py, "_has_hub"))?.is_truthy()?;
    let stops_others = in_loop || (has_greenlets && !has_hub);
    if stops_others && is_self_blocked(py, user, wanted, in_loop, has_hub)? {
        if timeout == Duration::MAX {
            return Err(deadlock(user));
        }
        if in_loop {
            // Waiting would stop the loop, and end the same way.
            return Ok(Way::Try);
        }
    }
    Ok(if has_hub { Way::Hub } else { Way::Thread })
}

/// Whether the turns in the way can end only after this call has returned.
fn is_self_blocked(
    py: Python<'_>,
    user: &User,
    wanted: &Wanted,
    in_loop: bool,
    has_hub: bool,
) -> PyResult<bool> {
    let mode = user.kind.mode(wanted.permits);
    // The library says why such a request fails or is paused.
    let width = user.gate().width();
    if user.kind == Kind::Permit && !(1..=width).contains(&wanted.permits) {
        return Ok(false);
    }
    let blocked_by = |style| user.handle.ledger().thread_excludes(style, mode, width);
    if has_hub {
        // The other greenlets go on, but not the other tasks of this loop.
        return Ok(blocked_by(Style::Async));
    }
    if blocked_by(Style::With) {
        return Ok(true);
    }
    // A turn taken by `acquire()` may have been left for another thread to release.
    Ok(blocked_by(Style::Acquire)
        && (in_loop || child_greenlet(py)?.is_some())
        && py.import("sys")?.call_method0("_current_frames")?.len()? == 1)
}

fn deadlock(user: &User) -> PyErr {
    PyRuntimeError::new_err(format!(
        "gate {:?}: this blocking call would deadlock, because it stops the thread on which the \
         holder has to run; in a task use `async with` or `await acquire_async()`, and to enter \
         twice use an RLock",
        user.gate().name()
    ))
}

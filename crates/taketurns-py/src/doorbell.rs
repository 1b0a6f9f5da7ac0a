//! Waiting under an event loop.
//!
//! A waker is called by a helper thread or by whoever releases, perhaps as the interpreter shuts
//! down. So it never touches Python: it writes down whose it is, and makes a descriptor readable.

use std::future::Future;
use std::os::fd::{AsRawFd, OwnedFd, RawFd};
use std::pin::Pin;
use std::sync::{Arc, Mutex};
use std::task::{Context, Poll, Wake, Waker};

use pyo3::exceptions::PyValueError;
use pyo3::prelude::*;
use rustix::event::{EventfdFlags, eventfd};

use crate::access::{Access, Open};
use crate::convert::exception;
use crate::lock;
use crate::owner::Style;

/// Tells one event loop which of its tickets are worth polling.
#[pyclass(frozen, module = "taketurns._native")]
pub(crate) struct Doorbell(Arc<Bell>);

struct Bell {
    /// Readable whenever `rung` is not empty.
    event: OwnedFd,
    rung: Mutex<Vec<u64>>,
}

#[pymethods]
impl Doorbell {
    #[new]
    fn new() -> PyResult<Self> {
        let event = eventfd(0, EventfdFlags::CLOEXEC | EventfdFlags::NONBLOCK);
        Ok(Self(Arc::new(Bell {
            event: event.map_err(std::io::Error::from)?,
            rung: Mutex::default(),
        })))
    }

    fn fileno(&self) -> RawFd {
        self.0.event.as_raw_fd()
    }

    /// The keys of the tickets woken since the last call.
    fn answer(&self) -> Vec<u64> {
        // First, so that a key added after the list is taken makes it readable again. It can
        // fail only for having nothing to read.
        let _ = rustix::io::read(&self.0.event, &mut [0; 8]);
        std::mem::take(&mut lock(&self.0.rung))
    }
}

struct Button {
    bell: Arc<Bell>,
    key: u64,
}

impl Wake for Button {
    fn wake(self: Arc<Self>) {
        let mut rung = lock(&self.bell.rung);
        rung.push(self.key);
        if rung.len() == 1 {
            // It can fail only for being readable already.
            let _ = rustix::io::write(&self.bell.event, &1_u64.to_ne_bytes());
        }
    }
}

/// A task's place in the line.
#[pyclass(module = "taketurns._native")]
pub(crate) struct Ticket {
    /// In this order, so that the gate's last user goes last.
    place: Option<(taketurns::Ticket<'static>, Open)>,
    access: Py<Access>,
    waker: Waker,
}

#[pymethods]
impl Ticket {
    /// Joins the line. `doorbell` will be rung with `key`.
    #[new]
    fn new(access: Py<Access>, doorbell: &Doorbell, key: u64) -> PyResult<Self> {
        let open = access.get().opened()?;
        let ticket = open.gate().take_a_number(open.kind.request());
        let ticket = ticket.map_err(exception)?.into_owned();
        let bell = Arc::clone(&doorbell.0);
        Ok(Self {
            place: Some((ticket, open)),
            access,
            waker: Arc::new(Button { bell, key }).into(),
        })
    }

    /// Takes the turn if it has come. If not, the doorbell rings when it is worth asking again.
    fn poll(&mut self, py: Python<'_>) -> PyResult<bool> {
        let left = || PyValueError::new_err("this ticket has left the line");
        let (ticket, open) = self.place.as_mut().ok_or_else(left)?;
        let access = self.access.get();
        access.opened()?;
        let Poll::Ready(turn) = Pin::new(ticket).poll(&mut Context::from_waker(&self.waker)) else {
            return Ok(false);
        };
        access.keep(py, Style::Async, open, turn.map_err(exception)?)?;
        Ok(true)
    }

    /// Leaves the line, if still in it.
    fn leave(&mut self) {
        self.place = None;
    }
}

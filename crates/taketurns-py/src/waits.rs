//! A wait at an event, a condition, a barrier or a queue, in steps that any kind of waiter can drive.

use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};
use std::task::Waker;
use std::time::{Duration, Instant};

use pyo3::exceptions::PyValueError;
use pyo3::prelude::*;
use pyo3::types::PyBytes;
use taketurns::steps::{self, BarrierWait, ConditionWait};
use taketurns::{Error, ErrorKind};

use crate::convert;
use crate::registry;
use crate::wakeups;

/// Removes a private file once all that keeps it open in this process has gone.
#[derive(Clone, Default)]
pub(crate) struct Cleanup {
    _file: Option<Arc<PrivateFile>>,
}

impl Cleanup {
    pub(crate) fn of(path: &Path) -> Self {
        let is_private = registry::is_private(path.as_os_str());
        let _file = is_private.then(|| Arc::new(PrivateFile(path.into())));
        Self { _file }
    }
}

struct PrivateFile(PathBuf);

impl Drop for PrivateFile {
    fn drop(&mut self) {
        // Refused unless this was the last process to use it.
        let _ = taketurns::remove(&self.0);
    }
}

/// A claimed message, which goes back to its queue if this is collected first.
#[pyclass(module = "taketurns._native")]
pub(crate) struct Claim(Option<(taketurns::Claim, Cleanup)>);

#[pymethods]
impl Claim {
    /// Empty once the claim has ended.
    fn message<'py>(&self, py: Python<'py>) -> Bound<'py, PyBytes> {
        to_bytes(py, self.0.as_ref().map_or(&[], |(claim, _)| claim))
    }

    /// Does nothing the second time.
    fn end(&mut self, finished: bool) {
        if let Some((claim, cleanup)) = self.0.take() {
            match finished {
                true => drop(claim.finish()),
                false => drop(claim),
            }
            drop(cleanup);
        }
    }
}

/// Keeps glibc from giving memory back to the kernel after each large message.
///
/// Pickling makes two or three copies of a message and frees them together. By default glibc then
/// shrinks its heap, and faulting the pages in again takes ten times as long as the copies. It
/// raises that threshold to twice the size of the largest block that has been freed, so free one.
pub(crate) fn expect_messages_of(len: usize) {
    const SMALLEST: usize = 32 << 10;
    const LARGEST: usize = 4 << 20;
    static COVERED: AtomicUsize = AtomicUsize::new(SMALLEST);
    // Relaxed: under the GIL.
    if len > COVERED.load(Relaxed) && len <= LARGEST {
        COVERED.store(2 * len, Relaxed);
        std::hint::black_box(Vec::<u8>::with_capacity(4 * len));
    }
}

pub(crate) fn to_bytes<'py>(py: Python<'py>, message: &[u8]) -> Bound<'py, PyBytes> {
    expect_messages_of(message.len());
    PyBytes::new(py, message)
}

/// What a wait gives.
pub(crate) enum Outcome {
    Done,
    Index(u32),
    Message(Vec<u8>),
    Claim(taketurns::Claim),
}

impl From<()> for Outcome {
    fn from((): ()) -> Self {
        Self::Done
    }
}

impl From<u32> for Outcome {
    fn from(index: u32) -> Self {
        Self::Index(index)
    }
}

impl From<Vec<u8>> for Outcome {
    fn from(message: Vec<u8>) -> Self {
        Self::Message(message)
    }
}

impl From<taketurns::Claim> for Outcome {
    fn from(claim: taketurns::Claim) -> Self {
        Self::Claim(claim)
    }
}

#[derive(Clone, Copy)]
pub(crate) enum Step<'a> {
    Block(Duration),
    Poll(&'a Waker),
    Last,
}

/// Any of the library's waits.
pub(crate) trait AnyWait: Send + Sync {
    fn take(&mut self, step: Step) -> taketurns::Result<Option<Outcome>>;
}

impl<W: steps::Wait<Output: Into<Outcome>> + Send + Sync> AnyWait for W {
    fn take(&mut self, step: Step) -> taketurns::Result<Option<Outcome>> {
        let output = match step {
            Step::Block(timeout) => self.wait_interruptible(timeout),
            Step::Poll(waker) => self.poll(waker),
            Step::Last => self.last_try(),
        };
        Ok(output?.map(Into::into))
    }
}

pub(crate) enum Waiting {
    Barrier(BarrierWait),
    Condition(ConditionWait),
    Other(Box<dyn AnyWait>),
}

impl Waiting {
    pub(crate) fn other(wait: impl AnyWait + 'static) -> Self {
        Self::Other(Box::new(wait))
    }
}

/// As [`convert::exception`], and a broken barrier is `threading.BrokenBarrierError`.
pub(crate) fn exception(py: Python<'_>, error: Error) -> PyErr {
    if error.kind() != ErrorKind::Broken {
        return convert::exception(error);
    }
    let class = py
        .import("threading")
        .and_then(|it| it.getattr("BrokenBarrierError"));
    let raised = class.and_then(|class| class.call1((error.to_string(),)));
    raised.map_or_else(|failure| failure, PyErr::from_value)
}

/// Its three kinds of step say whether it has a result. After that it takes no more of them.
#[pyclass(module = "taketurns._native")]
pub(crate) struct Wait {
    /// Unset once it is closed.
    waiting: Option<Waiting>,
    outcome: Option<Outcome>,
    /// Last, so that it outlives what keeps the file open.
    cleanup: Cleanup,
}

impl Wait {
    pub(crate) fn new(waiting: Waiting, cleanup: Cleanup) -> Self {
        Self {
            waiting: Some(waiting),
            outcome: None,
            cleanup,
        }
    }

    fn take(&mut self, py: Python<'_>, step: Step) -> PyResult<bool> {
        let wait: &mut dyn AnyWait = match &mut self.waiting {
            Some(Waiting::Barrier(wait)) => wait,
            Some(Waiting::Condition(wait)) => wait,
            Some(Waiting::Other(wait)) => &mut **wait,
            None => return Err(PyValueError::new_err("this wait has ended")),
        };
        let outcome = match step {
            Step::Poll(_) => wait.take(step),
            Step::Block(_) | Step::Last => py.detach(|| wait.take(step)),
        };
        self.outcome = outcome.map_err(|error| exception(py, error))?;
        Ok(self.outcome.is_some())
    }
}

#[pymethods]
impl Wait {
    /// Blocks the thread, without the GIL, for at most `timeout` seconds. Signal handlers run.
    fn block(&mut self, py: Python<'_>, timeout: Option<f64>) -> PyResult<bool> {
        let timeout = timeout.and_then(|it| Duration::try_from_secs_f64(it).ok());
        let (timeout, began) = (timeout.unwrap_or(Duration::MAX), Instant::now());
        while !self.take(py, Step::Block(timeout.saturating_sub(began.elapsed())))? {
            py.check_signals()?;
            if began.elapsed() >= timeout {
                return Ok(false);
            }
        }
        Ok(true)
    }

    /// Without a result, `waker` is woken when it is worth polling again.
    fn poll(&mut self, py: Python<'_>, waker: &wakeups::Waker) -> PyResult<bool> {
        self.take(py, Step::Poll(waker.context().waker()))
    }

    /// The step for when the time is up.
    fn last_try(&mut self, py: Python<'_>) -> PyResult<bool> {
        self.take(py, Step::Last)
    }

    /// An index at a barrier, a message's bytes, or a `Claim`.
    fn result<'py>(&mut self, py: Python<'py>) -> PyResult<Bound<'py, PyAny>> {
        Ok(match self.outcome.take() {
            None | Some(Outcome::Done) => py.None().into_bound(py),
            Some(Outcome::Index(index)) => index.into_pyobject(py)?.into_any(),
            Some(Outcome::Message(message)) => to_bytes(py, &message).into_any(),
            Some(Outcome::Claim(claim)) => {
                Bound::new(py, Claim(Some((claim, self.cleanup.clone()))))?.into_any()
            }
        })
    }

    /// At a barrier, after the action: lets the others go.
    fn release(&mut self, py: Python<'_>) -> PyResult<()> {
        match &mut self.waiting {
            Some(Waiting::Barrier(wait)) => wait.release().map_err(|error| exception(py, error)),
            _ => Ok(()),
        }
    }

    /// At a condition, with the lock held again: whether the wait is over.
    fn accept(&mut self) -> bool {
        match &mut self.waiting {
            Some(Waiting::Condition(wait)) => wait.accept(),
            _ => false,
        }
    }

    /// Ends the wait, however far it got.
    fn close(&mut self) {
        (self.waiting, self.outcome) = (None, None);
        self.cleanup = Cleanup::default();
    }
}

//! Wakers that a Python scheduler can wait for. `_waiting.py` is the other half.

use std::os::fd::{AsFd, AsRawFd, RawFd};

use pyo3::prelude::*;

use crate::convert::exception;

/// Collects the keys of the wakers that were woken. Its descriptor is readable while it has any.
#[pyclass(frozen, module = "taketurns._native")]
pub(crate) struct Wakeups(pub(crate) taketurns_client::Wakeups);

#[pymethods]
impl Wakeups {
    #[new]
    fn new() -> PyResult<Self> {
        taketurns_client::Wakeups::new()
            .map(Self)
            .map_err(exception)
    }

    fn fileno(&self) -> RawFd {
        self.0.as_fd().as_raw_fd()
    }

    fn wake(&self, key: u64) {
        self.0.waker(key).wake();
    }

    fn take(&self) -> Vec<u64> {
        self.0.take()
    }
}

//! The blocking, timed and async forms of any wait, from its one step.

#![allow(clippy::missing_errors_doc, reason = "only the Python face uses it")]

use std::task::{Poll, Waker};
use std::time::Duration;

use crate::engine::{Engine, Sleep};
use crate::error::{Error, ErrorKind, Result};
use crate::sys::{self, NEVER, Nanos};

/// Keeps [`Sleep`] out of the public interface.
pub struct How<'a>(pub(super) Sleep<'a>);

/// A wait under way. Dropping it cancels it. It must not be used after it has given its result.
pub trait Wait: Sized {
    /// What it gives.
    type Output;

    /// Goes on with the wait. `None` keeps its place.
    fn step(&mut self, how: How) -> Result<Option<Self::Output>>;

    /// What it does when its time is up. `None` is a timeout.
    fn last_try(&mut self) -> Result<Option<Self::Output>> {
        self.step(How(Sleep::Until(0)))
    }

    /// Blocks for at most `timeout`, and returns early at a signal and at least once a second.
    fn wait_interruptible(&mut self, timeout: Duration) -> Result<Option<Self::Output>> {
        self.step(How(Sleep::Until(sys::after(timeout))))
    }

    /// Never blocks. With `None`, `waker` is woken when it is worth polling again.
    fn poll(&mut self, waker: &Waker) -> Result<Option<Self::Output>> {
        self.step(How(Sleep::Task(waker)))
    }
}

/// Blocks until `wait` gives its result, or until `deadline`.
fn until<W: Wait>(wait: &mut W, deadline: Nanos) -> Result<Option<W::Output>> {
    loop {
        if let Some(output) = wait.step(How(Sleep::Until(deadline)))? {
            return Ok(Some(output));
        }
        if sys::now() >= deadline {
            return wait.last_try();
        }
    }
}

pub(super) fn for_ever<W: Wait>(mut wait: W) -> Result<W::Output> {
    loop {
        if let Some(output) = until(&mut wait, NEVER)? {
            return Ok(output);
        }
    }
}

/// `state` completes "timed out:" with what kept it waiting.
pub(super) fn within<W: Wait>(
    mut wait: W,
    timeout: Duration,
    gate: &Engine,
    state: &str,
) -> Result<W::Output> {
    until(&mut wait, sys::after(timeout))?.ok_or_else(|| {
        let text = format!("timed out: {state} after {timeout:?}; wait longer");
        gate.error(ErrorKind::TimedOut, text)
    })
}

pub(super) fn at_once<W: Wait>(mut wait: W, gate: &Engine, state: &str) -> Result<W::Output> {
    wait.last_try()?.ok_or_else(|| busy(gate, state))
}

#[cold]
fn busy(gate: &Engine, state: &str) -> Error {
    let text = format!("{state}; wait, or try again later");
    gate.error(ErrorKind::Busy, text)
}

pub(super) async fn as_task<W: Wait>(mut wait: W) -> Result<W::Output> {
    std::future::poll_fn(|context| match wait.poll(context.waker()).transpose() {
        Some(outcome) => Poll::Ready(outcome),
        None => Poll::Pending,
    })
    .await
}

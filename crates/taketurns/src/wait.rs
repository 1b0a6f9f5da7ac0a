//! The blocking, timed, trying and async forms of any wait, from its one step.

#![allow(clippy::missing_errors_doc, reason = "only the faces use it")]

use std::task::Waker;
use std::time::Duration;

use crate::engine::{Engine, Sleep, awaited, block};
use crate::error::{ErrorKind, Result};
use crate::sys::{self, NEVER};

/// A wait under way. Dropping it cancels it. It must not be used after it has given its result.
pub trait Wait: Sized {
    /// What it gives.
    type Output;

    /// Goes on with the wait. `None` keeps its place.
    fn step(&mut self, sleep: Sleep) -> Result<Option<Self::Output>>;

    /// What it does when its time is up. `None` is a timeout.
    fn last_try(&mut self) -> Result<Option<Self::Output>> {
        self.step(Sleep::until(0))
    }

    /// Blocks for at most `timeout`, and returns early at a signal and at least once a second.
    fn wait_interruptible(&mut self, timeout: Duration) -> Result<Option<Self::Output>> {
        self.step(Sleep::at_most(timeout))
    }

    /// Never blocks. With `None`, `waker` is woken when it is worth polling again.
    fn poll(&mut self, waker: &Waker) -> Result<Option<Self::Output>> {
        self.step(Sleep::task(waker))
    }
}

/// How long a blocking call waits.
#[derive(Clone, Copy)]
pub enum Limit {
    None,
    Try,
    Time(Duration),
}

/// Blocks until `wait` gives its result, as long as `limit` allows. `state` says what kept it.
pub(crate) fn finish<W: Wait>(
    wait: W,
    limit: Limit,
    gate: &Engine,
    state: &str,
) -> Result<W::Output> {
    match limit {
        Limit::None => for_ever(wait),
        Limit::Try => at_once(wait, gate, state),
        Limit::Time(timeout) => within(wait, timeout, gate, state),
    }
}

pub(crate) fn for_ever<W: Wait>(mut wait: W) -> Result<W::Output> {
    Ok(block(NEVER, |sleep| wait.step(sleep))?.expect("it has no deadline"))
}

/// `state` completes "timed out:" with what kept it waiting.
pub(crate) fn within<W: Wait>(
    mut wait: W,
    timeout: Duration,
    gate: &Engine,
    state: &str,
) -> Result<W::Output> {
    let output = match block(sys::after(timeout), |sleep| wait.step(sleep))? {
        None => wait.last_try()?,
        output => output,
    };
    output.ok_or_else(|| {
        let text = format!("timed out: {state} after {timeout:?}; wait longer");
        gate.error(ErrorKind::TimedOut, text)
    })
}

pub(crate) fn at_once<W: Wait>(mut wait: W, gate: &Engine, state: &str) -> Result<W::Output> {
    // Fails once the file is known to be emptied, when the object would seem idle for ever.
    gate.host.identity()?;
    let busy = || {
        gate.error(
            ErrorKind::Busy,
            format!("{state}; wait, or try again later"),
        )
    };
    wait.last_try()?.ok_or_else(busy)
}

pub(crate) async fn as_task<W: Wait>(mut wait: W) -> Result<W::Output> {
    awaited(|sleep| wait.step(sleep)).await
}

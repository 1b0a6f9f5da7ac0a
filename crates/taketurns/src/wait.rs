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

impl Limit {
    pub(crate) fn timeout(self) -> Duration {
        match self {
            Self::None => Duration::MAX,
            Self::Try => Duration::ZERO,
            Self::Time(timeout) => timeout,
        }
    }
}

/// Blocks until `wait` gives its result, as long as `limit` allows. `state` says what kept it.
pub(crate) fn finish<W: Wait>(
    mut wait: W,
    limit: Limit,
    gate: &Engine,
    state: &str,
) -> Result<W::Output> {
    let deadline = match limit {
        Limit::None => NEVER,
        Limit::Time(timeout) => sys::after(timeout),
        Limit::Try => {
            // Fails once the file is known to be emptied, when the object would seem idle for ever.
            gate.host.identity()?;
            let text = || format!("{state}; wait, or try again later");
            return (wait.last_try()?).ok_or_else(|| gate.error(ErrorKind::Busy, text()));
        }
    };
    let output = match block(deadline, |sleep| wait.step(sleep))? {
        None => wait.last_try()?,
        output => output,
    };
    output.ok_or_else(|| {
        let text = format!(
            "timed out: {state} after {:?}; wait longer",
            limit.timeout()
        );
        gate.error(ErrorKind::TimedOut, text)
    })
}

pub(crate) async fn as_task<W: Wait>(mut wait: W) -> Result<W::Output> {
    awaited(|sleep| wait.step(sleep)).await
}

/// Declares an operation in its four forms: waiting, trying, timing out and async. The first three
/// have one body, which is given a [`Limit`].
macro_rules! wait_methods {
    ($(
        $(#[$doc:meta])*
        fn [$wait:ident, $try:ident, $timeout:ident, $async:ident] $(<$generic:ident>)?
            ($($parameter:tt)*) -> $output:ty
            $(where [$($bounds:tt)*])?
        { |$limit:ident| $blocking:expr, async $awaited:block }
    )*) => {$(
        $(#[$doc])*
        // Unoptimised, each inlined call would add its copies of a large value to the caller's frame.
        #[cfg_attr(not(debug_assertions), inline(always))]
        pub fn $wait $(<$generic>)?(
            $($parameter)*
        ) -> crate::error::Result<$output> $(where $($bounds)*)? {
            let $limit = crate::wait::Limit::None;
            $blocking
        }

        #[doc = concat!("As [`", stringify!($wait), "`](Self::", stringify!($wait), "), but gives up instead of waiting, and passes no waiter.")]
        ///
        /// # Errors
        ///
        /// [`Busy`](crate::ErrorKind::Busy) if it would have to wait, and those of the waiting form.
        #[cfg_attr(not(debug_assertions), inline(always))]
        pub fn $try $(<$generic>)?(
            $($parameter)*
        ) -> crate::error::Result<$output> $(where $($bounds)*)? {
            let $limit = crate::wait::Limit::Try;
            $blocking
        }

        #[doc = concat!("As [`", stringify!($wait), "`](Self::", stringify!($wait), "), but leaves the line after `timeout` on the monotonic clock.")]
        ///
        /// # Errors
        ///
        /// [`TimedOut`](crate::ErrorKind::TimedOut), which says what was in the way, and those of
        /// the waiting form.
        #[cfg_attr(not(debug_assertions), inline(always))]
        pub fn $timeout $(<$generic>)?(
            $($parameter)*, timeout: std::time::Duration
        ) -> crate::error::Result<$output> $(where $($bounds)*)? {
            let $limit = crate::wait::Limit::Time(timeout);
            $blocking
        }

        #[doc = concat!("As [`", stringify!($wait), "`](Self::", stringify!($wait), "), in the same line, under any executor.")]
        ///
        /// It joins the line when the future is first polled. Dropping the future before it is ready
        /// leaves the line and changes nothing else.
        ///
        /// # Errors
        ///
        /// Those of the waiting form.
        pub async fn $async $(<$generic>)?(
            $($parameter)*
        ) -> crate::error::Result<$output> $(where $($bounds)*)? $awaited
    )*};
}

pub(crate) use wait_methods;

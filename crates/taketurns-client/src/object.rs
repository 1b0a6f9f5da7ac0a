//! Events, barriers, queues and whatever else the library keeps in a file of its own.

use std::ffi::OsStr;
use std::ops::Deref;
use std::time::Duration;

use taketurns::{Barrier, Result, steps};

use crate::name::require_local;
use crate::nameless::{self, Cleanup};
use crate::options::Options;
use crate::wait::{Outcome, Progress, Step, Steps, Wait, take};

/// Something of the library's that keeps a file open, which may be nameless.
pub struct Object<T> {
    inner: T,
    /// After `inner`.
    cleanup: Cleanup,
}

impl Options {
    /// Opens the local object `name`, or a new nameless one, by calling `open`. Errors call it a
    /// `noun`.
    pub fn open_object<T: Send>(
        &self,
        name: Option<&OsStr>,
        noun: &str,
        open: impl FnOnce(&taketurns::Options, &OsStr) -> Result<T> + Send,
    ) -> Result<Object<T>> {
        nameless::open(self, name, noun, |options, name| {
            refuse_remote(name, noun)?;
            let inner = open(&options.local(name)?, name)?;
            Ok(Object::new(inner, name))
        })
    }
}

pub(crate) fn refuse_remote(name: &OsStr, noun: &str) -> Result<()> {
    let remedy =
        "give it a plain name or a path, since only locks and semaphores work across hosts";
    require_local(name, format!("a {noun} needs shared memory, and"), remedy)
}

impl<T> Deref for Object<T> {
    type Target = T;

    #[inline]
    fn deref(&self) -> &T {
        &self.inner
    }
}

impl<T> Object<T> {
    pub(crate) fn new(inner: T, name: &OsStr) -> Self {
        let cleanup = Cleanup::of(name);
        Self { inner, cleanup }
    }

    /// Wraps something else that keeps this object's file open, such as a claim.
    pub fn attach<U>(&self, inner: U) -> Object<U> {
        let cleanup = self.cleanup.clone();
        Object { inner, cleanup }
    }

    /// Passes the value to `last_use`, and then lets go of the file.
    pub fn consume<R>(self, last_use: impl FnOnce(T) -> R) -> R {
        last_use(self.inner)
    }

    /// Makes a [`Wait`] of one of the library's waits at this object.
    pub fn wait<W>(&self, wait: W, timeout: Duration) -> Wait
    where
        W: steps::Wait<Output: Into<Outcome> + Send + Sync> + Send + Sync + 'static,
    {
        self.wait_for(wait, timeout, |_, output| output.into())
    }

    fn wait_for<W>(&self, wait: W, timeout: Duration, outcome: fn(W, W::Output) -> Outcome) -> Wait
    where
        W: steps::Wait<Output: Send + Sync> + Send + Sync + 'static,
    {
        let waiting = Waiting {
            wait,
            output: None,
            outcome,
            _cleanup: self.cleanup.clone(),
        };
        Wait::new(waiting, timeout)
    }
}

impl Object<Barrier> {
    /// A wait for the other parties, which ends as [`Outcome::Passed`]. A timeout breaks the barrier.
    pub fn arrive(&self, has_action: bool, timeout: Duration) -> Wait {
        let passed = |wait, index| Outcome::Passed(index, Box::new(wait));
        self.wait_for(self.begin_wait(has_action), timeout, passed)
    }
}

struct Waiting<W: steps::Wait> {
    wait: W,
    output: Option<W::Output>,
    outcome: fn(W, W::Output) -> Outcome,
    _cleanup: Cleanup,
}

impl<W: steps::Wait<Output: Send + Sync> + Send + Sync> Steps for Waiting<W> {
    fn step(&mut self, step: Step) -> Result<Progress> {
        self.output = take(&mut self.wait, step)?;
        Ok(Progress::over_if(self.output.is_some()))
    }

    fn finish(self: Box<Self>) -> Result<Outcome> {
        let (wait, outcome) = (self.wait, self.outcome);
        Ok((self.output).map_or(Outcome::TimedOut, |output| outcome(wait, output)))
    }
}

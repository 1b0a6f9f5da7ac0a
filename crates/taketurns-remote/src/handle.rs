//! A gate's store, with the choices that it was opened with.

use std::sync::atomic::Ordering::Relaxed;
use std::time::Duration;

use taketurns::{Error, ErrorKind, Result};

use crate::fault::{self, Attempt, Fault};
use crate::name::Name;
use crate::store::{Setup, Store};
use crate::sys::{self, Time};

/// What the clones of a `Gate` and their requests share.
pub(crate) struct Handle {
    pub name: Name,
    pub store: Box<dyn Store>,
    pub setup: Setup,
    pub label: String,
    pub ttl: Duration,
    pub cluster_timeout: Duration,
}

impl Handle {
    /// Repeats `attempt` for up to the cluster timeout.
    pub fn retry<T>(&self, attempt: impl FnMut(Time) -> Attempt<T>) -> Result<T> {
        fault::retry(&self.name, sys::after(self.cluster_timeout), attempt)
    }

    /// The same for a step that needs a turn. Says whether the turn was still held.
    pub fn retry_if_held(&self, mut attempt: impl FnMut(Time) -> Attempt<()>) -> Result<bool> {
        self.retry(|by| match attempt(by) {
            Err(Fault::LeaseGone) => Ok(false),
            done => done.map(|()| true),
        })
    }

    /// Creates the gate and states the width, unless that has been done.
    pub fn open(&self) -> Result<()> {
        if self.setup.is_done.load(Relaxed) {
            return Ok(());
        }
        self.retry(|by| self.store.prepare(&self.setup, by))
    }

    pub fn loss(&self, outage: Option<String>) -> Error {
        let cause = outage.unwrap_or("its lease ran out or was revoked".into());
        let text = format!(
            "the turn was lost, and another may have had it since: {cause}; \
             take a new turn, with a longer lease if this recurs"
        );
        self.name.error(ErrorKind::Lost, text)
    }
}

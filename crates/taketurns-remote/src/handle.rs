//! A gate's store, with the choices that it was opened with.

use std::sync::atomic::Ordering::Relaxed;
use std::sync::atomic::{AtomicBool, AtomicU32};
use std::time::Duration;

use taketurns::Result;

use crate::fault::Attempt;
use crate::store::{Store, View};
use crate::sys::Time;

/// What the clones of a `Gate` and their requests share.
pub(crate) struct Handle {
    pub store: Store,
    pub label: String,
    pub ttl: Duration,
    /// The width that this handle stated last, or 0. A gate that was removed is made again with it.
    stated: AtomicU32,
    create: bool,
    /// Whether the gate has been seen with that width stated.
    opened: AtomicBool,
}

impl Handle {
    pub fn new(
        store: Store,
        label: String,
        ttl: Duration,
        width: Option<u32>,
        create: bool,
    ) -> Self {
        Self {
            store,
            label,
            ttl,
            stated: AtomicU32::new(width.unwrap_or(0)),
            create,
            opened: AtomicBool::new(false),
        }
    }

    fn stated(&self) -> Option<u32> {
        Some(self.stated.load(Relaxed)).filter(|&width| width != 0)
    }

    /// Creates the gate and states the width, unless that has been done.
    pub fn open(&self) -> Result<()> {
        if !self.opened.load(Relaxed) {
            self.store.open(self.stated(), self.create)?;
            self.opened.store(true, Relaxed);
        }
        Ok(())
    }

    pub fn state_width(&self, width: u32) -> Result<()> {
        self.stated.store(width, Relaxed);
        self.store.open(Some(width), self.create)
    }

    /// One step of `open` for a request, which also makes a removed gate again. Returns false if
    /// the request has to read again.
    pub fn prepare(&self, view: &View, by: Time) -> Attempt<bool> {
        if view.width.is_some() && self.opened.load(Relaxed) {
            return Ok(true);
        }
        let is_ready = self.store.prepare(view, self.stated(), self.create, by)?;
        self.opened.store(is_ready, Relaxed);
        Ok(is_ready)
    }
}

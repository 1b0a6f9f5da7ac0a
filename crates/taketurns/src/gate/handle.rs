//! [`Gate`]: a shared engine. Its methods are in `open`, `acquire`, `manage` and `follow`.

use std::ffi::OsStr;
use std::ops::Deref;
use std::path::Path;
use std::sync::{Arc, OnceLock};

use super::options::Options;
use crate::debug::debug_fields;
use crate::engine::Engine;

/// A lock, a reader-writer lock and a semaphore in one, shared by threads and processes.
///
/// Turns are granted in arrival order, whatever their [`Request`](crate::Request). A process that dies gives back
/// everything it held, and one that is stopped while it waits is passed.
///
/// A `Gate` is a handle: it may be used from many threads, and its clones are the same handle.
/// After `fork` the child may go on using it, as a user of its own. Turns are not reentrant.
///
/// ```
/// use taketurns::{Gate, Request};
///
/// # let directory = tempfile::tempdir()?;
/// # let name = directory.path().join("index");
/// let gate = Gate::open(name)?;
/// let mut turn = gate.acquire(Request::exclusive())?;
/// if turn.recovered() {
///     // The last exclusive holder died. Rebuild whatever it was writing, then:
///     turn.mark_repaired()?;
/// }
/// # Ok::<(), Box<dyn std::error::Error>>(())
/// ```
#[derive(Clone)]
#[doc(alias("lockfile", "named lock", "named mutex", "interprocess lock"))]
pub struct Gate {
    pub(crate) engine: Arc<SharedGate>,
}

/// What the clones of a [`Gate`] share. It dereferences to the engine.
pub(crate) struct SharedGate {
    engine: Engine,
    /// Set if the handle follows its name.
    follower: Option<Box<Follower>>,
}

/// What a handle needs to follow its name: see `follow`.
pub(super) struct Follower {
    pub(super) options: Options,
    pub(super) successor: OnceLock<Gate>,
}

impl Follower {
    pub(super) fn new(options: &Options) -> Self {
        Self {
            options: options.clone(),
            successor: OnceLock::new(),
        }
    }
}

impl Drop for Follower {
    /// Without recursion, since the chain has no limit.
    fn drop(&mut self) {
        let mut next = self.successor.take();
        while let Some(mut follower) = next.and_then(Gate::into_follower) {
            next = follower.successor.take();
        }
    }
}

impl Deref for SharedGate {
    type Target = Engine;

    #[inline(always)]
    fn deref(&self) -> &Engine {
        &self.engine
    }
}

impl Gate {
    pub(crate) fn new(engine: Engine) -> Self {
        Self::with_follower(engine, None)
    }

    pub(super) fn with_follower(engine: Engine, follower: Option<Follower>) -> Self {
        let follower = follower.map(Box::new);
        let engine = Arc::new(SharedGate { engine, follower });
        Self { engine }
    }

    #[inline(always)]
    pub(super) fn follower(&self) -> Option<&Follower> {
        self.engine.follower.as_deref()
    }

    #[inline(always)]
    pub(super) fn follows_name(&self) -> bool {
        self.follower().is_some()
    }

    /// Drops the handle, and keeps its follower if this was the last clone.
    fn into_follower(self) -> Option<Box<Follower>> {
        Arc::into_inner(self.engine)?.follower
    }

    /// The name by which the gate was opened.
    pub fn name(&self) -> &OsStr {
        self.engine.host.name().given()
    }

    /// The gate's file.
    pub fn path(&self) -> &Path {
        self.engine.host.name().path()
    }
}

debug_fields!([] Gate, |this| { name: this.name() });

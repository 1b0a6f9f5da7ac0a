//! The untyped face of the engine.

use std::ffi::OsStr;
use std::fmt;
use std::ops::Deref;
use std::path::Path;
use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;
use std::time::Duration;

use super::follow::Follower;
use crate::engine::Engine;
use crate::error::Result;
use crate::file::Listing;
use crate::format::request::Request;
use crate::gate::Status;
use crate::gate::Ticket;
use crate::gate::Turn;
use crate::gate::{Options, check_stated_width};
use crate::sys;

/// A lock, a reader-writer lock and a semaphore in one, shared by threads and processes.
///
/// Turns are granted in arrival order, whatever their [`Request`]. A process that dies gives back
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
pub struct Gate {
    pub(crate) engine: Arc<Shared>,
}

/// What the clones of a [`Gate`] share. It dereferences to the engine.
pub(crate) struct Shared {
    engine: Engine,
    /// Set if the handle follows its name.
    follower: Option<Box<Follower>>,
}

impl Deref for Shared {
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
        let engine = Arc::new(Shared { engine, follower });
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
    pub(super) fn into_follower(self) -> Option<Box<Follower>> {
        Arc::into_inner(self.engine)?.follower
    }

    /// Takes a turn if that needs no waiting. `None` says nothing about the gate.
    #[inline(always)]
    pub(super) fn try_fast_path(&self, request: Request) -> Option<Turn<'_>> {
        let gate = match self.follows_name() {
            true => self.current().ok()?,
            false => self,
        };
        Some(Turn::new(gate, gate.engine.try_fast_path(request)?))
    }

    /// Opens the gate `name`, creating it if there is none.
    ///
    /// A name with a `/` is a path. Any other, of up to 200 bytes, is a file in
    /// [`directory`](crate::directory). An empty file is adopted; any other foreign file is
    /// refused and left as it is.
    pub fn open(name: impl AsRef<OsStr>) -> Result<Self> {
        Self::options().open(name)
    }

    /// Starts opening a gate with a width, a mode, a label or other choices.
    pub fn options() -> Options {
        Options::default()
    }

    /// Waits for a turn, behind everybody who came earlier. Signals do not end the wait.
    ///
    /// Fails at once if the request has more permits than a width other than 0.
    #[inline(always)]
    pub fn acquire(&self, request: Request) -> Result<Turn<'_>> {
        if self.follows_name() {
            return self.acquire_following(request);
        }
        Ok(Turn::new(self, self.engine.acquire(request)?))
    }

    /// Takes a turn if that passes no waiter and meets no live holder.
    ///
    /// Otherwise fails with [`ErrorKind::Busy`](crate::ErrorKind::Busy), leaving no trace. It may
    /// take a millisecond if another process is in the middle of claiming a turn.
    #[inline(always)]
    pub fn try_acquire(&self, request: Request) -> Result<Turn<'_>> {
        if self.follows_name() {
            return self.try_following(request);
        }
        Ok(Turn::new(self, self.engine.try_acquire(request)?))
    }

    /// As [`acquire`](Self::acquire), but after `timeout` on the monotonic clock it leaves the
    /// line and fails with [`ErrorKind::TimedOut`](crate::ErrorKind::TimedOut).
    #[inline(always)]
    pub fn acquire_timeout(&self, request: Request, timeout: Duration) -> Result<Turn<'_>> {
        if self.follows_name() {
            return self.acquire_following_within(request, timeout);
        }
        Ok(Turn::new(
            self,
            self.engine.acquire_timeout(request, timeout)?,
        ))
    }

    /// As [`acquire`](Self::acquire), in the same line, without blocking the thread.
    ///
    /// The request arrives when the future is first polled, and dropping the future leaves the
    /// line. It works under any executor; one helper thread per open file wakes all its tasks.
    pub async fn acquire_async(&self, request: Request) -> Result<Turn<'_>> {
        match self.try_fast_path(request) {
            Some(turn) => Ok(turn),
            None => self.join_and_await(request).await,
        }
    }

    /// Joins the line and returns at once, with a ticket to poll, wait on, await or drop.
    pub fn take_a_number(&self, request: Request) -> Result<Ticket<'_>> {
        self.at_current(|gate| Ticket::take(gate, request))
    }

    /// How many permits may be held at once.
    pub fn width(&self) -> u32 {
        self.current_or_latest().engine.width()
    }

    /// Sets the width, at once and without blocking.
    ///
    /// Holders beyond a narrower width finish their turns. Width 0 pauses requests for permits. A
    /// waiter that wants more than the width keeps its number, and blocks nobody until it fits.
    pub fn resize(&self, width: u32) -> Result<()> {
        self.current()?.engine.resize(|_| width.into()).map(drop)
    }

    /// Adds `change` to the width in one step, and returns the new width.
    pub fn resize_by(&self, change: i64) -> Result<u32> {
        self.current()?
            .engine
            .resize(|width| change.saturating_add(width.into()))
    }

    /// Says how wide this program was told to make the gate.
    ///
    /// The gate remembers the last width stated. A different one resizes it, unless it is paused;
    /// the same one again leaves a [`resize`](Self::resize) alone. So editing a program's setting
    /// works, and restarting the program does not undo an operator's change.
    pub fn state_width(&self, width: u32) -> Result<()> {
        check_stated_width(self.engine.host.name(), width)?;
        self.current()?.engine.state_width(width);
        Ok(())
    }

    /// How long this handle's later requests let themselves be overtaken, once at the front.
    ///
    /// The default, zero, is strict arrival order. About a millisecond lets a running thread take
    /// turn after turn without a context switch. Nobody is overtaken while any waiter without
    /// patience is in the line.
    pub fn set_patience(&self, patience: Duration) {
        self.latest()
            .engine
            .patience
            .store(sys::nanos(patience), Relaxed);
    }

    /// Who holds and who waits. Never blocks.
    pub fn status(&self) -> Status {
        let engine = &self.current_or_latest().engine;
        // An emptied file shows as an idle gate, rather than raising `SIGBUS`.
        let _ = engine.host.check_contents();
        Status::of(engine)
    }

    /// The name by which the gate was opened.
    pub fn name(&self) -> &OsStr {
        self.engine.host.name().given()
    }

    /// The gate's file.
    pub fn path(&self) -> &Path {
        self.engine.host.name().path()
    }

    /// Whether something other than [`remove`](crate::remove) has deleted, replaced or emptied the
    /// file. Later openers then get another gate, or an error.
    ///
    /// Touching an emptied file raises `SIGBUS`. Once this has found one, the handle no longer
    /// touches it: its turns can be dropped, and new requests fail. So it is worth asking before the
    /// end of a long turn.
    pub fn is_removed(&self) -> bool {
        let host = &self.current_or_latest().engine.host;
        host.check_contents().is_err() || host.file.listing() != Listing::Same
    }
}

impl fmt::Debug for Gate {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Gate")
            .field("name", &self.name())
            .finish_non_exhaustive()
    }
}

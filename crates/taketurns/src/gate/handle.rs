//! The untyped face of the engine.

use std::ffi::OsStr;
use std::fmt;
use std::path::Path;
use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;
use std::time::Duration;

use crate::engine::Engine;
use crate::error::Result;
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
    pub(crate) engine: Arc<Engine>,
}

impl Gate {
    pub(crate) fn new(engine: Engine) -> Self {
        let engine = Arc::new(engine);
        Self { engine }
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
        Ok(Turn::new(self, self.engine.acquire(request)?))
    }

    /// Takes a turn if that passes no waiter and meets no live holder.
    ///
    /// Otherwise fails with [`ErrorKind::Busy`](crate::ErrorKind::Busy), leaving no trace. It may
    /// take a millisecond if another process is in the middle of claiming a turn.
    #[inline(always)]
    pub fn try_acquire(&self, request: Request) -> Result<Turn<'_>> {
        Ok(Turn::new(self, self.engine.try_acquire(request)?))
    }

    /// As [`acquire`](Self::acquire), but after `timeout` on the monotonic clock it leaves the
    /// line and fails with [`ErrorKind::TimedOut`](crate::ErrorKind::TimedOut).
    #[inline(always)]
    pub fn acquire_timeout(&self, request: Request, timeout: Duration) -> Result<Turn<'_>> {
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
        match self.engine.try_fast_path(request) {
            Some(grant) => Ok(Turn::new(self, grant)),
            None => self.join_and_await(request).await,
        }
    }

    /// Joins the line and returns at once, with a ticket to poll, wait on, await or drop.
    pub fn take_a_number(&self, request: Request) -> Result<Ticket<'_>> {
        Ticket::take(self, request)
    }

    /// How many permits may be held at once.
    pub fn width(&self) -> u32 {
        self.engine.width()
    }

    /// Sets the width, at once and without blocking.
    ///
    /// Holders beyond a narrower width finish their turns. Width 0 pauses requests for permits. A
    /// waiter that wants more than the width keeps its number, and blocks nobody until it fits.
    pub fn resize(&self, width: u32) -> Result<()> {
        self.engine.resize(|_| width.into()).map(drop)
    }

    /// Adds `change` to the width in one step, and returns the new width.
    pub fn resize_by(&self, change: i64) -> Result<u32> {
        self.engine
            .resize(|width| change.saturating_add(width.into()))
    }

    /// Says how wide this program was told to make the gate.
    ///
    /// The gate remembers the last width stated. A different one resizes it, unless it is paused;
    /// the same one again leaves a [`resize`](Self::resize) alone. So editing a program's setting
    /// works, and restarting the program does not undo an operator's change.
    pub fn state_width(&self, width: u32) -> Result<()> {
        check_stated_width(self.engine.host.name(), width)?;
        self.engine.state_width(width);
        Ok(())
    }

    /// How long this handle's later requests let themselves be overtaken, once at the front.
    ///
    /// The default, zero, is strict arrival order. About a millisecond lets a running thread take
    /// turn after turn without a context switch. Nobody is overtaken while any waiter without
    /// patience is in the line.
    pub fn set_patience(&self, patience: Duration) {
        self.engine.patience.store(sys::nanos(patience), Relaxed);
    }

    /// Who holds and who waits. Never blocks.
    pub fn status(&self) -> Status {
        Status::of(&self.engine)
    }

    /// The name by which the gate was opened.
    pub fn name(&self) -> &OsStr {
        self.engine.host.name().given()
    }

    /// The gate's file.
    pub fn path(&self) -> &Path {
        self.engine.host.name().path()
    }

    /// Whether something other than [`remove`](crate::remove) has deleted or replaced the file.
    ///
    /// The handle still works among those who have it open, but later openers get another gate.
    pub fn is_removed(&self) -> bool {
        self.engine.host.file.is_removed()
    }
}

impl fmt::Debug for Gate {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Gate")
            .field("name", &self.name())
            .finish_non_exhaustive()
    }
}

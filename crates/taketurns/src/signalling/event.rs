//! A flag that threads and processes wait for.

use std::ffi::OsStr;
use std::sync::Arc;
use std::time::Duration;

use super::flag::Flag;
use super::object_methods;
use super::open::open;
use super::until::Until;
use crate::debug::debug_fields;
use crate::error::Result;
use crate::format::objects::EventState;
use crate::gate::{Gate, Options};
use crate::host::{Host, Shape};
use crate::wait::{self, Limit, Wait};

/// A flag that threads and processes set, clear and wait for.
///
/// A waiter that is killed harms nobody. A setter that is killed has set the event or has not, and
/// if it has, the waiters wake within a second.
///
/// ```
/// use taketurns::Event;
///
/// # let directory = tempfile::tempdir()?;
/// # let name = directory.path().join("ready");
/// let ready = Event::open(name)?;
/// std::thread::scope(|scope| {
///     scope.spawn(|| ready.set());
///     ready.wait()
/// })?;
/// assert!(ready.is_set());
/// # Ok::<(), Box<dyn std::error::Error>>(())
/// ```
///
/// Clones are the same handle, and a forked child may go on using it.
#[derive(Clone)]
pub struct Event(Gate);

const CLEAR: &str = "the event is still clear";

impl Event {
    /// Opens the event `name`. A new one is clear. Names are those of [`Gate::open`].
    ///
    /// # Errors
    ///
    /// [`LayoutMismatch`](crate::ErrorKind::LayoutMismatch) if the name is something else, such as
    /// a lock or a queue. Otherwise as [`Gate::open`].
    pub fn open(name: impl AsRef<OsStr>) -> Result<Self> {
        Self::open_with(&Options::new(), name)
    }

    /// As [`open`](Self::open), with `options`.
    ///
    /// # Errors
    ///
    /// As [`open`](Self::open).
    pub fn open_with(options: &Options, name: impl AsRef<OsStr>) -> Result<Self> {
        Self::of_host(options, options.host(name.as_ref())?)
    }

    /// Makes an event with no name, for this process and those that it forks.
    ///
    /// # Errors
    ///
    /// As [`Region::anonymous`](crate::Region::anonymous).
    pub fn anonymous() -> Result<Self> {
        Self::of_host(&Options::new(), Host::anonymous()?)
    }

    fn of_host(options: &Options, host: Arc<Host>) -> Result<Self> {
        let shape = Shape::of_object::<EventState>(None);
        open(options, host, &shape, |_: &EventState| {}, |_| Ok(())).map(Self)
    }

    /// Sets the event. Every wait under way ends, even if the event is cleared at once.
    ///
    /// Once a wait through this handle has found the file emptied, this reaches nobody. Every wait
    /// then fails as [`Removed`](crate::ErrorKind::Removed).
    pub fn set(&self) {
        self.flag().set();
    }

    /// Clears the event, so that later waits block.
    pub fn clear(&self) {
        self.flag().clear();
    }

    /// Whether the event is set: the form of [`wait`](Self::wait) that does not block.
    #[must_use]
    pub fn is_set(&self) -> bool {
        self.flag().state.is_set()
    }

    /// Blocks until the event is set. Signals do not end the wait.
    ///
    /// # Errors
    ///
    /// [`TooManyRequests`](crate::ErrorKind::TooManyRequests) if 20,480 wait already, and
    /// [`Removed`](crate::ErrorKind::Removed) if the file is deleted during the wait.
    pub fn wait(&self) -> Result<()> {
        wait::finish(self.begin_wait(), Limit::None, &self.0.engine, CLEAR)
    }

    /// As [`wait`](Self::wait), for at most `timeout` on the monotonic clock.
    ///
    /// # Errors
    ///
    /// [`TimedOut`](crate::ErrorKind::TimedOut), or as [`wait`](Self::wait).
    pub fn wait_timeout(&self, timeout: Duration) -> Result<()> {
        wait::finish(
            self.begin_wait(),
            Limit::Time(timeout),
            &self.0.engine,
            CLEAR,
        )
    }

    /// As [`wait`](Self::wait), under any executor. The wait begins when the future is first
    /// polled, and dropping the future leaves no trace.
    ///
    /// # Errors
    ///
    /// As [`wait`](Self::wait).
    pub async fn wait_async(&self) -> Result<()> {
        wait::as_task(self.begin_wait()).await
    }

    #[doc(hidden)]
    pub fn begin_wait(&self) -> impl Wait<Output = ()> + use<> {
        let (event, found) = (self.clone(), self.flag().changes());
        Until::new(&self.0, move || event.flag().was_set_since(found))
    }

    object_methods!();

    fn gate(&self) -> &Gate {
        &self.0
    }

    fn flag(&self) -> Flag<'_> {
        let gate = &*self.0.engine;
        let state = gate.host.object();
        Flag { state, gate }
    }
}

debug_fields!([] Event, |this| { name: this.name() });

//! The gate as a counting semaphore.

use std::ffi::OsStr;

use crate::error::Result;
use crate::format::request::Request;
use crate::gate::{Gate, Status, Turn};
use crate::wait::wait_methods;

/// Limits how many threads and processes do something at once, in arrival order.
///
/// Permits are owned: they come back when their [`Turn`] is dropped or its process dies, and
/// nobody else can give them back. So this is a limit, not a signal.
///
/// ```
/// use taketurns::Semaphore;
///
/// # let directory = tempfile::tempdir()?;
/// # let name = directory.path().join("gpus");
/// let gpus = Semaphore::open(name, 2)?;
/// let first = gpus.acquire()?;
/// let second = gpus.acquire()?;
/// assert!(gpus.try_acquire().is_err());
/// gpus.resize(4)?;
/// let two_more = gpus.try_acquire_many(2)?;
/// # Ok::<(), Box<dyn std::error::Error>>(())
/// ```
#[doc(alias(
    "named semaphore",
    "sem_open",
    "counting semaphore",
    "concurrency limit"
))]
#[derive(Clone, Debug)]
pub struct Semaphore {
    gate: Gate,
}

impl Semaphore {
    /// Opens or creates the gate `name`, [stating](Gate::state_width) `width`.
    ///
    /// For other choices, convert a gate from [`Gate::options`].
    ///
    /// # Errors
    ///
    /// Those of [`Options::open`](crate::Options::open).
    pub fn open(name: impl AsRef<OsStr>, width: u32) -> Result<Self> {
        Gate::options().width(width).open(name).map(Self::from)
    }

    wait_methods! {
        /// Waits for one permit, behind everybody who came earlier.
        ///
        /// # Errors
        ///
        /// Those of [`Gate::acquire`].
        fn [acquire, try_acquire, acquire_timeout, acquire_async](&self) -> Turn<'_> {
            |limit| self.gate.acquire_within(Request::permits(1), limit),
            async { self.acquire_many_async(1).await }
        }

        /// Waits for `count` permits, which come all at once. Smaller requests that come later do
        /// not pass it.
        ///
        /// # Errors
        ///
        /// Those of [`Gate::acquire`].
        fn [acquire_many, try_acquire_many, acquire_many_timeout, acquire_many_async]
            (&self, count: u32) -> Turn<'_>
        {
            |limit| self.gate.acquire_within(Request::permits(count), limit),
            async { self.gate.acquire_async(Request::permits(count)).await }
        }
    }

    /// How many permits may be held at once.
    pub fn width(&self) -> u32 {
        self.gate.width()
    }

    /// Sets the width, at once and without blocking.
    ///
    /// # Errors
    ///
    /// Those of [`Gate::resize`].
    pub fn resize(&self, width: u32) -> Result<()> {
        self.gate.resize(width)
    }

    /// Who holds and who waits. Never blocks.
    pub fn status(&self) -> Status {
        self.gate.status()
    }

    /// The gate underneath, for slots, tickets, patience, or an exclusive turn that drains it.
    pub fn gate(&self) -> &Gate {
        &self.gate
    }
}

impl From<Gate> for Semaphore {
    fn from(gate: Gate) -> Self {
        Self { gate }
    }
}

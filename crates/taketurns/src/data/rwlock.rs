//! A value that many read or one writes.

use std::time::Duration;

use taketurns_core::Shareable;

use super::guarded::{Guarded, Reading, Writing, within};
use super::{gate_methods, guard_traits, handle_traits, open_methods};
use crate::engine::Engine;
use crate::error::{ErrorKind, Result};

/// A value that many threads and processes read at once, or one writes.
///
/// Readers and writers are served in one arrival order, so neither starves. A second read by a
/// thread that is already reading therefore waits behind any writer that came between, for ever.
///
/// After a writer dies or panics, reading and writing fail with
/// [`NeedsRepair`](ErrorKind::NeedsRepair), as for a [`Mutex`](crate::Mutex). A reader's death
/// spoils nothing. A mutex of the same name and type is the same lock.
///
/// ```
/// use taketurns::{RwLock, RwLockWriteGuard};
///
/// # let directory = tempfile::tempdir()?;
/// # let name = directory.path().join("weights");
/// let weights = RwLock::open(name, [0.0f32; 8])?;
/// let mut writing = weights.write()?;
/// writing.fill(0.125);
/// let reading = RwLockWriteGuard::downgrade(writing)?;
/// assert_eq!(*reading, *weights.try_read()?);
/// # Ok::<(), Box<dyn std::error::Error>>(())
/// ```
pub struct RwLock<T: Shareable>(pub(crate) Guarded<T>);

impl<T: Shareable> RwLock<T> {
    open_methods!(Guarded);

    /// Waits to read, behind every writer who came earlier.
    #[inline(always)]
    pub fn read(&self) -> Result<RwLockReadGuard<'_, T>> {
        self.0.read(Engine::acquire).map(RwLockReadGuard)
    }

    /// Reads if nobody writes or waits, or fails with [`Busy`](ErrorKind::Busy).
    #[inline]
    pub fn try_read(&self) -> Result<RwLockReadGuard<'_, T>> {
        self.0.read(Engine::try_acquire).map(RwLockReadGuard)
    }

    /// As [`read`](Self::read), but after `timeout` it leaves the line and fails with
    /// [`TimedOut`](ErrorKind::TimedOut).
    #[inline]
    pub fn read_timeout(&self, timeout: Duration) -> Result<RwLockReadGuard<'_, T>> {
        self.0.read(within(timeout)).map(RwLockReadGuard)
    }

    /// As [`read`](Self::read), in the same line, under any executor. Dropping the future leaves
    /// the line.
    pub async fn read_async(&self) -> Result<RwLockReadGuard<'_, T>> {
        self.0.read_async().await.map(RwLockReadGuard)
    }

    /// As [`read`](Self::read), but if the value needs repair, joins the line again for a
    /// [`write_or_repair`](Self::write_or_repair), and downgrades that.
    pub fn read_or_repair(&self, repair: impl FnOnce(&mut T)) -> Result<RwLockReadGuard<'_, T>> {
        match self.read() {
            Err(error) if error.kind() == ErrorKind::NeedsRepair => {
                RwLockWriteGuard::downgrade(self.write_or_repair(repair)?)
            }
            reading => reading,
        }
    }

    /// Waits to write, behind everybody who came earlier.
    #[inline(always)]
    pub fn write(&self) -> Result<RwLockWriteGuard<'_, T>> {
        self.0
            .write(Engine::acquire)?
            .intact()
            .map(RwLockWriteGuard)
    }

    /// Writes if nobody reads, writes or waits, or fails with [`Busy`](ErrorKind::Busy).
    #[inline]
    pub fn try_write(&self) -> Result<RwLockWriteGuard<'_, T>> {
        self.0
            .write(Engine::try_acquire)?
            .intact()
            .map(RwLockWriteGuard)
    }

    /// As [`write`](Self::write), but after `timeout` it leaves the line and fails with
    /// [`TimedOut`](ErrorKind::TimedOut).
    #[inline]
    pub fn write_timeout(&self, timeout: Duration) -> Result<RwLockWriteGuard<'_, T>> {
        self.0
            .write(within(timeout))?
            .intact()
            .map(RwLockWriteGuard)
    }

    /// As [`write`](Self::write), in the same line, under any executor. Dropping the future leaves
    /// the line.
    pub async fn write_async(&self) -> Result<RwLockWriteGuard<'_, T>> {
        self.0.write_async().await?.intact().map(RwLockWriteGuard)
    }

    /// As [`write`](Self::write), but if the value needs repair, runs `repair` on it first: see
    /// [`Mutex::lock_or_repair`](crate::Mutex::lock_or_repair).
    #[inline]
    pub fn write_or_repair(&self, repair: impl FnOnce(&mut T)) -> Result<RwLockWriteGuard<'_, T>> {
        Ok(RwLockWriteGuard(
            self.0.write(Engine::acquire)?.repaired(repair),
        ))
    }

    /// As [`write_or_repair`](Self::write_or_repair), waiting as
    /// [`write_async`](Self::write_async) does.
    pub async fn write_or_repair_async(
        &self,
        repair: impl FnOnce(&mut T),
    ) -> Result<RwLockWriteGuard<'_, T>> {
        Ok(RwLockWriteGuard(
            self.0.write_async().await?.repaired(repair),
        ))
    }

    gate_methods!();
}

handle_traits!(RwLock<T>);

/// The value of an [`RwLock`], for reading. Otherwise like a [`MutexGuard`](crate::MutexGuard).
#[must_use = "the turn ends when this is dropped"]
pub struct RwLockReadGuard<'a, T: Shareable>(Reading<'a, T>);

guard_traits!(RwLockReadGuard);

/// The value of an [`RwLock`], for writing. Otherwise like a [`MutexGuard`](crate::MutexGuard).
#[must_use = "the turn ends when this is dropped"]
pub struct RwLockWriteGuard<'a, T: Shareable>(Writing<'a, T>);

impl<'a, T: Shareable> RwLockWriteGuard<'a, T> {
    /// Goes on as a reader, with no writer in between. Readers at the front of the line enter too.
    ///
    /// If it fails, as for lack of space, the turn ends as on a drop.
    pub fn downgrade(guard: Self) -> Result<RwLockReadGuard<'a, T>> {
        guard.0.downgrade().map(RwLockReadGuard)
    }

    /// Unlocks with the value half-written, so that it needs repair as after a death.
    pub fn abandon(guard: Self) {
        guard.0.abandon();
    }
}

guard_traits!(mut RwLockWriteGuard);

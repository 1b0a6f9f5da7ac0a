//! A value that one thread of one process uses at a time.

use std::time::Duration;

use taketurns_core::Shareable;

use super::guarded::{Guarded, Writing, within};
use super::{gate_methods, guard_traits, handle_traits, open_methods};
use crate::engine::Engine;
use crate::error::Result;

/// A value that threads and processes take turns at, in arrival order.
///
/// If a holder dies or panics, the lock comes free, but the value may be half-written. So locking
/// fails with [`NeedsRepair`](crate::ErrorKind::NeedsRepair) until somebody has finished a
/// [`lock_or_repair`](Self::lock_or_repair).
///
/// ```
/// use taketurns::{Mutex, Shareable};
///
/// #[derive(Shareable, Default)]
/// #[repr(C)]
/// struct Totals { jobs: u64, bytes: u64 }
///
/// # let directory = tempfile::tempdir()?;
/// # let name = directory.path().join("totals");
/// let totals = Mutex::open(name, Totals::default())?;
/// totals.lock()?.jobs += 1;
/// let seen = totals.lock_or_repair(|totals| *totals = Totals::default())?;
/// assert_eq!(seen.jobs, 1);
/// # Ok::<(), Box<dyn std::error::Error>>(())
/// ```
///
/// This is a handle: clones are the same handle, and a forked child may go on using it. The lock is
/// not reentrant. For a mutex inside a struct of your own, see [`embedded`](crate::embedded).
pub struct Mutex<T: Shareable>(pub(crate) Guarded<T>);

impl<T: Shareable> Mutex<T> {
    open_methods!(Guarded);

    /// Waits for the lock, behind everybody who came earlier.
    #[inline(always)]
    pub fn lock(&self) -> Result<MutexGuard<'_, T>> {
        self.0.write(Engine::acquire)?.intact().map(MutexGuard)
    }

    /// Takes the lock if nobody holds it or waits for it, or fails with
    /// [`Busy`](crate::ErrorKind::Busy).
    #[inline]
    pub fn try_lock(&self) -> Result<MutexGuard<'_, T>> {
        self.0.write(Engine::try_acquire)?.intact().map(MutexGuard)
    }

    /// As [`lock`](Self::lock), but after `timeout` it leaves the line and fails with
    /// [`TimedOut`](crate::ErrorKind::TimedOut).
    #[inline]
    pub fn lock_timeout(&self, timeout: Duration) -> Result<MutexGuard<'_, T>> {
        self.0.write(within(timeout))?.intact().map(MutexGuard)
    }

    /// As [`lock`](Self::lock), in the same line, under any executor. Dropping the future leaves
    /// the line.
    pub async fn lock_async(&self) -> Result<MutexGuard<'_, T>> {
        self.0.write_async().await?.intact().map(MutexGuard)
    }

    /// As [`lock`](Self::lock), but if the value needs repair, runs `repair` on it first.
    ///
    /// The value counts as repaired once `repair` returns. If that panics or its process dies, the
    /// next repair starts from whatever it left.
    #[inline]
    pub fn lock_or_repair(&self, repair: impl FnOnce(&mut T)) -> Result<MutexGuard<'_, T>> {
        Ok(MutexGuard(self.0.write(Engine::acquire)?.repaired(repair)))
    }

    /// As [`lock_or_repair`](Self::lock_or_repair), waiting as [`lock_async`](Self::lock_async) does.
    pub async fn lock_or_repair_async(
        &self,
        repair: impl FnOnce(&mut T),
    ) -> Result<MutexGuard<'_, T>> {
        Ok(MutexGuard(self.0.write_async().await?.repaired(repair)))
    }

    gate_methods!();
}

handle_traits!(Mutex<T>);

/// The value of a locked [`Mutex`]. Dropping it unlocks; it may move between threads.
///
/// A copy that a child inherits through `fork` holds nothing: dropping it releases nothing, and
/// dereferencing it panics.
#[must_use = "the mutex is unlocked when this is dropped"]
pub struct MutexGuard<'a, T: Shareable>(pub(super) Writing<'a, T>);

impl<T: Shareable> MutexGuard<'_, T> {
    /// Unlocks with the value half-written, so that it needs repair as after a death.
    pub fn abandon(guard: Self) {
        guard.0.abandon();
    }
}

guard_traits!(mut MutexGuard);

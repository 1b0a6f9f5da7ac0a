//! Sleeping until another thread or process has changed a mutex's value.

use std::ffi::OsStr;
use std::time::Duration;

use taketurns_core::seam::AtomicU32;
use taketurns_core::{Layout, Shareable};

use super::access::Writing;
use super::epoch::{Epoch, unlock_and_wait};
use super::macros::handle_traits;
use super::mapped::Mapped;
use super::mutex_guards::MutexGuard;
use crate::engine::{awaited, block};
use crate::error::Result;
use crate::gate::Options;
use crate::host::Kind;
use crate::sys::{self, NEVER, Nanos};

// SAFETY: `repr(transparent)` over an atomic integer, on whose value only wake-ups depend.
unsafe impl Shareable for Epoch {
    const LAYOUT: Layout = AtomicU32::LAYOUT;
}

/// A condition variable, as it lies in the file.
#[derive(Shareable)]
#[repr(C)]
pub(super) struct Stored {
    condvar: Epoch,
}

/// A condition variable for a [`Mutex`](crate::Mutex), between threads and processes.
///
/// A waiter may wake without a notification, so it checks its condition in a loop. That is also how
/// deaths are survived: if a notifier is killed after it locked the mutex, or the waiter that it woke
/// is killed, the other waiters wake within about half a second.
///
/// ```
/// use taketurns::{Condvar, Mutex};
///
/// # let directory = tempfile::tempdir()?;
/// # let name = |name| directory.path().join(name);
/// let stage = Mutex::open(name("stage"), 0u32)?;
/// let advanced = Condvar::open(name("advanced"))?;
/// std::thread::scope(|scope| {
///     scope.spawn(|| {
///         *stage.lock().unwrap() = 1;
///         advanced.notify_all();
///     });
///     let reached = advanced.wait_while(stage.lock()?, |stage| *stage == 0)?;
///     assert_eq!(*reached, 1);
///     taketurns::Result::<()>::Ok(())
/// })?;
/// # Ok::<(), Box<dyn std::error::Error>>(())
/// ```
///
/// Waiters are woken in no promised order, and then join the mutex's line. To keep a mutex and its
/// condition variables in one file, see [`embedded`](crate::embedded).
#[doc(alias("condition variable", "pthread_cond", "Notify"))]
pub struct Condvar(pub(crate) Mapped<Epoch>);

/// Whether a wait on a [`Condvar`] ended because its time was up.
///
/// ```
/// # use {std::time::Duration, taketurns::{Condvar, Mutex}};
/// # let directory = tempfile::tempdir()?;
/// # let jobs = Mutex::open(directory.path().join("jobs"), 0u32)?;
/// # let added = Condvar::open(directory.path().join("added"))?;
/// let briefly = Duration::from_millis(1);
/// let (_jobs, result) = added.wait_timeout_while(jobs.lock()?, briefly, |jobs| *jobs == 0)?;
/// assert!(result.timed_out());
/// # Ok::<(), Box<dyn std::error::Error>>(())
/// ```
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct WaitTimeoutResult(bool);

impl WaitTimeoutResult {
    /// True if the time was up.
    #[must_use]
    pub fn timed_out(&self) -> bool {
        self.0
    }
}

impl Condvar {
    /// Opens the condition variable `name`, creating it if there is none.
    ///
    /// # Errors
    ///
    /// [`LayoutMismatch`](crate::ErrorKind::LayoutMismatch) if the file holds other data, and those
    /// of [`Gate::open`](crate::Gate::open).
    pub fn open(name: impl AsRef<OsStr>) -> Result<Self> {
        Self::open_with(&Options::new(), name)
    }

    /// As [`open`](Self::open), with `options`.
    ///
    /// # Errors
    ///
    /// Those of [`open`](Self::open) and of [`Options::open`].
    pub fn open_with(options: &Options, name: impl AsRef<OsStr>) -> Result<Self> {
        let (_, stored) = Mapped::<Stored>::open(options, name.as_ref(), Kind::Region, |_| {})?;
        Ok(Self(stored.field(|stored| &stored.condvar)))
    }

    /// Unlocks the mutex, sleeps until notified, and locks it again.
    ///
    /// # Errors
    ///
    /// Those of [`Mutex::lock`](crate::Mutex::lock), such as
    /// [`NeedsRepair`](crate::ErrorKind::NeedsRepair) if a holder died or panicked meanwhile;
    /// [`Removed`](crate::ErrorKind::Removed) if either file is replaced or deleted during a long
    /// wait; and [`InvalidInput`](crate::ErrorKind::InvalidInput) for a guard that came through
    /// `fork`. The mutex is then not held.
    pub fn wait<'a, T: Shareable>(&self, guard: MutexGuard<'a, T>) -> Result<MutexGuard<'a, T>> {
        self.sleep(guard, NEVER)?.0.intact().map(MutexGuard)
    }

    /// As [`wait`](Self::wait), but locks again as
    /// [`lock_or_repair`](crate::Mutex::lock_or_repair) does.
    ///
    /// # Errors
    ///
    /// Those of [`wait`](Self::wait), except `NeedsRepair`.
    pub fn wait_or_repair<'a, T: Shareable>(
        &self,
        guard: MutexGuard<'a, T>,
        repair: impl FnOnce(&mut T),
    ) -> Result<MutexGuard<'a, T>> {
        Ok(MutexGuard(self.sleep(guard, NEVER)?.0.repaired(repair)))
    }

    /// [Waits](Self::wait) for as long as `condition` is true.
    ///
    /// # Errors
    ///
    /// Those of [`wait`](Self::wait).
    pub fn wait_while<'a, T: Shareable>(
        &self,
        guard: MutexGuard<'a, T>,
        condition: impl FnMut(&mut T) -> bool,
    ) -> Result<MutexGuard<'a, T>> {
        Ok(self.wait_timeout_while(guard, Duration::MAX, condition)?.0)
    }

    /// As [`wait`](Self::wait), sleeping for at most `timeout` on the monotonic clock. Locking
    /// again takes as long as it takes.
    ///
    /// # Errors
    ///
    /// Those of [`wait`](Self::wait).
    pub fn wait_timeout<'a, T: Shareable>(
        &self,
        guard: MutexGuard<'a, T>,
        timeout: Duration,
    ) -> Result<(MutexGuard<'a, T>, WaitTimeoutResult)> {
        let (writing, woken) = self.sleep(guard, sys::after(timeout))?;
        Ok((MutexGuard(writing.intact()?), WaitTimeoutResult(!woken)))
    }

    /// As [`wait_while`](Self::wait_while), for at most `timeout` in all. It has timed out only if
    /// `condition` is still true.
    ///
    /// # Errors
    ///
    /// Those of [`wait`](Self::wait).
    pub fn wait_timeout_while<'a, T: Shareable>(
        &self,
        mut guard: MutexGuard<'a, T>,
        timeout: Duration,
        mut condition: impl FnMut(&mut T) -> bool,
    ) -> Result<(MutexGuard<'a, T>, WaitTimeoutResult)> {
        let deadline = sys::after(timeout);
        while condition(&mut guard) {
            if sys::now() >= deadline {
                return Ok((guard, WaitTimeoutResult(true)));
            }
            guard = MutexGuard(self.sleep(guard, deadline)?.0.intact()?);
        }
        Ok((guard, WaitTimeoutResult(false)))
    }

    /// As [`wait_or_repair`](Self::wait_or_repair), sleeping as
    /// [`wait_timeout`](Self::wait_timeout) does.
    ///
    /// # Errors
    ///
    /// Those of [`wait`](Self::wait), except `NeedsRepair`.
    pub fn wait_or_repair_timeout<'a, T: Shareable>(
        &self,
        guard: MutexGuard<'a, T>,
        repair: impl FnOnce(&mut T),
        timeout: Duration,
    ) -> Result<(MutexGuard<'a, T>, WaitTimeoutResult)> {
        let (writing, woken) = self.sleep(guard, sys::after(timeout))?;
        Ok((
            MutexGuard(writing.repaired(repair)),
            WaitTimeoutResult(!woken),
        ))
    }

    /// As [`wait`](Self::wait), under any executor. The mutex is unlocked at the first poll.
    ///
    /// Dropping the future leaves the mutex unlocked, and passes on a notification that it may have
    /// received. One helper thread serves all the tasks of a process that wait here, and it wakes
    /// them all for any notification.
    ///
    /// # Errors
    ///
    /// Those of [`wait`](Self::wait).
    pub async fn wait_async<'a, T: Shareable>(
        &self,
        guard: MutexGuard<'a, T>,
    ) -> Result<MutexGuard<'a, T>> {
        self.sleep_async(guard).await?.intact().map(MutexGuard)
    }

    /// As [`wait_or_repair`](Self::wait_or_repair), waiting and cancelled as
    /// [`wait_async`](Self::wait_async) is.
    ///
    /// # Errors
    ///
    /// Those of [`wait`](Self::wait), except `NeedsRepair`.
    pub async fn wait_or_repair_async<'a, T: Shareable>(
        &self,
        guard: MutexGuard<'a, T>,
        repair: impl FnOnce(&mut T),
    ) -> Result<MutexGuard<'a, T>> {
        Ok(MutexGuard(self.sleep_async(guard).await?.repaired(repair)))
    }

    /// As [`wait_while`](Self::wait_while), waiting and cancelled as
    /// [`wait_async`](Self::wait_async) is.
    ///
    /// # Errors
    ///
    /// Those of [`wait`](Self::wait).
    pub async fn wait_while_async<'a, T: Shareable>(
        &self,
        mut guard: MutexGuard<'a, T>,
        mut condition: impl FnMut(&mut T) -> bool,
    ) -> Result<MutexGuard<'a, T>> {
        while condition(&mut guard) {
            guard = self.wait_async(guard).await?;
        }
        Ok(guard)
    }

    /// Wakes at least one waiter, if there is any. The mutex may be held or not.
    ///
    /// Once a notification has found nobody, later ones make no system call until somebody waits.
    #[inline]
    pub fn notify_one(&self) {
        self.0.notify_one();
    }

    /// Wakes every waiter.
    #[inline]
    pub fn notify_all(&self) {
        self.0.notify_all();
    }

    /// The name by which it, or its region, was opened.
    pub fn name(&self) -> &OsStr {
        self.0.host().name().given()
    }

    fn sleep<'a, T: Shareable>(
        &self,
        guard: MutexGuard<'a, T>,
        deadline: Nanos,
    ) -> Result<(Writing<'a, T>, bool)> {
        let (unlocked, grant) = guard.0.take_grant()?;
        let (epoch, mutex) = ((&*self.0, &**self.0.host()), &unlocked.gate().engine);
        let steps = unlock_and_wait(epoch, self.0.announce(), mutex, grant);
        let woken = block(deadline, steps)?.is_some();
        Ok((unlocked.lock()?, woken))
    }

    async fn sleep_async<'a, T: Shareable>(
        &self,
        guard: MutexGuard<'a, T>,
    ) -> Result<Writing<'a, T>> {
        let (unlocked, grant) = guard.0.take_grant()?;
        let (epoch, mutex) = ((&*self.0, &**self.0.host()), &unlocked.gate().engine);
        let seen = self.0.announce();
        let cancelled = PassOn {
            epoch: &self.0,
            seen,
        };
        awaited(unlock_and_wait(epoch, seen, mutex, grant)).await?;
        let writing = unlocked.lock_async().await?;
        std::mem::forget(cancelled);
        Ok(writing)
    }
}

handle_traits!(Condvar);

/// On drop, wakes another waiter in place of one that was notified and will not act on it.
struct PassOn<'a> {
    epoch: &'a Mapped<Epoch>,
    seen: u32,
}

impl Drop for PassOn<'_> {
    fn drop(&mut self) {
        if self.epoch.host().check_contents().is_ok() && self.epoch.has_moved(self.seen) {
            self.epoch.notify_one();
        }
    }
}

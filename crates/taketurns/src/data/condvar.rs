//! Sleeping until another thread or process has changed a mutex's value.

use std::ffi::OsStr;
use std::time::Duration;

use taketurns_core::Shareable;

use super::epoch::Epoch;
use super::guarded::Writing;
use super::{MutexGuard, handle_traits};
use crate::data::region::{Mapped, Region, embedded};
use crate::error::Result;
use crate::gate::Options;
use crate::sys::{self, NEVER, Nanos};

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
/// condition variables in one file, see [`embedded`].
pub struct Condvar(pub(crate) Mapped<Epoch>);

/// Whether a wait on a [`Condvar`] ended because its time was up.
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
    pub fn open(name: impl AsRef<OsStr>) -> Result<Self> {
        Self::open_with(&Options::new(), name)
    }

    /// As [`open`](Self::open), with `options`.
    pub fn open_with(options: &Options, name: impl AsRef<OsStr>) -> Result<Self> {
        Region::<embedded::Condvar>::open_with(options, name, |_| {})?.handle(|this| this)
    }

    /// Unlocks the mutex, sleeps until notified, and locks it again.
    ///
    /// After an error the mutex is not held. It is [`NeedsRepair`](crate::ErrorKind::NeedsRepair)
    /// if a holder died or panicked meanwhile.
    pub fn wait<'a, T: Shareable>(&self, guard: MutexGuard<'a, T>) -> Result<MutexGuard<'a, T>> {
        self.sleep(guard, NEVER)?.0.intact().map(MutexGuard)
    }

    /// As [`wait`](Self::wait), but locks again as
    /// [`lock_or_repair`](crate::Mutex::lock_or_repair) does.
    pub fn wait_or_repair<'a, T: Shareable>(
        &self,
        guard: MutexGuard<'a, T>,
        repair: impl FnOnce(&mut T),
    ) -> Result<MutexGuard<'a, T>> {
        Ok(MutexGuard(self.sleep(guard, NEVER)?.0.repaired(repair)))
    }

    /// [Waits](Self::wait) for as long as `condition` is true.
    pub fn wait_while<'a, T: Shareable>(
        &self,
        guard: MutexGuard<'a, T>,
        condition: impl FnMut(&mut T) -> bool,
    ) -> Result<MutexGuard<'a, T>> {
        Ok(self.wait_timeout_while(guard, Duration::MAX, condition)?.0)
    }

    /// As [`wait`](Self::wait), sleeping for at most `timeout` on the monotonic clock. Locking
    /// again takes as long as it takes.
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
        guard
            .0
            .suspend(|mutex, grant| self.0.wait(mutex, grant, deadline))
    }
}

handle_traits!(Condvar);

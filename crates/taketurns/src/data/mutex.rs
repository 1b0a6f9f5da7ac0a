//! A value that one thread of one process uses at a time.

use taketurns_core::Shareable;

use super::guarded::Guarded;
use super::macros::{gate_methods, handle_traits, open_methods, turn_methods};
use super::mutex_guards::MutexGuard;
use crate::format::request::Request;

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
#[doc(alias("named mutex", "robust mutex", "interprocess mutex", "pthread_mutex"))]
pub struct Mutex<T: Shareable>(pub(crate) Guarded<T>);

impl<T: Shareable> Mutex<T> {
    open_methods!(Guarded);

    turn_methods! {
        /// Waits for the lock, behind everybody who came earlier.
        ///
        /// # Errors
        ///
        /// [`NeedsRepair`](crate::ErrorKind::NeedsRepair) from a holder's death or panic until a
        /// repair, and those of [`Gate::acquire`](crate::Gate::acquire).
        fn [lock, try_lock, lock_timeout, lock_async](&self) -> MutexGuard<'_, T> {
            let turn = self.0.gate() => Request::exclusive();
            self.0.writing(turn).intact().map(MutexGuard)
        }

        /// As [`lock`](Self::lock), but if the value needs repair, runs `repair` on it first.
        ///
        /// The value counts as repaired once `repair` returns. If that panics or its process dies,
        /// the next repair starts from whatever it left.
        ///
        /// # Errors
        ///
        /// Those of [`Gate::acquire`](crate::Gate::acquire).
        fn [lock_or_repair, try_lock_or_repair, lock_or_repair_timeout, lock_or_repair_async]
            (&self, repair: impl FnOnce(&mut T)) -> MutexGuard<'_, T>
        {
            let turn = self.0.gate() => Request::exclusive();
            Ok(MutexGuard(self.0.writing(turn).repaired(repair)))
        }
    }

    gate_methods!();
}

handle_traits!(Mutex<T>);

//! The guards of a mutex.

use taketurns_core::Shareable;

use super::access::Writing;
use super::macros::{guard_traits, map_methods};

/// The value of a locked [`Mutex`](crate::Mutex). Dropping it unlocks; it may move between threads.
///
/// A copy that a child inherits through `fork` holds nothing: dropping it releases nothing, and
/// dereferencing it panics.
///
/// ```
/// use taketurns::{Mutex, MutexGuard};
///
/// # let directory = tempfile::tempdir()?;
/// let jobs = Mutex::open(directory.path().join("jobs"), 0u32)?;
/// let mut guard = MutexGuard::into_owned(jobs.lock()?);
/// std::thread::spawn(move || *guard += 1);
/// assert_eq!(*jobs.lock()?, 1);
/// # Ok::<(), Box<dyn std::error::Error>>(())
/// ```
#[must_use = "the mutex is unlocked when this is dropped"]
pub struct MutexGuard<'a, T: Shareable>(pub(super) Writing<'a, T>);

impl<'a, T: Shareable> MutexGuard<'a, T> {
    /// The same guard, keeping its mutex open by itself, so that it can move into a spawned task.
    #[doc(alias("lock_owned", "OwnedMutexGuard", "lock_arc"))]
    pub fn into_owned(guard: Self) -> MutexGuard<'static, T> {
        MutexGuard(guard.0.into_owned())
    }

    map_methods!(MappedMutexGuard, mut);

    /// Unlocks with the value half-written, so that it needs repair as after a death.
    pub fn abandon(guard: Self) {
        guard.0.abandon();
    }
}

guard_traits!(mut MutexGuard<T: Shareable>);

/// A part of a locked mutex's value, from [`MutexGuard::map`]. Otherwise like that guard.
///
/// It is owned if that guard was.
///
/// ```
/// use taketurns::{MappedMutexGuard, Mutex, MutexGuard};
///
/// # let directory = tempfile::tempdir()?;
/// let loads = Mutex::open(directory.path().join("loads"), [0u32; 8])?;
/// let mut upper: MappedMutexGuard<[u32]> = MutexGuard::map(loads.lock()?, |all| &mut all[4..]);
/// upper.fill(1);
/// # Ok::<(), Box<dyn std::error::Error>>(())
/// ```
#[must_use = "the mutex is unlocked when this is dropped"]
pub struct MappedMutexGuard<'a, T: ?Sized>(Writing<'a, T>);

impl<'a, T: ?Sized> MappedMutexGuard<'a, T> {
    map_methods!(MappedMutexGuard, mut);

    /// As [`MutexGuard::abandon`].
    pub fn abandon(guard: Self) {
        guard.0.abandon();
    }
}

guard_traits!(mut MappedMutexGuard<T: ?Sized>);

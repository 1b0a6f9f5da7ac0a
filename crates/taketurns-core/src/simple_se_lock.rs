//! A shared/exclusive try-lock.

use core::mem::ManuallyDrop;

use crate::seam::Ordering::{Acquire, Relaxed, Release};
use crate::seam::{AtomicU32, constructor};
use crate::{Resource, Shareable};

const FREE: u32 = 0;
const MOST_SHARERS: u32 = u32::MAX - 1;
const EXCLUSIVE: u32 = u32::MAX;

/// How a [`SimpleSeLock`] or an [`SeLock`](crate::SeLock) is held.
///
/// ```
/// use taketurns_core::{SeLock, SeMode, Spin};
///
/// let table = SeLock::<u8>::new();
/// let Ok(turn) = table.take_a_number()?.wait_with(SeMode::Shared, Spin);
/// # Ok::<(), taketurns_core::Error>(())
/// ```
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum SeMode {
    /// Together with any number of other sharers.
    Shared,
    /// Alone.
    Exclusive,
}

/// A try-lock for many sharers or one exclusive holder.
///
/// It has no line, so **sharers who keep overlapping keep an exclusive request out for ever**.
/// [`SeLock`](crate::SeLock) cures that. All-zero bytes are a free lock.
///
/// ```
/// use taketurns_core::SimpleSeLock;
///
/// static TABLE: SimpleSeLock = SimpleSeLock::new();
///
/// let readers = (TABLE.try_shared().unwrap(), TABLE.try_shared().unwrap());
/// assert!(TABLE.try_exclusive().is_none());
/// drop(readers);
///
/// let writer = TABLE.try_exclusive().unwrap();
/// assert!(TABLE.try_shared().is_none());
/// writer.am_done();
/// ```
#[derive(Debug, Default, Shareable)]
#[repr(C)]
pub struct SimpleSeLock {
    /// `EXCLUSIVE`, or the number of sharers. A killed holder stays counted.
    holders: AtomicU32,
}

/// A hold on a [`SimpleSeLock`]. Dropping it leaves.
///
/// ```
/// let table = taketurns_core::SimpleSeLock::new();
/// let turn = table.try_exclusive().unwrap();
/// drop(turn);
/// assert!(table.try_shared().is_some());
/// ```
#[derive(Debug)]
#[must_use = "dropping a turn ends it"]
pub struct SimpleSeTurn<'a> {
    lock: &'a SimpleSeLock,
    mode: SeMode,
}

impl SimpleSeLock {
    constructor! {
        /// A free lock.
        pub const fn new() -> Self {
            Self { holders: AtomicU32::new(FREE) }
        }
    }

    /// Enters as a sharer. It fails only for an exclusive holder, or with 2³² − 2 sharers inside.
    #[inline]
    pub fn try_shared(&self) -> Option<SimpleSeTurn<'_>> {
        self.try_turn(SeMode::Shared)
    }

    /// Enters alone. It fails only if somebody is inside.
    #[inline]
    pub fn try_exclusive(&self) -> Option<SimpleSeTurn<'_>> {
        self.try_turn(SeMode::Exclusive)
    }

    /// The turn that [`SimpleSeTurn::into_raw`] turned into `mode`, perhaps in another process.
    ///
    /// # Safety
    ///
    /// `mode` came from a turn of this lock and has not been turned back since.
    pub unsafe fn turn_from_raw(&self, mode: SeMode) -> SimpleSeTurn<'_> {
        SimpleSeTurn { lock: self, mode }
    }

    #[inline]
    fn try_turn(&self, mode: SeMode) -> Option<SimpleSeTurn<'_>> {
        self.try_enter(mode)
            .then(|| SimpleSeTurn { lock: self, mode })
    }
}

#[cfg(all(feature = "lock_api", not(loom)))]
impl SimpleSeLock {
    /// How it is held at this moment.
    pub(crate) fn held(&self) -> Option<SeMode> {
        // Relaxed: the answer grants nothing.
        match self.holders.load(Relaxed) {
            FREE => None,
            EXCLUSIVE => Some(SeMode::Exclusive),
            _ => Some(SeMode::Shared),
        }
    }

    /// Makes the exclusive holder the only sharer.
    ///
    /// # Safety
    ///
    /// The caller is that holder, and later leaves as a sharer.
    pub(crate) unsafe fn exclusive_to_shared(&self) {
        // Release: as in `leave`.
        self.holders.store(1, Release);
    }
}

impl Resource for SimpleSeLock {
    type Request = SeMode;

    #[inline]
    fn try_enter(&self, mode: SeMode) -> bool {
        let enter = |holders| match mode {
            SeMode::Shared => (holders < MOST_SHARERS).then(|| holders + 1),
            SeMode::Exclusive => (holders == FREE).then_some(EXCLUSIVE),
        };
        // Acquire: pairs with the Releases in `leave`.
        self.holders.fetch_update(Acquire, Relaxed, enter).is_ok()
    }

    #[inline]
    unsafe fn leave(&self, mode: SeMode) {
        // Release: orders the turn's reads and writes before the Acquire in `try_enter`.
        match mode {
            SeMode::Shared => _ = self.holders.fetch_sub(1, Release),
            SeMode::Exclusive => self.holders.store(FREE, Release),
        }
    }
}

impl SimpleSeTurn<'_> {
    /// Leaves the lock, as dropping the turn does.
    #[inline]
    pub fn am_done(self) {}

    /// Stays inside without a `SimpleSeTurn`, for [`SimpleSeLock::turn_from_raw`].
    pub fn into_raw(self) -> SeMode {
        ManuallyDrop::new(self).mode
    }
}

impl Drop for SimpleSeTurn<'_> {
    #[inline]
    fn drop(&mut self) {
        // SAFETY: a turn stands for one successful `try_enter` in this mode, and drops once.
        unsafe { self.lock.leave(self.mode) };
    }
}

//! A value that many read or one writes.

use std::time::Instant;

use taketurns_core::Shareable;

use super::guarded::Guarded;
use super::macros::{gate_methods, handle_traits, open_methods, turn_methods};
use super::rwlock_guards::{RwLockReadGuard, RwLockUpgradableReadGuard, RwLockWriteGuard};
use crate::error::{ErrorKind, Result};
use crate::format::request::{Mode, Request};
use crate::gate::Turn;
use crate::wait::{Limit, wait_methods};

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
#[doc(alias("reader-writer lock", "shared_mutex", "pthread_rwlock"))]
pub struct RwLock<T: Shareable>(pub(crate) Guarded<T>);

impl<T: Shareable> RwLock<T> {
    open_methods!(Guarded);

    turn_methods! {
        /// Waits to read, behind every writer who came earlier.
        ///
        /// # Errors
        ///
        /// [`NeedsRepair`](ErrorKind::NeedsRepair) from a writer's death or panic until a repair,
        /// and those of [`Gate::acquire`](crate::Gate::acquire).
        fn [read, try_read, read_timeout, read_async](&self) -> RwLockReadGuard<'_, T> {
            let turn = self.0.gate() => Request::shared();
            self.0.reading(turn).map(RwLockReadGuard)
        }

        /// Waits to read with the right to [upgrade](RwLockUpgradableReadGuard::upgrade), behind
        /// everybody who came earlier.
        ///
        /// The turn holds all the permits of the lock's gate, of which there is one unless somebody
        /// has resized it. That is what keeps out a second upgradable read.
        ///
        /// # Errors
        ///
        /// Those of [`read`](Self::read), and [`Busy`](ErrorKind::Busy) if the gate was widened
        /// during the wait.
        fn [upgradable_read, try_upgradable_read, upgradable_read_timeout, upgradable_read_async]
            (&self) -> RwLockUpgradableReadGuard<'_, T>
        {
            let turn = self.0.gate() => Request::permits(self.0.gate().width().max(1));
            self.upgradable(turn)
        }

        /// Waits to write, behind everybody who came earlier.
        ///
        /// # Errors
        ///
        /// Those of [`read`](Self::read).
        fn [write, try_write, write_timeout, write_async](&self) -> RwLockWriteGuard<'_, T> {
            let turn = self.0.gate() => Request::exclusive();
            self.0.writing(turn).intact().map(RwLockWriteGuard)
        }

        /// As [`write`](Self::write), but if the value needs repair, runs `repair` on it first: see
        /// [`Mutex::lock_or_repair`](crate::Mutex::lock_or_repair).
        ///
        /// # Errors
        ///
        /// Those of [`Gate::acquire`](crate::Gate::acquire).
        fn [write_or_repair, try_write_or_repair, write_or_repair_timeout, write_or_repair_async]
            (&self, repair: impl FnOnce(&mut T)) -> RwLockWriteGuard<'_, T>
        {
            let turn = self.0.gate() => Request::exclusive();
            Ok(RwLockWriteGuard(self.0.writing(turn).repaired(repair)))
        }
    }

    wait_methods! {
        /// As [`read`](Self::read), but if the value needs repair, joins the line again for a
        /// [`write_or_repair`](Self::write_or_repair), and downgrades that. A timeout covers both.
        ///
        /// # Errors
        ///
        /// Those of [`Gate::acquire`](crate::Gate::acquire).
        fn [read_or_repair, try_read_or_repair, read_or_repair_timeout, read_or_repair_async]
            (&self, repair: impl FnOnce(&mut T)) -> RwLockReadGuard<'_, T>
        {
            |limit| {
                let began = matches!(limit, Limit::Time(_)).then(Instant::now);
                let turn = self.0.gate().acquire_here(Request::shared(), limit)?;
                if let Ok(reading) = self.0.reading(turn) {
                    return Ok(RwLockReadGuard(reading));
                }
                let left = began.map(|began| limit.timeout().saturating_sub(began.elapsed()));
                let limit = left.map_or(limit, Limit::Time);
                let writing = self.0.writing(self.0.gate().acquire_here(Request::exclusive(), limit)?);
                writing.repaired(repair).downgrade().map(RwLockReadGuard)
            },
            async {
                let turn = self.0.gate().acquire_async(Request::shared()).await?;
                if let Ok(reading) = self.0.reading(turn) {
                    return Ok(RwLockReadGuard(reading));
                }
                RwLockWriteGuard::downgrade(self.write_or_repair_async(repair).await?)
            }
        }
    }

    gate_methods!();

    fn upgradable<'a>(&self, turn: Turn<'a>) -> Result<RwLockUpgradableReadGuard<'a, T>> {
        let gate = self.0.gate();
        if matches!(turn.mode(), Mode::Permits(held) if held < gate.width()) {
            let text = "it was widened during the wait, so another upgradable read may have begun; \
                        ask again";
            return Err(gate.engine.error(ErrorKind::Busy, text));
        }
        self.0.reading(turn).map(RwLockUpgradableReadGuard)
    }
}

handle_traits!(RwLock<T>);

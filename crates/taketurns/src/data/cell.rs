//! A value of any size that changes all at once or not at all, and waiting for it to change.

use std::time::Duration;

use taketurns_core::Shareable;

use super::buffers::{Buffered, copy};
use super::epoch::EpochWait;
use super::macros::{gate_methods, handle_traits, open_methods, turn_methods};
use crate::debug::debug_fields;
use crate::engine::{Sleep, awaited, block};
use crate::error::{ErrorKind, Result};
use crate::format::request::Request;
use crate::gate::Turn;
use crate::sys;

/// A value of any size that threads and processes replace whole.
///
/// A writer that is killed, or panics, at any point leaves the old value or the new one. Nobody
/// ever sees a mixture, and nothing needs repair. The price is a second copy of the value.
///
/// ```
/// use taketurns::SharedCell;
///
/// # let directory = tempfile::tempdir()?;
/// # let name = directory.path().join("route");
/// let route = SharedCell::open(name, [0u32; 100])?;
/// route.update(|hops| hops[..2].copy_from_slice(&[7, 9]))?;
/// assert_eq!(route.read_with(|hops| hops[1])?, 9);
///
/// let watch = route.load_and_watch()?;
/// route.write(*watch.value())?; // Even the same value counts as a write.
/// assert!(!watch.store_conditional([1; 100])?);
/// # Ok::<(), Box<dyn std::error::Error>>(())
/// ```
///
/// Each operation is one turn at the cell's gate, in arrival order; reads overlap. So a closure must
/// not use the same cell, and a process that is stopped in an operation holds up the others.
#[doc(alias("watch", "AtomicCell", "ArcSwap"))]
pub struct SharedCell<T: Shareable>(pub(crate) Buffered<T>);

impl<T: Shareable> SharedCell<T> {
    gate_methods!();
}

impl<T: Shareable + Copy> SharedCell<T> {
    open_methods!(Buffered);

    turn_methods! {
        /// A copy of the value.
        ///
        /// # Errors
        ///
        /// Those of [`Gate::acquire`](crate::Gate::acquire). The value is then unchanged.
        fn [read, try_read, read_timeout, read_async]
            (&self) -> T
        {
            let turn = self.0.gate() => Request::shared();
            Ok(self.0.read(turn, |value, _| *value))
        }

        /// Calls `look` on the value, without copying it. Writers wait meanwhile.
        ///
        /// # Errors
        ///
        /// Those of [`Gate::acquire`](crate::Gate::acquire). The value is then unchanged.
        fn [read_with, try_read_with, read_with_timeout, read_with_async]<R>
            (&self, look: impl FnOnce(&T) -> R) -> R
        {
            let turn = self.0.gate() => Request::shared();
            Ok(self.0.read(turn, |value, _| look(value)))
        }

        /// Replaces the value.
        ///
        /// # Errors
        ///
        /// Those of [`Gate::acquire`](crate::Gate::acquire). The value is then unchanged.
        fn [write, try_write, write_timeout, write_async]
            (&self, new: T) -> ()
        {
            let turn = self.0.gate() => Request::exclusive();
            self.0.write(turn, |_, _, spare| {
                copy(&new, spare);
                (true, Ok(()))
            })
        }

        /// Replaces the value, and returns the one that it found.
        ///
        /// # Errors
        ///
        /// Those of [`Gate::acquire`](crate::Gate::acquire). The value is then unchanged.
        fn [swap, try_swap, swap_timeout, swap_async]
            (&self, new: T) -> T
        {
            let turn = self.0.gate() => Request::exclusive();
            Ok(self.0.write(turn, |found, _, spare| {
                copy(&new, spare);
                (true, *found)
            }))
        }

        /// Replaces the value if it equals `expected`. Either way, returns the one that it found.
        ///
        /// Values are compared with `==`, never as bytes: padding does not count, and NaN equals
        /// nothing.
        ///
        /// # Errors
        ///
        /// Those of [`Gate::acquire`](crate::Gate::acquire). The value is then unchanged.
        fn [compare_and_swap, try_compare_and_swap, compare_and_swap_timeout, compare_and_swap_async]
            (&self, expected: &T, new: T) -> T where [T: PartialEq]
        {
            let turn = self.0.gate() => Request::exclusive();
            Ok(self.0.write(turn, |found, _, spare| {
                let equal = found == expected;
                if equal {
                    copy(&new, spare);
                }
                (equal, *found)
            }))
        }

        /// Runs `change`, once, on a copy of the value, and makes the copy the value when it returns.
        ///
        /// The copy is not on the stack. Readers and writers wait meanwhile.
        ///
        /// # Errors
        ///
        /// Those of [`Gate::acquire`](crate::Gate::acquire). The value is then unchanged.
        fn [update, try_update, update_timeout, update_async]<R>
            (&self, change: impl FnOnce(&mut T) -> R) -> R
        {
            let turn = self.0.gate() => Request::exclusive();
            Ok(self.0.write(turn, |value, _, spare| {
                copy(value, spare);
                (true, change(spare))
            }))
        }

        /// A copy of the value, with the means to wait for the next, or to replace it if nobody
        /// else has by then.
        ///
        /// The watch holds no turn, so it may be kept for any time, or dropped.
        ///
        /// # Errors
        ///
        /// Those of [`Gate::acquire`](crate::Gate::acquire). The value is then unchanged.
        fn [load_and_watch, try_load_and_watch, load_and_watch_timeout, load_and_watch_async]
            (&self) -> CellWatch<'_, T>
        {
            let turn = self.0.gate() => Request::shared();
            Ok(self.0.read(turn, |&value, version| CellWatch { cell: self, value, version }))
        }
    }
}

handle_traits!(SharedCell<T>);

/// A value that was read from a [`SharedCell`], and the means to wait for the next.
///
/// ```
/// use taketurns::SharedCell;
///
/// # let directory = tempfile::tempdir()?;
/// let percent = SharedCell::open(directory.path().join("percent"), 0u32)?;
/// let mut watch = percent.load_and_watch()?;
/// std::thread::scope(|scope| {
///     scope.spawn(|| (1..=100).try_for_each(|done| percent.write(done)));
///     while *watch.changed()? < 100 {}
///     taketurns::Result::<()>::Ok(())
/// })?;
/// # Ok::<(), Box<dyn std::error::Error>>(())
/// ```
#[must_use]
pub struct CellWatch<'a, T: Shareable> {
    cell: &'a SharedCell<T>,
    value: T,
    version: u64,
}

impl<T: Shareable + Copy> CellWatch<'_, T> {
    /// The value that was read last.
    pub fn value(&self) -> &T {
        &self.value
    }

    /// Whether the cell has been written since then. It takes no turn and never waits.
    #[doc(alias = "try_changed")]
    pub fn has_changed(&self) -> bool {
        self.cell.0.is_written_since(self.version)
    }

    /// Sleeps until the cell has been written since the last read, and reads it again.
    ///
    /// Writing an equal value counts. Of several writes, only the latest is seen. If the writer is
    /// killed just after its write, this notices within about half a second.
    ///
    /// # Errors
    ///
    /// [`Removed`](ErrorKind::Removed) if the file is replaced or deleted during a long wait, and
    /// those of [`Gate::acquire`](crate::Gate::acquire).
    pub fn changed(&mut self) -> Result<&T> {
        self.changed_timeout(Duration::MAX)
    }

    /// As [`changed`](Self::changed), waiting for at most `timeout` in all.
    ///
    /// # Errors
    ///
    /// [`TimedOut`](ErrorKind::TimedOut), and those of the waiting form.
    pub fn changed_timeout(&mut self, timeout: Duration) -> Result<&T> {
        let (cell, deadline) = (&self.cell.0, sys::after(timeout));
        loop {
            let seen = self.announce();
            let left = Duration::from_nanos(deadline.saturating_sub(sys::now()));
            if self.refresh(cell.gate().acquire_timeout(Request::shared(), left)?) {
                return Ok(&self.value);
            }
            let Some(seen) = seen else { continue };
            if block(deadline, self.steps(seen))?.is_none() && !self.has_changed() {
                let text = format!("timed out: nobody wrote to it within {timeout:?}; wait longer");
                return Err(cell.gate().engine.error(ErrorKind::TimedOut, text));
            }
        }
    }

    /// As [`changed`](Self::changed), under any executor.
    ///
    /// Dropping the future loses nothing: the next call sees the write. One helper thread serves
    /// all the tasks of a process that wait at one cell.
    ///
    /// # Errors
    ///
    /// Those of the waiting form.
    pub async fn changed_async(&mut self) -> Result<&T> {
        let cell = &self.cell.0;
        loop {
            let seen = self.announce();
            if self.refresh(cell.gate().acquire_async(Request::shared()).await?) {
                return Ok(&self.value);
            }
            let Some(seen) = seen else { continue };
            awaited(self.steps(seen)).await?;
        }
    }

    turn_methods! {
        /// Replaces the cell's value unless it has been written since it was read, and says whether
        /// it did.
        ///
        /// Writing an equal value counts. Writes are counted in 64 bits, which do not wrap in practice.
        ///
        /// # Errors
        ///
        /// Those of [`Gate::acquire`](crate::Gate::acquire). The value is then unchanged.
        fn [store_conditional, try_store_conditional, store_conditional_timeout, store_conditional_async]
            (self, new: T) -> bool
        {
            let turn = self.cell.0.gate() => Request::exclusive();
            Ok(self.cell.0.write(turn, |_, version, spare| {
                let unwritten = version == self.version;
                if unwritten {
                    copy(&new, spare);
                }
                (unwritten, unwritten)
            }))
        }
    }

    /// The first step of the protocol in `flip`. `None` if there is no need to sleep, which spares
    /// the next writer a system call.
    fn announce(&self) -> Option<u32> {
        (!self.has_changed()).then(|| self.cell.0.writes.announce())
    }

    /// The steps of sleeping until a write, after [`Self::announce`] has given `seen`.
    fn steps(&self, seen: u32) -> impl FnMut(Sleep) -> Result<Option<()>> {
        let (writes, mut wait) = (&self.cell.0.writes, EpochWait::new(seen));
        move |sleep| wait.step((writes, writes.host()), sleep, || Ok(self.has_changed()))
    }

    /// Reads the value during `turn` if it has been written since, and says whether it had.
    fn refresh(&mut self, turn: Turn<'_>) -> bool {
        self.cell.0.read(turn, |value, version| {
            let is_new = std::mem::replace(&mut self.version, version) != version;
            if is_new {
                copy(value, &mut self.value);
            }
            is_new
        })
    }
}

debug_fields!([T: Shareable + std::fmt::Debug] CellWatch<'_, T>, |this| { value: this.value });

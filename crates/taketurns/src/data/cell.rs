//! A value of any size that changes all at once or not at all.

use std::cell::UnsafeCell;
use std::ffi::OsStr;
use std::mem::offset_of;
use std::{fmt, ptr};

use taketurns_core::seam::AtomicU64;
use taketurns_core::{Field, Layout, Shareable};

use super::flip::{Visit, buffer_of};
use super::macros::{gate_methods, handle_traits, open_methods};
use super::mapped::Mapped;
use crate::error::Result;
use crate::gate::Gate;
use crate::gate::Options;
use crate::host::Kind;

/// A cell's value, as it lies in the file.
#[repr(C)]
pub(crate) struct Buffers<T> {
    version: AtomicU64,
    buffers: [UnsafeCell<T>; 2],
}

// SAFETY: through `&self` the buffers are reached only as invariant 7 says.
unsafe impl<T: Send + Sync> Sync for Buffers<T> {}

// SAFETY: `repr(C)`, both fields hold shareable types, and both are listed.
unsafe impl<T: Shareable> Shareable for Buffers<T> {
    const LAYOUT: Layout = Layout::of_struct::<Self>(&[
        Field::new::<AtomicU64>("version", offset_of!(Self, version)),
        Field::cell::<[T; 2]>("buffers", offset_of!(Self, buffers)),
    ]);
}

impl<T: Copy> Buffers<T> {
    pub(crate) const fn new(value: T) -> Self {
        Self {
            version: AtomicU64::new(0),
            buffers: [UnsafeCell::new(value), UnsafeCell::new(value)],
        }
    }

    pub(crate) fn get_mut(&mut self) -> &mut T {
        self.buffers[buffer_of(*self.version.get_mut())].get_mut()
    }
}

/// Invariant 7: in every process, the buffers are read only during a [`Visit`] at `gate`, and
/// written only during one to write.
struct Parts<T> {
    gate: Gate,
    data: Mapped<Buffers<T>>,
}

impl<T: Shareable + Copy> Parts<T> {
    fn open(options: &Options, name: &OsStr, build: impl FnOnce(&mut T)) -> Result<Self> {
        let build = |buffers: &mut Buffers<T>| build(buffers.get_mut());
        // Invariant 7: data of this kind is opened nowhere else.
        let (gate, data) = Mapped::open(options, name, Kind::Cell, build)?;
        Ok(Self { gate, data })
    }
}

impl<T> Parts<T> {
    fn gate(&self) -> &Gate {
        &self.gate
    }

    /// Shows `look` the value and its version.
    #[inline]
    fn read<R>(&self, look: impl FnOnce(&T, u64) -> R) -> Result<R> {
        let visit = Visit::to_read(&self.gate.engine, &self.data.version)?;
        // SAFETY: invariant 7, and the reference cannot leave `look`, which ends before the visit.
        let value = unsafe { &*self.data.buffers[visit.current()].get() };
        Ok(look(value, visit.version()))
    }

    /// Shows `change` the value, its version and the spare buffer. If it returns true beside its
    /// result, the spare buffer becomes the value.
    #[inline]
    fn write<R>(&self, change: impl FnOnce(&T, u64, &mut T) -> (bool, R)) -> Result<R> {
        let visit = Visit::to_write(&self.gate.engine, &self.data.version)?;
        let buffer = |index: usize| self.data.buffers[index].get();
        // SAFETY: as in `read`, and the two differ. Whatever a dead writer left in the spare one is
        // a valid `T`, since only shareable types get here.
        let (value, spare) = unsafe { (&*buffer(visit.current()), &mut *buffer(visit.spare())) };
        let (changed, result) = change(value, visit.version(), spare);
        if changed {
            visit.commit();
        }
        Ok(result)
    }
}

impl<T> Clone for Parts<T> {
    fn clone(&self) -> Self {
        Self {
            gate: self.gate.clone(),
            data: self.data.clone(),
        }
    }
}

/// Copies without a stop on the stack, which an unoptimised assignment makes.
fn copy<T: Copy>(from: &T, to: &mut T) {
    // SAFETY: both are references to a `Copy` type, and one is exclusive, so they do not overlap.
    unsafe { ptr::copy_nonoverlapping(from, to, 1) }
}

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
pub struct SharedCell<T: Shareable>(Parts<T>);

impl<T: Shareable> SharedCell<T> {
    gate_methods!();
}

impl<T: Shareable + Copy> SharedCell<T> {
    open_methods!(Parts);

    /// # Safety
    ///
    /// Every handle on `data`, in every process, must be made with the same gate.
    pub(crate) unsafe fn new(gate: Gate, data: Mapped<Buffers<T>>) -> Self {
        Self(Parts { gate, data })
    }

    /// A copy of the value.
    pub fn read(&self) -> Result<T> {
        self.read_with(|value| *value)
    }

    /// Shows `look` the value without copying it. Writers wait meanwhile.
    pub fn read_with<R>(&self, look: impl FnOnce(&T) -> R) -> Result<R> {
        self.0.read(|value, _| look(value))
    }

    /// Replaces the value.
    pub fn write(&self, new: T) -> Result<()> {
        self.0.write(|_, _, spare| (true, copy(&new, spare)))
    }

    /// Replaces the value, and returns the one that it found.
    pub fn swap(&self, new: T) -> Result<T> {
        self.0.write(|found, _, spare| {
            copy(&new, spare);
            (true, *found)
        })
    }

    /// Replaces the value if it equals `expected`. Either way, returns the one that it found.
    ///
    /// Values are compared with `==`, never as bytes: padding does not count, and NaN equals nothing.
    pub fn compare_and_swap(&self, expected: &T, new: T) -> Result<T>
    where
        T: PartialEq,
    {
        self.0.write(|found, _, spare| {
            let equal = found == expected;
            if equal {
                copy(&new, spare);
            }
            (equal, *found)
        })
    }

    /// Runs `change`, once, on a copy of the value, and makes the copy the value when it returns.
    ///
    /// The copy is not on the stack. Readers and writers wait meanwhile.
    pub fn update<R>(&self, change: impl FnOnce(&mut T) -> R) -> Result<R> {
        self.0.write(|value, _, spare| {
            copy(value, spare);
            (true, change(spare))
        })
    }

    /// A copy of the value, with the right to replace it if nobody else has by then.
    ///
    /// The watch holds no turn, so it may be kept for any time, or dropped.
    pub fn load_and_watch(&self) -> Result<CellWatch<'_, T>> {
        self.0.read(|&value, version| CellWatch {
            cell: self,
            value,
            version,
        })
    }
}

handle_traits!(SharedCell<T>);

/// What [`SharedCell::load_and_watch`] read.
#[must_use]
pub struct CellWatch<'a, T: Shareable> {
    cell: &'a SharedCell<T>,
    value: T,
    version: u64,
}

impl<T: Shareable + Copy> CellWatch<'_, T> {
    /// The value that was read.
    pub fn value(&self) -> &T {
        &self.value
    }

    /// Replaces the cell's value, unless it has been written since the load, and says whether it did.
    ///
    /// Writing an equal value counts. Writes are counted in 64 bits, which do not wrap in practice.
    pub fn store_conditional(self, new: T) -> Result<bool> {
        self.cell.0.write(|_, version, spare| {
            let unwritten = version == self.version;
            if unwritten {
                copy(&new, spare);
            }
            (unwritten, unwritten)
        })
    }
}

impl<T: Shareable + fmt::Debug> fmt::Debug for CellWatch<'_, T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("CellWatch")
            .field("value", &self.value)
            .finish_non_exhaustive()
    }
}

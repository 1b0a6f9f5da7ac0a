//! Two copies of a value behind a gate: the core of `SharedCell`.

use std::cell::UnsafeCell;
use std::ffi::OsStr;
use std::mem::offset_of;
use std::ptr;

use taketurns_core::seam::AtomicU64;
use taketurns_core::{Field, Layout, Shareable};

use super::epoch::Epoch;
use super::flip::{self, Visit, buffer_of};
use super::mapped::Mapped;
use crate::error::Result;
use crate::gate::{Gate, Options, Turn};
use crate::host::Kind;

/// A cell's value, as it lies in the file.
#[repr(C)]
pub(crate) struct Buffers<T> {
    version: AtomicU64,
    buffers: [UnsafeCell<T>; 2],
}

// SAFETY: through `&self` the buffers are reached only as I12 says.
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

/// A cell's two buffers, and the gate that guards them. Upholds I12.
pub(crate) struct Buffered<T> {
    gate: Gate,
    data: Mapped<Buffers<T>>,
    /// Where those who wait for a write sleep.
    pub(super) writes: Mapped<Epoch>,
}

impl<T: Shareable + Copy> Buffered<T> {
    pub(super) fn open(
        options: &Options,
        name: &OsStr,
        build: impl FnOnce(&mut T),
    ) -> Result<Self> {
        let build = |buffers: &mut Buffers<T>| build(buffers.get_mut());
        // I12: data of this kind is opened nowhere else.
        let (gate, data) = Mapped::open(options, name, Kind::Cell, build)?;
        let writes = Mapped::cell_writes_of_file(data.host());
        Ok(Self { gate, data, writes })
    }

    /// # Safety
    ///
    /// Every handle on `data`, in every process, must be made with the same gate.
    pub(super) unsafe fn new(gate: Gate, data: Mapped<Buffers<T>>, writes: Mapped<Epoch>) -> Self {
        Self { gate, data, writes }
    }
}

impl<T> Buffered<T> {
    #[inline(always)]
    pub(super) fn gate(&self) -> &Gate {
        &self.gate
    }

    pub(super) fn is_written_since(&self, version: u64) -> bool {
        flip::is_written_since(&self.data.version, version)
    }

    /// Calls `look` with the value and its version, and ends `turn`, which must be one at its gate.
    #[inline]
    pub(super) fn read<R>(&self, turn: Turn<'_>, look: impl FnOnce(&T, u64) -> R) -> R {
        let visit = Visit::to_read(&self.gate.engine, turn.into_parts().1, &self.data.version);
        // SAFETY: I12, and the reference cannot leave `look`, which ends before the visit.
        let value = unsafe { &*self.data.buffers[visit.current()].get() };
        look(value, visit.version())
    }

    /// Calls `change` with the value, its version and the spare buffer. If it returns true with its
    /// result, the spare buffer becomes the value. `turn` must be an exclusive one at its gate.
    #[inline]
    pub(super) fn write<R>(
        &self,
        turn: Turn<'_>,
        change: impl FnOnce(&T, u64, &mut T) -> (bool, R),
    ) -> R {
        let visit = Visit::to_write(&self.gate.engine, turn.into_parts().1, &self.data.version);
        let buffer = |index: usize| self.data.buffers[index].get();
        // SAFETY: as in `read`, and the two differ. Whatever a dead writer left in the spare one is
        // a valid `T`, since only shareable types get here.
        let (value, spare) = unsafe { (&*buffer(visit.current()), &mut *buffer(visit.spare())) };
        let (changed, result) = change(value, visit.version(), spare);
        if changed {
            visit.commit(&self.writes);
        }
        result
    }
}

impl<T> Clone for Buffered<T> {
    fn clone(&self) -> Self {
        Self {
            gate: self.gate.clone(),
            data: self.data.clone(),
            writes: self.writes.clone(),
        }
    }
}

/// Copies with no temporary on the stack, which an unoptimised assignment has.
pub(super) fn copy<T: Copy>(from: &T, to: &mut T) {
    // SAFETY: both are references to a `Copy` type, and one is exclusive, so they do not overlap.
    unsafe { ptr::copy_nonoverlapping(from, to, 1) }
}

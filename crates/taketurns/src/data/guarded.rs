//! A value behind a gate: the core of `Mutex` and `RwLock`.

use std::cell::UnsafeCell;
use std::ffi::OsStr;
use std::ptr::NonNull;

use taketurns_core::{Field, Layout, Shareable};

use super::access::{Reading, Writing};
use super::mapped::Mapped;
use crate::error::Result;
use crate::gate::{Gate, Options, Turn};
use crate::host::Kind;

/// A lock's value, as it lies in the file.
#[repr(transparent)]
pub(crate) struct Value<T>(UnsafeCell<T>);

// SAFETY: through `&self` the value is reached only as I11 says.
unsafe impl<T: Send + Sync> Sync for Value<T> {}

// SAFETY: `repr(transparent)` over a shareable type in a cell.
unsafe impl<T: Shareable> Shareable for Value<T> {
    const LAYOUT: Layout = Layout::of_struct::<Self>(&[Field::cell::<T>("guarded", 0)]);
}

impl<T> Value<T> {
    pub(crate) const fn new(value: T) -> Self {
        Self(UnsafeCell::new(value))
    }

    pub(crate) fn get_mut(&mut self) -> &mut T {
        self.0.get_mut()
    }
}

/// A lock's value, and the gate that guards it. Upholds I11.
pub(crate) struct Guarded<T> {
    gate: Gate,
    value: Mapped<Value<T>>,
}

impl<T: Shareable> Guarded<T> {
    pub(super) fn open(
        options: &Options,
        name: &OsStr,
        build: impl FnOnce(&mut T),
    ) -> Result<Self> {
        let build = |value: &mut Value<T>| build(value.get_mut());
        // I11: data of this kind is opened nowhere else.
        let (gate, value) = Mapped::open(options, name, Kind::Lock, build)?;
        Ok(Self { gate, value })
    }

    /// # Safety
    ///
    /// Every handle on `value`, in every process, must be made with the same gate.
    pub(crate) unsafe fn new(gate: Gate, value: Mapped<Value<T>>) -> Self {
        Self { gate, value }
    }

    #[inline(always)]
    pub(crate) fn gate(&self) -> &Gate {
        &self.gate
    }

    /// Access to the value, which may need repair. `turn` must be an exclusive one at its gate.
    #[inline(always)]
    pub(super) fn writing<'a>(&self, turn: Turn<'a>) -> Writing<'a, T> {
        debug_assert!(turn.grant.is_exclusive());
        // SAFETY: I11, and whatever an earlier writer left is a valid `T`, since it is
        // shareable. The gate's host keeps the value mapped.
        unsafe { Writing::new(turn, self.address()) }
    }

    /// Access to the value, unless it needs repair. `turn` must be one at its gate.
    #[inline(always)]
    pub(super) fn reading<'a>(&self, turn: Turn<'a>) -> Result<Reading<'a, T>> {
        // SAFETY: as in `writing`.
        unsafe { Reading::new(turn, self.address()) }
    }

    #[inline(always)]
    fn address(&self) -> NonNull<T> {
        // A `Value` is transparent over a cell, so this may be written through.
        NonNull::from(&*self.value).cast()
    }
}

impl<T> Clone for Guarded<T> {
    fn clone(&self) -> Self {
        Self {
            gate: self.gate.clone(),
            value: self.value.clone(),
        }
    }
}

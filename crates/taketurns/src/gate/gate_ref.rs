//! A gate that a guard either borrows or owns.
//!
//! `Cow` would do, but it keeps the guard in memory and picks between two pointers at each use,
//! which together cost a third of an uncontended turn.

use std::marker::PhantomData;
use std::mem::ManuallyDrop;
use std::ops::Deref;

use crate::gate::Gate;

pub(crate) struct GateRef<'a> {
    /// Unless `owned`, a bitwise copy of a gate that is borrowed for `'a`. Never dropped then.
    gate: ManuallyDrop<Gate>,
    owned: bool,
    borrow: PhantomData<&'a Gate>,
}

impl<'a> GateRef<'a> {
    #[inline(always)]
    pub(crate) fn borrowed(gate: &'a Gate) -> Self {
        Self {
            // SAFETY: a `Gate` is an `Arc`, which may be at any address. The original keeps the
            // engine alive for `'a`, and the copy is only lent out, never dropped or moved from.
            gate: ManuallyDrop::new(unsafe { std::ptr::read(gate) }),
            owned: false,
            borrow: PhantomData,
        }
    }

    pub(crate) fn owned(gate: &Gate) -> Self {
        Self {
            gate: ManuallyDrop::new(gate.clone()),
            owned: true,
            borrow: PhantomData,
        }
    }

    /// Whether dropping it does anything.
    #[inline(always)]
    pub(crate) fn is_owned(&self) -> bool {
        self.owned
    }

    /// Another handle of the same kind.
    pub(crate) fn again(&self) -> Self {
        if self.owned {
            return Self::owned(self);
        }
        // SAFETY: as in `borrowed`; the same original is still borrowed for `'a`.
        let gate = unsafe { std::ptr::read(&self.gate) };
        Self { gate, ..*self }
    }
}

impl Deref for GateRef<'_> {
    type Target = Gate;

    #[inline(always)]
    fn deref(&self) -> &Gate {
        &self.gate
    }
}

impl Drop for GateRef<'_> {
    #[inline(always)]
    fn drop(&mut self) {
        #[inline(never)]
        fn close(_: Gate) {}
        if self.owned {
            // SAFETY: the gate is a clone of our own, and is not used again.
            close(unsafe { ManuallyDrop::take(&mut self.gate) });
        }
    }
}

//! Compare-and-swap on a plain value, from a waiting switch.

use core::fmt;
use core::mem::offset_of;

use crate::seam::{UnsafeCell, constructor};
use crate::{Field, Layout, Shareable, WaitingSwitch};

/// A plain value of any size behind a [`WaitingSwitch`], which gives it compare-and-swap although
/// the processor supplies only swap.
///
/// Every operation spins while another is under way. So do not use one cell from both a thread and
/// a handler that interrupts it, and know that a user killed inside an operation blocks all others.
/// All-zero bytes are an all-zero `T`.
///
/// ```
/// use taketurns_core::WaitingCell;
///
/// static CORNER: WaitingCell<[u64; 3]> = WaitingCell::new([0, 0, 0]);
///
/// assert_eq!(CORNER.compare_and_swap([0, 0, 0], [1, 2, 3]), [0, 0, 0]); // Stored.
/// assert_eq!(CORNER.compare_and_swap([0, 0, 0], [4, 5, 6]), [1, 2, 3]); // Refused.
/// assert_eq!(CORNER.read(), [1, 2, 3]);
/// ```
#[derive(Default)]
#[repr(C)]
pub struct WaitingCell<T> {
    /// Reached only by whoever has moved `switch` up.
    value: UnsafeCell<T>,
    switch: WaitingSwitch,
}

// SAFETY: one thread at a time reaches the value, as in a mutex.
unsafe impl<T: Send> Sync for WaitingCell<T> {}

// SAFETY: `repr(C)`, both fields hold shareable types, and both are listed.
unsafe impl<T: Shareable> Shareable for WaitingCell<T> {
    const LAYOUT: Layout = Layout::of_struct::<Self>(&[
        Field::cell::<T>("value", offset_of!(Self, value)),
        Field::new::<WaitingSwitch>("switch", offset_of!(Self, switch)),
    ]);
}

impl<T: Copy> WaitingCell<T> {
    constructor! {
        /// A cell that holds `value`.
        pub const fn new(value: T) -> Self {
            Self { value: UnsafeCell::new(value), switch: WaitingSwitch::down() }
        }
    }

    /// The value.
    pub fn read(&self) -> T {
        self.with_value(|value| *value)
    }

    /// Stores `new` only if the value equals `expected`, and returns the value found. The comparison
    /// is `PartialEq`, so it ignores padding; it must not use this cell.
    pub fn compare_and_swap(&self, expected: T, new: T) -> T
    where
        T: PartialEq,
    {
        self.with_value(|value| {
            let found = *value;
            if found == expected {
                *value = new;
            }
            found
        })
    }

    fn with_value(&self, access: impl FnOnce(&mut T) -> T) -> T {
        /// Puts the switch down even if the comparison panics.
        struct Raised<'a>(&'a WaitingSwitch);

        impl Drop for Raised<'_> {
            fn drop(&mut self) {
                self.0.set_to_down();
            }
        }

        self.switch.wait_for_up();
        let _raised = Raised(&self.switch);
        // SAFETY: this caller moved the private switch up, and nobody else can until `_raised` drops.
        self.value.with_mut(|value| access(unsafe { &mut *value }))
    }
}

impl<T> fmt::Debug for WaitingCell<T> {
    /// Omits the value, because reading it could wait.
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        out.debug_struct("WaitingCell").finish_non_exhaustive()
    }
}

//! A `bool` for shared data.

use core::fmt;

use crate::Shareable;

/// A `bool` that is [`Shareable`](trait@Shareable): one byte, of which any value but 0 is true.
///
/// For a flag that changes without a lock, use [`Word<bool>`](crate::Word).
///
/// ```
/// use taketurns_core::Bool;
///
/// let mut paused = Bool::default();
/// assert!(!paused.get());
/// paused.set(true);
/// assert_eq!(paused, true.into());
/// ```
#[derive(Clone, Copy, Default, Eq, Shareable)]
#[repr(C)]
pub struct Bool {
    is_true: u8,
}

impl Bool {
    /// One that holds `value`.
    pub const fn new(value: bool) -> Self {
        Self {
            is_true: value as u8,
        }
    }

    /// The value.
    pub const fn get(self) -> bool {
        self.is_true != 0
    }

    /// Replaces the value.
    pub const fn set(&mut self, value: bool) {
        *self = Self::new(value);
    }
}

impl From<bool> for Bool {
    fn from(value: bool) -> Self {
        Self::new(value)
    }
}

impl From<Bool> for bool {
    fn from(value: Bool) -> Self {
        value.get()
    }
}

impl PartialEq for Bool {
    fn eq(&self, other: &Self) -> bool {
        self.get() == other.get()
    }
}

impl fmt::Debug for Bool {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.get().fmt(out)
    }
}

//! An `Option` for shared data.

use core::{fmt, mem};

use super::filler;
use crate::{Bool, Shareable};

/// An `Option` that is [`Shareable`](trait@Shareable): a value and a flag. All zeros is `None`.
///
/// ```
/// use taketurns_core::Optional;
///
/// let mut owner = Optional::<u32>::none();
/// assert_eq!(owner.replace(7), None);
/// assert_eq!(owner.get(), Some(7));
/// assert_eq!(owner.take(), Some(7));
/// assert_eq!(owner, None.into());
/// ```
#[derive(Clone, Copy, Shareable)]
#[repr(C)]
pub struct Optional<T> {
    value: T,
    is_some: Bool,
}

impl<T: Shareable> Optional<T> {
    /// One that holds nothing.
    pub const fn none() -> Self {
        filler()
    }

    /// One that holds `value`.
    pub const fn some(value: T) -> Self {
        Self {
            value,
            is_some: Bool::new(true),
        }
    }

    /// A copy of the value, if there is one.
    pub fn get(&self) -> Option<T>
    where
        T: Copy,
    {
        self.as_ref().copied()
    }

    /// The value, if there is one.
    pub fn as_ref(&self) -> Option<&T> {
        self.is_some.get().then_some(&self.value)
    }

    /// The value for changing, if there is one.
    pub fn as_mut(&mut self) -> Option<&mut T> {
        self.is_some.get().then_some(&mut self.value)
    }

    /// Stores `value`, and returns what it held.
    pub fn replace(&mut self, value: T) -> Option<T> {
        mem::replace(self, Self::some(value)).into()
    }

    /// Leaves nothing, and returns what it held.
    pub fn take(&mut self) -> Option<T> {
        mem::take(self).into()
    }
}

impl<T: Shareable> Default for Optional<T> {
    fn default() -> Self {
        Self::none()
    }
}

impl<T: Shareable> From<Option<T>> for Optional<T> {
    fn from(option: Option<T>) -> Self {
        option.map_or_else(Self::none, Self::some)
    }
}

impl<T: Shareable> From<Optional<T>> for Option<T> {
    fn from(optional: Optional<T>) -> Self {
        optional.is_some.get().then_some(optional.value)
    }
}

impl<T: Shareable + PartialEq> PartialEq for Optional<T> {
    fn eq(&self, other: &Self) -> bool {
        self.as_ref() == other.as_ref()
    }
}

impl<T: Shareable + Eq> Eq for Optional<T> {}

impl<T: Shareable + fmt::Debug> fmt::Debug for Optional<T> {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.as_ref().fmt(out)
    }
}

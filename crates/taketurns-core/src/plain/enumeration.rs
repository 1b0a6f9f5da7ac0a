//! An enum without fields, for shared data.

use core::fmt;
use core::marker::PhantomData;

use crate::{Layout, Shareable};

/// An enum without fields, which an [`Enum`] can hold. Derive it: see the example there.
#[diagnostic::on_unimplemented(
    note = "for an enum without fields, add `#[derive(Variants)]` to `{Self}`"
)]
pub trait Variants: Sized + 'static {
    /// The names of the variants, in order. Each must be an identifier.
    const NAMES: &'static [&'static str];

    /// The position of `value` in [`NAMES`](Self::NAMES).
    fn index_of(value: &Self) -> u8;

    /// The variant at `index` in [`NAMES`](Self::NAMES), if there is one.
    fn from_index(index: u8) -> Option<Self>;
}

/// An enum without fields, in a form that is [`Shareable`](trait@Shareable): one byte.
///
/// It stores the variant's position, so a zero byte is the first variant. The names and their order
/// are part of the [`Layout`]: a program in which they differ is refused when it opens the data.
///
/// ```
/// use taketurns_core::{Enum, Shareable, Variants};
///
/// #[derive(Variants, Debug, PartialEq)]
/// enum State { Idle, Busy }
///
/// let mut state = Enum::new(State::Idle);
/// state.set(State::Busy);
/// assert_eq!(state.get(), Some(State::Busy));
/// assert!(state == State::Busy);
/// assert_eq!(Enum::<State>::LAYOUT.to_string(), "enum { Idle, Busy }");
/// ```
#[repr(transparent)]
pub struct Enum<E> {
    index: u8,
    variants: PhantomData<fn() -> E>,
}

// SAFETY: `repr(transparent)` over a byte, which becomes an `E` only through safe code.
unsafe impl<E: Variants> Shareable for Enum<E> {
    const LAYOUT: Layout = Layout::of_enum::<Self>(E::NAMES);
}

impl<E: Variants> Enum<E> {
    /// One that holds `value`.
    pub fn new(value: E) -> Self {
        Self {
            index: E::index_of(&value),
            variants: PhantomData,
        }
    }

    /// The value. It is `None` only if the memory was damaged; a killed writer leaves a variant.
    pub fn get(self) -> Option<E> {
        E::from_index(self.index)
    }

    /// Replaces the value.
    pub fn set(&mut self, value: E) {
        *self = Self::new(value);
    }
}

impl<E> Clone for Enum<E> {
    fn clone(&self) -> Self {
        *self
    }
}

impl<E> Copy for Enum<E> {}

impl<E: Variants + Default> Default for Enum<E> {
    fn default() -> Self {
        Self::new(E::default())
    }
}

impl<E: Variants> From<E> for Enum<E> {
    fn from(value: E) -> Self {
        Self::new(value)
    }
}

impl<E> PartialEq for Enum<E> {
    fn eq(&self, other: &Self) -> bool {
        self.index == other.index
    }
}

impl<E> Eq for Enum<E> {}

impl<E: Variants> PartialEq<E> for Enum<E> {
    fn eq(&self, other: &E) -> bool {
        self.index == E::index_of(other)
    }
}

impl<E: Variants> fmt::Debug for Enum<E> {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        match E::NAMES.get(usize::from(self.index)) {
            Some(name) => out.pad(name),
            None => write!(out, "<no variant {}>", self.index),
        }
    }
}

//! Shareable forms of `bool`, enums, `Option`, `String` and `Vec`.
//!
//! They are plain values with no synchronisation of their own. Each stores only numbers, and checks
//! them when it is read, so no bytes that a killed writer or a damaged file leaves are invalid.

mod array_string;
mod array_vec;
mod boolean;
mod enumeration;
mod optional;

pub use array_string::ArrayString;
pub use array_vec::ArrayVec;
pub use boolean::Bool;
pub use enumeration::{Enum, Variants};
pub use optional::Optional;

/// What fills space that holds no value. Uninitialised bytes would not do: after damage to a length
/// or a flag, that space is read.
const fn filler<T: crate::Shareable>() -> T {
    // SAFETY: all zeros is a valid `T` (condition 3 of `Shareable`).
    unsafe { core::mem::zeroed() }
}

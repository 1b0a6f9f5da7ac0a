//! Compact primitives that do not survive a killed user: all of [`taketurns_core`], and a way to
//! sleep on them.

#[cfg(feature = "lock_api")]
mod blocking;
mod sleep;

pub use taketurns_core::*;
// Hides the derives of `taketurns_core`, whose output needs that crate as a direct dependency.
pub use taketurns_derive::{Shareable, Variants};

pub use sleep::{Futex, Sleep, TimedOut, TimedSleep};

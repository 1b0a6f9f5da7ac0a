//! The one door to the processor's atomics, so that a model checker can run the shipped code.
//!
//! Public only for the `taketurns` crate; no part of the stable interface.

pub use core::hint::spin_loop;
pub use core::sync::atomic::{AtomicU32, AtomicU64, Ordering, fence};

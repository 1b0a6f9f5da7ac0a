//! The one door to the processor's atomics, so that a model checker can run the shipped code.
//!
//! Behind it stands one of three things: `core`, `portable-atomic` on a chip without
//! compare-and-swap, or loom under `--cfg loom`. Loom's constructors are not `const`.
//!
//! Public only for the `taketurns` crate; no part of the stable interface.

#[cfg(all(not(target_has_atomic = "32"), not(feature = "portable-atomic")))]
compile_error!(
    "this target has no compare-and-swap: enable the `portable-atomic` feature of taketurns-core"
);

#[cfg(all(
    not(loom),
    any(target_has_atomic = "32", not(feature = "portable-atomic"))
))]
use core::sync::atomic as source;
#[cfg(all(not(loom), not(target_has_atomic = "32"), feature = "portable-atomic"))]
use portable_atomic as source;
#[cfg(loom)]
#[path = "seam/model.rs"]
mod source;

#[cfg(not(loom))]
pub use core::hint::spin_loop;
pub use core::sync::atomic::Ordering;
#[cfg(loom)]
pub use loom::hint::spin_loop;
pub use source::{AtomicI8, AtomicI16, AtomicI32, AtomicU8, AtomicU16, AtomicU32, fence};
// Only ever the processor's own: a 64-bit atomic made from a lock would not work between processes.
#[cfg(target_has_atomic = "64")]
pub use source::{AtomicI64, AtomicU64};

//! The only source of atomics, so that a model checker can run the shipped code.
//!
//! They come from one of three places: `core`, `portable-atomic` on a chip without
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

/// Declares a `const fn` that builds atomics. Under loom it is an ordinary function.
macro_rules! constructor {
    ($(#[$attribute:meta])* $visibility:vis const fn $($rest:tt)*) => {
        #[cfg(not(loom))]
        $(#[$attribute])*
        $visibility const fn $($rest)*

        #[cfg(loom)]
        $(#[$attribute])*
        $visibility fn $($rest)*
    };
}
pub(crate) use constructor;

#[cfg(loom)]
pub(crate) use loom::cell::UnsafeCell;

/// The standard cell with the interface of loom's, which checks each access.
#[cfg(not(loom))]
#[derive(Default)]
#[repr(transparent)]
pub(crate) struct UnsafeCell<T>(core::cell::UnsafeCell<T>);

#[cfg(not(loom))]
impl<T> UnsafeCell<T> {
    pub(crate) const fn new(value: T) -> Self {
        Self(core::cell::UnsafeCell::new(value))
    }

    pub(crate) fn with_mut<R>(&self, access: impl FnOnce(*mut T) -> R) -> R {
        access(self.0.get())
    }
}

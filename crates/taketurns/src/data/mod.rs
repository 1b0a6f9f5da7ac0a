//! Locks that own their data.
//!
//! `guarded` and `cell` hold the `unsafe`. `epoch` and `flip` hold the protocols of the condition
//! variable and the cell, and use nothing that a model checker cannot replace.

mod cell;
mod condvar;
mod epoch;
mod flip;
mod guarded;
mod mutex;
pub(crate) mod region;
mod rwlock;

pub(crate) use cell::Buffers;
pub use cell::{CellWatch, SharedCell};
pub use condvar::{Condvar, WaitTimeoutResult};
pub(crate) use epoch::Epoch;
pub(crate) use guarded::{Guarded, Value, refuse};
pub use mutex::{Mutex, MutexGuard};
pub use rwlock::{RwLock, RwLockReadGuard, RwLockWriteGuard};

/// What every handle has. It must wrap one field that is `Clone`, and have a `name`.
macro_rules! handle_traits {
    ($handle:ident $(<$type:ident>)?) => {
        impl$(<$type: taketurns_core::Shareable>)? Clone for $handle$(<$type>)? {
            fn clone(&self) -> Self {
                Self(self.0.clone())
            }
        }

        impl$(<$type: taketurns_core::Shareable>)? std::fmt::Debug for $handle$(<$type>)? {
            fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
                f.debug_struct(stringify!($handle))
                    .field("name", &self.name())
                    .finish_non_exhaustive()
            }
        }

        // Shared data has to bear worse than a panic: its writer may be killed.
        impl$(<$type: taketurns_core::Shareable>)? std::panic::UnwindSafe for $handle$(<$type>)? {}
        impl$(<$type: taketurns_core::Shareable>)? std::panic::RefUnwindSafe for $handle$(<$type>)? {}
    };
}

/// What every guard has. It must wrap one field that dereferences to the value.
macro_rules! guard_traits {
    (mut $guard:ident) => {
        guard_traits!($guard);

        impl<T: taketurns_core::Shareable> std::ops::DerefMut for $guard<'_, T> {
            #[inline(always)]
            fn deref_mut(&mut self) -> &mut T {
                &mut self.0
            }
        }
    };
    ($guard:ident) => {
        impl<T: taketurns_core::Shareable> std::ops::Deref for $guard<'_, T> {
            type Target = T;

            #[inline(always)]
            fn deref(&self) -> &T {
                &self.0
            }
        }

        impl<T: taketurns_core::Shareable + std::fmt::Debug> std::fmt::Debug for $guard<'_, T> {
            fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
                T::fmt(self, f)
            }
        }
    };
}

/// The methods that are the same on every handle whose field has a `gate`.
macro_rules! gate_methods {
    () => {
        /// Who holds and who waits. Never blocks.
        pub fn status(&self) -> crate::Status {
            self.0.gate().status()
        }

        /// Trades strict arrival order for throughput: see [`Gate::set_patience`](crate::Gate::set_patience).
        pub fn set_patience(&self, patience: std::time::Duration) {
            self.0.gate().set_patience(patience);
        }

        /// The name by which it, or its region, was opened.
        pub fn name(&self) -> &std::ffi::OsStr {
            self.0.gate().name()
        }
    };
}

/// The ways to open a handle: around a `$core` that has an `open`, or else with its own `open_with`.
macro_rules! open_methods {
    ($core:ident) => {
        open_methods!();

        /// Opens `name` with `options`, building the value in place as
        /// [`Region::open_with`](crate::Region::open_with) does.
        pub fn open_with(
            options: &crate::Options,
            name: impl AsRef<std::ffi::OsStr>,
            build: impl FnOnce(&mut T),
        ) -> crate::Result<Self> {
            $core::open(options, name.as_ref(), build).map(Self)
        }
    };
    () => {
        /// Opens `name`. If nobody has built it yet, its value starts as `initial`.
        ///
        /// This does not wait for a turn. Names are those of [`Gate::open`](crate::Gate::open). A
        /// file that holds another type is refused with
        /// [`LayoutMismatch`](crate::ErrorKind::LayoutMismatch), and left as it is.
        pub fn open(name: impl AsRef<std::ffi::OsStr>, initial: T) -> crate::Result<Self> {
            Self::open_with(&crate::Options::new(), name, |value| *value = initial)
        }

        /// Opens what another process has built, or fails with
        /// [`NotFound`](crate::ErrorKind::NotFound).
        pub fn open_existing(name: impl AsRef<std::ffi::OsStr>) -> crate::Result<Self> {
            Self::open_with(&crate::Options::new().create(false), name, |_| {})
        }
    };
}

use {gate_methods, guard_traits};
pub(crate) use {handle_traits, open_methods};

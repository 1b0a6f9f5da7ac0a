//! Gates and locks as fields of a struct in a [`Region`](crate::Region).
//!
//! These types are only the shared state. [`Region::handle`](crate::Region::handle) gives the type
//! of the same name in the crate's root, which has the methods. All zero bytes are a free lock
//! around a value of zeros, or a gate of width 1.
//!
//! `N`, from 1 to 65,535, is how many requests may stand in the line at once, and how many turns may
//! be held at once. Further requests wait for a place, in no order, and arrive when they get one.
//! Only [`take_a_number`](crate::Gate::take_a_number) fails instead, with
//! [`TooManyRequests`](crate::ErrorKind::TooManyRequests). A gate takes
//! 256 + 120 × `N` bytes, rounded up to a multiple of 64: 7,936 with the default of 64.
//!
//! ```
//! use taketurns::{Region, Shareable, embedded};
//!
//! #[derive(Shareable)]
//! #[repr(C)]
//! struct Farm {
//!     gpus: embedded::Semaphore,
//!     frames_done: embedded::Mutex<u64, 8>,
//! }
//!
//! let farm = Region::anonymous(Farm {
//!     gpus: embedded::Semaphore::new(2),
//!     frames_done: embedded::Mutex::new(0),
//! })?;
//! let gpus: taketurns::Semaphore = farm.handle(|farm| &farm.gpus)?;
//! let _both = gpus.try_acquire_many(2)?;
//! # Ok::<(), taketurns::Error>(())
//! ```

use std::mem::offset_of;

use taketurns_core::seam::AtomicU64;
use taketurns_core::{Field, Layout, Shareable};

use crate::data::buffers::{Buffered, Buffers};
use crate::data::condvar;
use crate::data::epoch::Epoch;
use crate::data::guarded::{Guarded, Value};
use crate::data::mapped::Mapped;
use crate::debug::debug_fields;
use crate::engine::MAX_WIDTH;
use crate::format::gate::GateState;

/// The types of this module, which [`Region::handle`](crate::Region::handle) accepts.
pub trait Embedded: Shareable {
    /// What a process uses it through.
    type Handle;

    /// No other crate can name the argument's type, and so none can implement the trait.
    #[doc(hidden)]
    fn handle(this: Mapped<Self>) -> Self::Handle;
}

impl<const N: usize> GateState<N> {
    const fn new() -> Self {
        // SAFETY: it is all atomic integers.
        unsafe { std::mem::zeroed() }
    }
}

// SAFETY: `repr(C)`, and all atomic integers, which are aligned to their size on every target. The
// engine checks every index that it reads from them. The words are described as cells, which no
// derived type has, so that none can pass for a gate and write them.
unsafe impl<const N: usize> Shareable for GateState<N> {
    const LAYOUT: Layout = Layout::of_struct::<Self>(&[
        Field::cell::<[u64; 32]>("head", offset_of!(Self, head)),
        Field::cell::<[[u64; 15]; N]>("tables", offset_of!(Self, nodes)),
    ]);
}

/// Implements `Shareable` and `Debug`. The first field's name tells the types apart in a layout.
macro_rules! shared_state {
    ($name:ident [$($parameters:tt)*] [$($arguments:tt),*] { $($field:ident: $type:ty),* }) => {
        // SAFETY: the struct is `repr(C)`, and these are all its fields, each of them shareable.
        unsafe impl<$($parameters)*> Shareable for $name<$($arguments),*> {
            const LAYOUT: Layout = Layout::of_struct::<Self>(&[
                $(Field::new::<$type>(stringify!($field), offset_of!(Self, $field))),*
            ]);
        }

        debug_fields!([$($parameters)*] $name<$($arguments),*>, |_| {});
    };
}

/// The state of a [`Gate`](crate::Gate).
///
/// ```
/// use taketurns::{Region, embedded};
///
/// let region = Region::anonymous(embedded::Gate::<8>::with_width(2))?;
/// assert_eq!(region.handle(|gate| gate)?.width(), 2);
/// # Ok::<(), taketurns::Error>(())
/// ```
#[repr(C)]
pub struct Gate<const N: usize = 64> {
    gate: GateState<N>,
}

shared_state!(Gate [const N: usize] [N] { gate: GateState<N> });

impl<const N: usize> Gate<N> {
    /// A gate of width 1, with none stated.
    pub const fn new() -> Self {
        Self {
            gate: GateState::new(),
        }
    }

    /// A gate with `width` [stated](crate::Gate::state_width).
    ///
    /// # Panics
    ///
    /// If `width` is 0 or above `i32::MAX`.
    pub const fn with_width(width: u32) -> Self {
        assert!(
            width >= 1 && width <= MAX_WIDTH,
            "a stated width is from 1 to 2147483647"
        );
        let mut this = Self::new();
        this.gate.head.width = AtomicU64::new(((width as u64) << 32) | (width as u64 ^ 1));
        this
    }
}

impl<const N: usize> Default for Gate<N> {
    fn default() -> Self {
        Self::new()
    }
}

impl<const N: usize> Embedded for Gate<N> {
    type Handle = crate::Gate;

    fn handle(this: Mapped<Self>) -> crate::Gate {
        this.field(|this| &this.gate).gate()
    }
}

/// The state of a [`Semaphore`](crate::Semaphore). The default has width 1.
///
/// ```
/// use taketurns::{Region, embedded};
///
/// let region = Region::anonymous(embedded::Semaphore::<8>::new(2))?;
/// let gpus = region.handle(|gpus| gpus)?;
/// let _gpu = gpus.acquire()?;
/// # Ok::<(), taketurns::Error>(())
/// ```
#[derive(Default)]
#[repr(C)]
pub struct Semaphore<const N: usize = 64> {
    semaphore: Gate<N>,
}

shared_state!(Semaphore [const N: usize] [N] { semaphore: Gate<N> });

impl<const N: usize> Semaphore<N> {
    /// A semaphore of `width` permits. Panics as [`Gate::with_width`] does.
    pub const fn new(width: u32) -> Self {
        Self {
            semaphore: Gate::with_width(width),
        }
    }
}

impl<const N: usize> Embedded for Semaphore<N> {
    type Handle = crate::Semaphore;

    fn handle(this: Mapped<Self>) -> crate::Semaphore {
        Gate::handle(this.field(|this| &this.semaphore)).into()
    }
}

macro_rules! lock {
    ($(#[$doc:meta])* $name:ident, $gate:ident) => {
        $(#[$doc])*
        #[repr(C)]
        pub struct $name<T, const N: usize = 64> {
            $gate: GateState<N>,
            data: Value<T>,
        }

        shared_state!($name [T: Shareable, const N: usize] [T, N] {
            $gate: GateState<N>, data: Value<T>
        });

        impl<T: Shareable, const N: usize> $name<T, N> {
            /// A free lock around `value`.
            pub const fn new(value: T) -> Self {
                Self { $gate: GateState::new(), data: Value::new(value) }
            }

            /// The value, for building it in place.
            pub fn get_mut(&mut self) -> &mut T {
                self.data.get_mut()
            }
        }

        impl<T: Shareable + Default, const N: usize> Default for $name<T, N> {
            fn default() -> Self {
                Self::new(T::default())
            }
        }

        impl<T: Shareable, const N: usize> Embedded for $name<T, N> {
            type Handle = crate::$name<T>;

            fn handle(this: Mapped<Self>) -> Self::Handle {
                let gate = this.field(|this| &this.$gate).gate();
                // SAFETY: the fields are private, so every handle pairs the same two.
                crate::$name(unsafe { Guarded::new(gate, this.field(|this| &this.data)) })
            }
        }
    };
}

lock! {
    /// The state of a [`Mutex`](crate::Mutex), with its value.
    ///
    /// ```
    /// use taketurns::{Region, embedded};
    ///
    /// let region = Region::anonymous(embedded::Mutex::<u32>::new(7))?;
    /// *region.handle(|mutex| mutex)?.lock()? += 1;
    /// # Ok::<(), taketurns::Error>(())
    /// ```
    Mutex, mutex
}

lock! {
    /// The state of an [`RwLock`](crate::RwLock), with its value.
    ///
    /// ```
    /// use taketurns::{Region, embedded};
    ///
    /// let region = Region::anonymous(embedded::RwLock::<u32>::new(7))?;
    /// assert_eq!(*region.handle(|lock| lock)?.read()?, 7);
    /// # Ok::<(), taketurns::Error>(())
    /// ```
    RwLock, rwlock
}

/// The state of a [`SharedCell`](crate::SharedCell), with two copies of its value.
///
/// ```
/// use taketurns::{Region, embedded};
///
/// let region = Region::anonymous(embedded::SharedCell::<u32>::new(1))?;
/// assert_eq!(region.handle(|cell| cell)?.swap(2)?, 1);
/// # Ok::<(), taketurns::Error>(())
/// ```
#[repr(C)]
pub struct SharedCell<T, const N: usize = 64> {
    cell: GateState<N>,
    data: Buffers<T>,
}

shared_state!(SharedCell [T: Shareable, const N: usize] [T, N] {
    cell: GateState<N>, data: Buffers<T>
});

impl<T: Shareable + Copy, const N: usize> SharedCell<T, N> {
    /// A cell that holds `value`.
    pub const fn new(value: T) -> Self {
        Self {
            cell: GateState::new(),
            data: Buffers::new(value),
        }
    }

    /// The value, for building it in place.
    pub fn get_mut(&mut self) -> &mut T {
        self.data.get_mut()
    }
}

impl<T: Shareable + Copy + Default, const N: usize> Default for SharedCell<T, N> {
    fn default() -> Self {
        Self::new(T::default())
    }
}

impl<T: Shareable + Copy, const N: usize> Embedded for SharedCell<T, N> {
    type Handle = crate::SharedCell<T>;

    fn handle(this: Mapped<Self>) -> Self::Handle {
        let (gate, data) = (this.field(|this| &this.cell), this.field(|this| &this.data));
        // SAFETY: the fields are private, so every handle pairs the same two.
        crate::SharedCell(unsafe { Buffered::new(gate.gate(), data, gate.cell_writes()) })
    }
}

/// The state of a [`Condvar`](crate::Condvar): four bytes, for any number of waiters.
///
/// ```
/// use taketurns::{Region, embedded};
///
/// let region = Region::anonymous(embedded::Condvar::new())?;
/// region.handle(|condvar| condvar)?.notify_all();
/// # Ok::<(), taketurns::Error>(())
/// ```
#[derive(Default)]
#[repr(C)]
pub struct Condvar {
    condvar: Epoch,
}

// SAFETY: `repr(C)` over one atomic integer, on whose value only wake-ups depend.
unsafe impl Shareable for Condvar {
    // A condition variable with a file to itself is a region of this type.
    const LAYOUT: Layout = condvar::Stored::LAYOUT;
}

debug_fields!([] Condvar, |_| {});

impl Condvar {
    /// A condition variable with no waiter.
    pub const fn new() -> Self {
        Self {
            condvar: Epoch(taketurns_core::seam::AtomicU32::new(0)),
        }
    }
}

impl Embedded for Condvar {
    type Handle = crate::Condvar;

    fn handle(this: Mapped<Self>) -> crate::Condvar {
        crate::Condvar(this.field(|this| &this.condvar))
    }
}

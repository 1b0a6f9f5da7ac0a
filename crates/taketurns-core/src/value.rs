//! The types that fit in one atomic word, and conversions between them that work in a `const fn`.

use core::fmt::Debug;

use crate::seam::{self, Ordering};
use crate::{Error, Shareable};

/// What a [`Word`](crate::Word) can hold: `bool` and the 8-, 16-, 32- and 64-bit integers.
///
/// The 64-bit ones count only where the processor has 64-bit atomics. The trait is sealed.
pub trait Value: Copy + Ord + Default + Debug + Send + Sync + 'static + sealed::Range {
    /// The integer in which it is stored: `u8` for `bool`, otherwise the type itself.
    type Stored: Integer;
}

/// Every [`Value`] but `bool`.
pub trait Integer: Value<Stored = Self> + Shareable + sealed::Native {}

/// `u8`, `u16`, `u32` and `u64`.
pub trait Unsigned: Integer {}

/// An unsigned type of which two fit in one word: `u8`, `u16` and, with 64-bit atomics, `u32`.
pub trait Number: Unsigned {
    /// A word for two of them.
    #[doc(hidden)]
    type Pair: Unsigned;
}

/// A [`Value`] that leaves room for a version in its word: up to 32 bits, or up to 16 where the
/// processor has no 64-bit atomics.
pub trait Watchable: Value {}

/// The widest word that the processor changes in one step.
#[cfg(target_has_atomic = "64")]
pub(crate) type Widest = u64;
#[cfg(not(target_has_atomic = "64"))]
pub(crate) type Widest = u32;

pub(crate) mod sealed {
    use super::{Ordering, Shareable};

    pub trait Range {
        const LOWEST: i128;
        const HIGHEST: i128;
        /// The primitive kind, as a layout spells it.
        const KIND: &'static str;
    }

    /// The read-modify-write operations for which processors have an instruction.
    pub enum Fetch {
        Swap,
        Add,
        And,
        Or,
        Xor,
        Min,
        Max,
    }

    /// The standard atomic of an integer type.
    pub trait Native: Sized {
        type Atomic: Shareable + Default;

        #[cfg(loom)]
        fn atomic(self) -> Self::Atomic;
        fn load(word: &Self::Atomic, order: Ordering) -> Self;
        fn store(word: &Self::Atomic, new: Self, order: Ordering);
        fn fetch(word: &Self::Atomic, op: Fetch, operand: Self, order: Ordering) -> Self;
        fn exchange(
            word: &Self::Atomic,
            expected: Self,
            new: Self,
            success: Ordering,
            failure: Ordering,
        ) -> Result<Self, Self>;
    }
}

macro_rules! integers {
    ($($int:ident $atomic:ident),*) => {$(
        impl Value for $int {
            type Stored = Self;
        }

        impl Integer for $int {}

        impl sealed::Range for $int {
            const LOWEST: i128 = Self::MIN as i128;
            const HIGHEST: i128 = Self::MAX as i128;
            const KIND: &'static str = stringify!($int);
        }

        impl sealed::Native for $int {
            type Atomic = seam::$atomic;

            #[cfg(loom)]
            fn atomic(self) -> Self::Atomic {
                seam::$atomic::new(self)
            }

            #[inline]
            fn load(word: &Self::Atomic, order: Ordering) -> Self {
                word.load(order)
            }

            #[inline]
            fn store(word: &Self::Atomic, new: Self, order: Ordering) {
                word.store(new, order);
            }

            #[inline]
            fn fetch(word: &Self::Atomic, op: sealed::Fetch, operand: Self, order: Ordering) -> Self {
                match op {
                    sealed::Fetch::Swap => word.swap(operand, order),
                    sealed::Fetch::Add => word.fetch_add(operand, order),
                    sealed::Fetch::And => word.fetch_and(operand, order),
                    sealed::Fetch::Or => word.fetch_or(operand, order),
                    sealed::Fetch::Xor => word.fetch_xor(operand, order),
                    sealed::Fetch::Min => word.fetch_min(operand, order),
                    sealed::Fetch::Max => word.fetch_max(operand, order),
                }
            }

            #[inline]
            fn exchange(
                word: &Self::Atomic,
                expected: Self,
                new: Self,
                success: Ordering,
                failure: Ordering,
            ) -> Result<Self, Self> {
                word.compare_exchange(expected, new, success, failure)
            }
        }
    )*};
}

integers!(u8 AtomicU8, u16 AtomicU16, u32 AtomicU32, i8 AtomicI8, i16 AtomicI16, i32 AtomicI32);

impl Value for bool {
    type Stored = u8;
}

impl sealed::Range for bool {
    const LOWEST: i128 = 0;
    const HIGHEST: i128 = 1;
    const KIND: &'static str = "bool";
}

impl Unsigned for u8 {}
impl Unsigned for u16 {}
impl Unsigned for u32 {}

impl Number for u8 {
    type Pair = u16;
}

impl Number for u16 {
    type Pair = u32;
}

impl Watchable for bool {}
impl Watchable for u8 {}
impl Watchable for i8 {}
impl Watchable for u16 {}
impl Watchable for i16 {}

#[cfg(target_has_atomic = "64")]
const _: () = {
    integers!(u64 AtomicU64, i64 AtomicI64);

    impl Unsigned for u64 {}
    impl Number for u32 {
        type Pair = u64;
    }
    impl Watchable for u32 {}
    impl Watchable for i32 {}
};

/// A `const fn` cannot call a trait's methods, so conversions go through the bytes.
union Bytes<T: Copy> {
    value: T,
    one: u8,
    two: u16,
    four: u32,
    eight: u64,
}

/// How many bits a `T` takes up.
pub(crate) const fn bits<T: Value>() -> u32 {
    8 * size_of::<T>() as u32
}

/// The value as a number in which no sum of two values overflows.
#[inline]
pub(crate) const fn widen<T: Value>(value: T) -> i128 {
    let bytes = Bytes { value };
    // SAFETY: `Value` is sealed. Its types have these sizes and no padding, so the field read is as
    // large as the field written and is initialised.
    let unsigned = unsafe {
        match size_of::<T>() {
            1 => bytes.one as i128,
            2 => bytes.two as i128,
            4 => bytes.four as i128,
            _ => bytes.eight as i128,
        }
    };
    let spare = i128::BITS - bits::<T>();
    if T::LOWEST < 0 {
        (unsigned << spare) >> spare
    } else {
        unsigned
    }
}

/// The lowest bits of `number` as a `T`: it wraps, and a `bool` is the lowest bit.
#[inline]
pub(crate) const fn wrap<T: Value>(number: i128) -> T {
    let low = number & (T::HIGHEST - T::LOWEST);
    let bytes = match size_of::<T>() {
        1 => Bytes { one: low as u8 },
        2 => Bytes { two: low as u16 },
        4 => Bytes { four: low as u32 },
        _ => Bytes { eight: low as u64 },
    };
    // SAFETY: the field written is as large as `T`. An integer is valid for any bits, and for `bool`
    // the mask has left 0 or 1.
    unsafe { bytes.value }
}

/// Like `as` between two value types.
#[inline]
pub(crate) const fn cast<From: Value, To: Value>(value: From) -> To {
    wrap(widen(value))
}

/// `number` as a `T`, if it lies in `minimum..=maximum`.
#[inline]
pub(crate) const fn within<T: Value>(
    number: i128,
    minimum: i128,
    maximum: i128,
) -> Result<T, Error> {
    if number < minimum {
        Err(Error::BelowMinimum)
    } else if number > maximum {
        Err(Error::AboveMaximum)
    } else {
        Ok(wrap(number))
    }
}

/// An atomic that holds `value`.
#[cfg(not(loom))]
pub(crate) const fn atomic<T: Integer>(value: T) -> T::Atomic {
    union Both<T: Integer> {
        value: T,
        atomic: core::mem::ManuallyDrop<T::Atomic>,
    }
    // SAFETY: an atomic integer has the size and bit validity of its integer, both in `core` and in
    // `portable-atomic`.
    core::mem::ManuallyDrop::into_inner(unsafe { Both { value }.atomic })
}

#[cfg(loom)]
pub(crate) fn atomic<T: Integer>(value: T) -> T::Atomic {
    value.atomic()
}

/// The number in the low bits of a pair, and the count above it.
#[inline]
pub(crate) fn split<N: Number>(pair: N::Pair) -> (u64, u64) {
    let pair = widen(pair) as u64;
    (pair & N::HIGHEST as u64, pair >> bits::<N>())
}

/// The reverse of [`split`]. `number` must fit in an `N`.
#[inline]
pub(crate) const fn join<N: Number>(number: u64, count: u64) -> N::Pair {
    wrap((count << bits::<N>() | number) as i128)
}

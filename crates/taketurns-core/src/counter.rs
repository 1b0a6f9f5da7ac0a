//! A counter that stays within bounds.

use core::fmt;
use core::ops::RangeInclusive;

use crate::seam::constructor;
use crate::value::{cast, widen, within, wrap};
use crate::{Error, Integer, Shareable, Value, WaitingCell, Watchable, Watched, Word};

/// A counter that stays in `minimum..=maximum`, for signed and unsigned integers and `bool`.
///
/// An operation fails only at a bound, never because of contention, and nothing overflows. Each
/// change is sequentially consistent and returns the value it found. All-zero bytes, and `default`,
/// are 0 in `0..=T::MAX`.
///
/// `W` holds the value: a [`Word`] (compare-and-swap), a [`Watched`] word (load-and-watch with
/// store-conditional) or a [`WaitingCell`] (a switch; it waits for other users).
///
/// ```
/// use taketurns_core::{BoundedCounter, Error};
///
/// static LEVEL: BoundedCounter<i8> = match BoundedCounter::new(0, -2..=2) {
///     Ok(counter) => counter,
///     Err(_) => panic!("0 is within the bounds"),
/// };
///
/// assert_eq!(LEVEL.add(2), Ok(0));
/// assert_eq!(LEVEL.increment(), Err(Error::AboveMaximum));
/// assert_eq!(LEVEL.assign(-2), Ok(2));
/// assert_eq!(LEVEL.decrement(), Err(Error::BelowMinimum));
/// assert_eq!(LEVEL.value(), -2);
/// ```
#[derive(Default, Shareable)]
#[repr(C)]
pub struct BoundedCounter<T: Value, W = Word<<T as Value>::Stored>> {
    /// Puts `T` in the fingerprint.
    kind: [Word<T>; 0],
    value: W,
    minimum: T::Stored,
    /// The maximum xor `T::MAX`, so that zero stands for `T::MAX`.
    flipped_maximum: T::Stored,
}

/// What a [`BoundedCounter`] can run on: [`Word`], [`Watched`] or [`WaitingCell`]. It is sealed.
pub trait CounterWord<T>: sealed::Cas<T> {}

mod sealed {
    pub trait Cas<T> {
        fn get(&self) -> T;
        fn cas(&self, expected: T, new: T) -> T;
    }
}

macro_rules! counter_words {
    ($($word:ident: $bound:ident),*) => {$(
        impl<T: Integer + $bound> CounterWord<T> for $word<T> {}

        impl<T: Integer + $bound> sealed::Cas<T> for $word<T> {
            #[inline]
            fn get(&self) -> T {
                self.read()
            }

            #[inline]
            fn cas(&self, expected: T, new: T) -> T {
                self.compare_and_swap(expected, new)
            }
        }
    )*};
}

counter_words!(Word: Value, Watched: Watchable, WaitingCell: Value);

/// The body of a constructor. It is a macro because a `const fn` can neither call a closure nor
/// drop a word of unknown type.
macro_rules! checked {
    ($word:ident, $initial:ident, $bounds:ident) => {{
        let (minimum, maximum) = (widen(*$bounds.start()), widen(*$bounds.end()));
        if minimum > maximum {
            return Err(Error::ReversedBounds);
        }
        match within(widen($initial), minimum, maximum) {
            Ok(initial) => Ok(Self {
                kind: [],
                value: $word::new(initial),
                minimum: wrap(minimum),
                flipped_maximum: wrap(maximum ^ T::HIGHEST),
            }),
            Err(error) => Err(error),
        }
    }};
}

impl<T: Value> BoundedCounter<T> {
    constructor! {
        /// A counter at `initial` that runs on compare-and-swap. The bounds may be equal.
        ///
        /// # Errors
        ///
        /// [`Error::ReversedBounds`], or [`Error::AboveMaximum`] or [`Error::BelowMinimum`] for an
        /// `initial` outside the bounds.
        pub const fn new(initial: T, bounds: RangeInclusive<T>) -> Result<Self, Error> {
            checked!(Word, initial, bounds)
        }
    }
}

impl<T: Value<Stored: Watchable>> BoundedCounter<T, Watched<T::Stored>> {
    constructor! {
        /// Like [`new`](BoundedCounter::new), but it runs on load-and-watch with store-conditional.
        ///
        /// ```
        /// let counter = taketurns_core::BoundedCounter::on_watched(1u16, 1..=6)?;
        /// assert_eq!(counter.increment(), Ok(1));
        /// # Ok::<(), taketurns_core::Error>(())
        /// ```
        ///
        /// # Errors
        ///
        /// Those of [`new`](BoundedCounter::new).
        pub const fn on_watched(initial: T, bounds: RangeInclusive<T>) -> Result<Self, Error> {
            checked!(Watched, initial, bounds)
        }
    }
}

impl<T: Value> BoundedCounter<T, WaitingCell<T::Stored>> {
    constructor! {
        /// Like [`new`](BoundedCounter::new), but it runs on a switch, and so waits as a
        /// [`WaitingCell`] does.
        ///
        /// ```
        /// let counter = taketurns_core::BoundedCounter::on_waiting_cell(false, false..=true)?;
        /// assert_eq!(counter.increment(), Ok(false));
        /// assert!(counter.increment().is_err());
        /// # Ok::<(), taketurns_core::Error>(())
        /// ```
        ///
        /// # Errors
        ///
        /// Those of [`new`](BoundedCounter::new).
        pub const fn on_waiting_cell(initial: T, bounds: RangeInclusive<T>) -> Result<Self, Error> {
            checked!(WaitingCell, initial, bounds)
        }
    }
}

impl<T: Value, W: CounterWord<T::Stored>> BoundedCounter<T, W> {
    /// The lowest value allowed.
    pub const fn minimum(&self) -> T {
        cast(self.minimum)
    }

    /// The highest value allowed.
    pub const fn maximum(&self) -> T {
        wrap(widen(self.flipped_maximum) ^ T::HIGHEST)
    }

    /// The value.
    #[inline]
    pub fn value(&self) -> T {
        cast(self.value.get())
    }

    /// Adds one.
    ///
    /// # Errors
    ///
    /// [`Error::AboveMaximum`] at the maximum.
    #[inline]
    pub fn increment(&self) -> Result<T, Error> {
        self.change(|found| found + 1)
    }

    /// Subtracts one.
    ///
    /// # Errors
    ///
    /// [`Error::BelowMinimum`] at the minimum.
    #[inline]
    pub fn decrement(&self) -> Result<T, Error> {
        self.change(|found| found - 1)
    }

    /// Adds all of `amount`, which may be negative, or nothing.
    ///
    /// # Errors
    ///
    /// [`Error::AboveMaximum`] or [`Error::BelowMinimum`] if the result would be outside the
    /// bounds.
    #[inline]
    pub fn add(&self, amount: T) -> Result<T, Error> {
        self.change(|found| found + widen(amount))
    }

    /// Subtracts all of `amount`, or nothing.
    ///
    /// # Errors
    ///
    /// [`Error::AboveMaximum`] or [`Error::BelowMinimum`] if the result would be outside the
    /// bounds.
    #[inline]
    pub fn subtract(&self, amount: T) -> Result<T, Error> {
        self.change(|found| found - widen(amount))
    }

    /// Stores `new`, if it is within the bounds.
    ///
    /// # Errors
    ///
    /// [`Error::AboveMaximum`] or [`Error::BelowMinimum`] if the result would be outside the
    /// bounds.
    #[inline]
    pub fn assign(&self, new: T) -> Result<T, Error> {
        self.change(|_| widen(new))
    }

    #[inline]
    fn change(&self, next: impl Fn(i128) -> i128) -> Result<T, Error> {
        let (minimum, maximum) = (widen(self.minimum()), widen(self.maximum()));
        let mut expected = self.value.get();
        loop {
            let value: T = cast(expected);
            // The only write, so no value outside the bounds is ever seen or left by a death.
            let found = self
                .value
                .cas(expected, within(next(widen(value)), minimum, maximum)?);
            if found == expected {
                return Ok(value);
            }
            expected = found;
        }
    }
}

impl<T: Value, W: CounterWord<T::Stored> + fmt::Debug> fmt::Debug for BoundedCounter<T, W> {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        out.debug_struct("BoundedCounter")
            .field("value", &self.value)
            .field("bounds", &(self.minimum()..=self.maximum()))
            .finish()
    }
}

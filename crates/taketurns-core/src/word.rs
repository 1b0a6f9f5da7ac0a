//! Indivisible operations on one word.

use core::fmt;

use crate::seam::Ordering::{self, Relaxed, Release, SeqCst};
use crate::seam::{self, constructor};
use crate::value::sealed::{Fetch, Native};
use crate::value::{atomic, cast, widen, within, wrap};
use crate::{Error, Integer, Layout, Shareable, Value};

/// A `bool` or an integer that is read and changed indivisibly.
///
/// All operations are sequentially consistent, and each read-modify-write returns the value it
/// found. A user killed at any point has made its change wholly or not at all. The word is as large
/// as `T`, and all-zero bytes are 0 or `false`. A `bool` is the lowest bit of its byte.
///
/// ```
/// use taketurns_core::Word;
///
/// static HITS: Word<u32> = Word::new(0);
///
/// HITS.write(5);
/// assert_eq!(HITS.swap(7), 5);
/// assert_eq!(HITS.fetch_increment(), 7);
/// assert_eq!(HITS.fetch_max(3), 8);
/// assert_eq!(HITS.read(), 8);
/// ```
#[derive(Default)]
#[repr(transparent)]
pub struct Word<T: Value>(<T::Stored as Native>::Atomic);

// SAFETY: an atomic integer. A `bool` is made from the lowest bit, so any byte is valid.
unsafe impl<T: Value> Shareable for Word<T> {
    const LAYOUT: Layout = Layout::atomic::<Self>(T::KIND);
}

impl<T: Value> Word<T> {
    /// Two `bool` bytes can differ and mean the same.
    const IS_FLAG: bool = T::HIGHEST == 1;

    constructor! {
        /// A word that holds `value`.
        pub const fn new(value: T) -> Self {
            Self(atomic::<T::Stored>(cast(value)))
        }
    }

    /// The value.
    #[inline]
    pub fn read(&self) -> T {
        cast(T::Stored::load(&self.0, SeqCst))
    }

    /// Stores `new`.
    #[inline]
    pub fn write(&self, new: T) {
        T::Stored::store(&self.0, cast(new), SeqCst);
    }

    /// Stores `new`.
    #[inline]
    pub fn swap(&self, new: T) -> T {
        self.fetch(Fetch::Swap, new)
    }

    /// Stores `new` only if the word equals `expected`. It did so if it returns `expected`.
    ///
    /// ```
    /// let word = taketurns_core::Word::new(-1i8);
    /// assert_eq!(word.compare_and_swap(0, 5), -1); // Refused.
    /// assert_eq!(word.compare_and_swap(-1, 5), -1); // Stored.
    /// assert_eq!(word.read(), 5);
    /// ```
    #[inline]
    pub fn compare_and_swap(&self, expected: T, new: T) -> T {
        let mut stored = cast(expected);
        loop {
            match T::Stored::exchange(&self.0, stored, cast(new), SeqCst, SeqCst) {
                // Only for a flag whose other bits were set from outside.
                Err(found) if Self::IS_FLAG && cast::<_, T>(found) == expected => stored = found,
                Ok(found) | Err(found) => return cast(found),
            }
        }
    }

    /// Stores `op(value, operand)`. Under contention `op` runs again, so it must be pure.
    ///
    /// ```
    /// let word = taketurns_core::Word::new(6u16);
    /// assert_eq!(word.fetch_op_store(u16::wrapping_mul, 7), 6);
    /// assert_eq!(word.read(), 42);
    /// ```
    #[inline]
    pub fn fetch_op_store(&self, op: impl Fn(T, T) -> T, operand: T) -> T {
        let (Ok(found) | Err(found)) = self.update(SeqCst, |found| Some(op(found, operand)));
        found
    }

    /// Stores `value & operand`.
    #[inline]
    pub fn fetch_and(&self, operand: T) -> T {
        self.fetch(Fetch::And, operand)
    }

    /// Stores `value | operand`.
    #[inline]
    pub fn fetch_or(&self, operand: T) -> T {
        self.fetch(Fetch::Or, operand)
    }

    /// Stores `value ^ operand`.
    #[inline]
    pub fn fetch_xor(&self, operand: T) -> T {
        self.fetch(Fetch::Xor, operand)
    }

    /// Stores the smaller of the value and `operand`.
    #[inline]
    pub fn fetch_min(&self, operand: T) -> T {
        self.fetch(
            if Self::IS_FLAG {
                Fetch::And
            } else {
                Fetch::Min
            },
            operand,
        )
    }

    /// Stores the larger of the value and `operand`.
    #[inline]
    pub fn fetch_max(&self, operand: T) -> T {
        self.fetch(if Self::IS_FLAG { Fetch::Or } else { Fetch::Max }, operand)
    }

    /// Stores `new` with no more than `Release`, which needs no locked instruction.
    #[inline]
    pub(crate) fn release(&self, new: T) {
        T::Stored::store(&self.0, cast(new), Release);
    }

    #[inline]
    fn fetch(&self, op: Fetch, operand: T) -> T {
        cast(T::Stored::fetch(&self.0, op, cast(operand), SeqCst))
    }

    /// Stores what `change` makes of the value, or nothing if that is `None`. Either way the result
    /// holds the value found. A refusal is ordered only if `order` is `SeqCst`.
    #[inline]
    pub(crate) fn update(&self, order: Ordering, change: impl Fn(T) -> Option<T>) -> Result<T, T> {
        let look = if order == SeqCst { SeqCst } else { Relaxed };
        let mut stored = T::Stored::load(&self.0, look);
        while let Some(new) = change(cast(stored)) {
            match T::Stored::exchange(&self.0, stored, cast(new), order, look) {
                Ok(found) => return Ok(cast(found)),
                Err(found) => stored = found,
            }
        }
        Err(cast(stored))
    }
}

impl<T: Integer> Word<T> {
    /// Adds `amount`, wrapping at the ends of the type's range.
    #[inline]
    pub fn fetch_add(&self, amount: T) -> T {
        self.fetch(Fetch::Add, amount)
    }

    /// Adds one, wrapping at the end of the type's range.
    #[inline]
    pub fn fetch_increment(&self) -> T {
        self.fetch_add(wrap(1))
    }

    /// Adds `amount`, unless the sum would leave the type's range.
    ///
    /// ```
    /// use taketurns_core::{Error, Word};
    ///
    /// let word = Word::new(-100i8);
    /// assert_eq!(word.checked_add(-28), Ok(-100));
    /// assert_eq!(word.checked_add(-1), Err(Error::BelowMinimum));
    /// assert_eq!(word.read(), i8::MIN);
    /// ```
    ///
    /// # Errors
    ///
    /// [`Error::AboveMaximum`] or [`Error::BelowMinimum`] if it would.
    #[inline]
    pub fn checked_add(&self, amount: T) -> Result<T, Error> {
        let sum = |found| within(widen(found) + widen(amount), T::LOWEST, T::HIGHEST);
        let (Ok(found) | Err(found)) = self.update(SeqCst, |found| sum(found).ok());
        sum(found).map(|_: T| found)
    }
}

impl Word<bool> {
    /// Stores `true`.
    ///
    /// ```
    /// let flag = taketurns_core::Word::new(false);
    /// assert!(!flag.test_and_set()); // This caller was first.
    /// assert!(flag.test_and_set());
    /// assert!(flag.test_and_unset());
    /// ```
    #[inline]
    pub fn test_and_set(&self) -> bool {
        self.swap(true)
    }

    /// Stores `false`.
    #[inline]
    pub fn test_and_unset(&self) -> bool {
        self.swap(false)
    }
}

impl<T: Value> fmt::Debug for Word<T> {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.read().fmt(out)
    }
}

/// Makes the writes that others have finished visible to the reads that follow.
///
/// It is a sequentially consistent fence. Operations on a [`Word`] need none; it is for relaxed
/// atomics, where both sides use it.
///
/// ```
/// use core::sync::atomic::{AtomicBool, Ordering::Relaxed};
/// use taketurns_core::barrier;
///
/// let flags = [AtomicBool::new(false), AtomicBool::new(false)];
/// let sees_other = |own: usize| {
///     flags[own].store(true, Relaxed);
///     barrier();
///     flags[1 - own].load(Relaxed)
/// };
/// std::thread::scope(|scope| {
///     let other = scope.spawn(|| sees_other(0));
///     assert!(sees_other(1) | other.join().unwrap());
/// });
/// ```
#[inline]
pub fn barrier() {
    seam::fence(SeqCst);
}

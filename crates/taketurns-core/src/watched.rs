//! Load-and-watch with store-conditional, from a value and a version in one word.

use core::fmt;

use crate::seam::Ordering::SeqCst;
use crate::seam::constructor;
use crate::value::{Widest, bits, cast};
use crate::{Shareable, Watchable, Word, construct};

/// A word with load-and-watch and store-conditional: the store succeeds only if nobody has written
/// since the load. Writing the *same* value counts, so A-B-A is caught.
///
/// Each write advances a version kept in the same word. The version wraps, so a watch is fooled if
/// an exact multiple of 2<sup>[`VERSION_BITS`](Self::VERSION_BITS)</sup> writes pass while it is
/// open and leave the same value. A 64-bit value has no room for a version; for that and
/// larger values, the `SharedCell` of the `taketurns` crate has the same two operations, but waits.
///
/// All operations are sequentially consistent. It takes 8 bytes (4 without 64-bit atomics), and
/// all-zero bytes are 0 or `false`.
///
/// ```
/// use taketurns_core::Watched;
///
/// let word = Watched::new(1u16);
///
/// let watch = word.load_and_watch();
/// word.write(2);
/// word.write(1);
/// assert!(!watch.store_conditional(9)); // The value is the same, but it was written.
///
/// let watch = word.load_and_watch();
/// let doubled = watch.value() * 2;
/// assert!(watch.store_conditional(doubled));
/// assert_eq!(word.read(), 2);
/// ```
#[derive(Default, Shareable)]
#[repr(C)]
#[doc(alias("ll/sc", "load-linked"))]
pub struct Watched<T: Watchable> {
    /// The value in the low bits and the version above it. Each write is whole, whoever dies.
    versioned: Word<Widest>,
    /// Puts `T` in the fingerprint.
    kind: [Word<T>; 0],
}

/// A value that was loaded from a [`Watched`] word. Dropping it unused makes the load a plain read.
///
/// ```
/// let word = taketurns_core::Watched::new(1u8);
/// let watch = word.load_and_watch();
/// let doubled = 2 * watch.value();
/// assert!(watch.store_conditional(doubled));
/// ```
pub struct Watch<'a, T: Watchable> {
    word: &'a Watched<T>,
    seen: Widest,
}

impl<T: Watchable> Watched<T> {
    /// The width of the version: 56, 48 or 32 bits for a value of 1, 2 or 4 bytes. Without 64-bit
    /// atomics it is 24 or 16.
    pub const VERSION_BITS: u32 = Widest::BITS - bits::<T>();
    const VALUE_MASK: Widest = Widest::MAX >> Self::VERSION_BITS;

    constructor! {
        /// A word that holds `value`.
        pub const fn new(value: T) -> Self {
            Self { versioned: Word::new(cast::<T, Widest>(value) & Self::VALUE_MASK), kind: [] }
        }
    }

    /// The word that follows `versioned` when `new` is written.
    fn successor(versioned: Widest, new: T) -> Widest {
        (versioned | Self::VALUE_MASK).wrapping_add(1) | cast::<T, Widest>(new) & Self::VALUE_MASK
    }

    /// Reads the value and starts watching it.
    #[inline]
    pub fn load_and_watch(&self) -> Watch<'_, T> {
        Watch {
            word: self,
            seen: self.versioned.read(),
        }
    }

    /// The value.
    #[inline]
    pub fn read(&self) -> T {
        self.load_and_watch().value()
    }

    /// Stores `new`, which defeats every open watch.
    #[inline]
    pub fn write(&self, new: T) {
        let _ = self
            .versioned
            .update(SeqCst, |found| Some(Self::successor(found, new)));
    }

    /// Stores `new` only if the value equals `expected`, and returns the value found. This is
    /// [`construct::cas_from_watch`].
    #[inline]
    pub fn compare_and_swap(&self, expected: T, new: T) -> T {
        let load = || {
            let watch = self.load_and_watch();
            (watch.value(), watch)
        };
        construct::cas_from_watch(load, Watch::store_conditional, expected, new)
    }
}

impl<T: Watchable> Watch<'_, T> {
    /// The value that was loaded.
    #[inline]
    pub fn value(&self) -> T {
        cast(self.seen)
    }

    /// Stores `new` if nobody has written since the load, and says whether it did. It fails for no
    /// other reason.
    #[inline]
    #[must_use = "the store may have been refused"]
    pub fn store_conditional(self, new: T) -> bool {
        let next = Watched::successor(self.seen, new);
        self.word.versioned.compare_and_swap(self.seen, next) == self.seen
    }
}

impl<T: Watchable> fmt::Debug for Watched<T> {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.read().fmt(out)
    }
}

impl<T: Watchable> fmt::Debug for Watch<'_, T> {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        out.debug_tuple("Watch").field(&self.value()).finish()
    }
}

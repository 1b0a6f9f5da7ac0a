//! A `String` for shared data.

use core::fmt;
use core::ops::Deref;
use core::str::FromStr;

use crate::{ArrayVec, Error, Shareable};

/// Text of at most `CAPACITY` bytes that is [`Shareable`](trait@Shareable). All zeros is empty.
///
/// It dereferences to `str`, checking the bytes each time. If a killed writer or damage left some
/// that are not UTF-8, the text ends before them.
///
/// ```
/// use core::fmt::Write;
/// use taketurns_core::{ArrayString, Error};
///
/// let mut step: ArrayString<12> = "page ".parse()?;
/// write!(step, "{} of {}", 3, 9).unwrap();
/// assert_eq!(step, "page 3 of 9");
/// assert_eq!(step.push_str("00"), Err(Error::DoesNotFit));
/// assert_eq!(ArrayString::<4>::truncated("café"), "caf");
/// # Ok::<(), Error>(())
/// ```
#[doc(alias("String", "BoundedString", "FixedString"))]
#[derive(Clone, Copy, Default, Eq, Shareable)]
#[repr(C)]
pub struct ArrayString<const CAPACITY: usize> {
    utf8: ArrayVec<u8, CAPACITY>,
}

impl<const CAPACITY: usize> ArrayString<CAPACITY> {
    /// Empty text.
    pub const fn new() -> Self {
        Self {
            utf8: ArrayVec::new(),
        }
    }

    /// As many whole characters from the start of `text` as fit.
    pub fn truncated(text: &str) -> Self {
        let fitting = valid_start(&text.as_bytes()[..text.len().min(CAPACITY)]);
        fitting.parse().unwrap_or_default()
    }

    /// How many bytes it can hold.
    pub const fn capacity(&self) -> usize {
        CAPACITY
    }

    /// The text.
    pub fn as_str(&self) -> &str {
        valid_start(&self.utf8)
    }

    /// Adds all of `text` at the end, or none of it.
    ///
    /// # Errors
    ///
    /// [`Error::DoesNotFit`] if it does not all fit.
    pub fn push_str(&mut self, text: &str) -> Result<(), Error> {
        // Bytes that are not UTF-8 would hide whatever follows them.
        self.utf8.truncate(self.len());
        self.utf8.extend_from_slice(text.as_bytes())
    }

    /// Makes it empty.
    pub fn clear(&mut self) {
        self.utf8.clear();
    }
}

/// The longest start of `bytes` that is UTF-8.
fn valid_start(bytes: &[u8]) -> &str {
    bytes.utf8_chunks().next().map_or("", |chunk| chunk.valid())
}

impl<const CAPACITY: usize> Deref for ArrayString<CAPACITY> {
    type Target = str;

    fn deref(&self) -> &str {
        self.as_str()
    }
}

impl<const CAPACITY: usize> AsRef<str> for ArrayString<CAPACITY> {
    fn as_ref(&self) -> &str {
        self
    }
}

impl<const CAPACITY: usize> FromStr for ArrayString<CAPACITY> {
    type Err = Error;

    fn from_str(text: &str) -> Result<Self, Error> {
        let utf8 = text.as_bytes().try_into()?;
        Ok(Self { utf8 })
    }
}

impl<const CAPACITY: usize> TryFrom<&str> for ArrayString<CAPACITY> {
    type Error = Error;

    fn try_from(text: &str) -> Result<Self, Error> {
        text.parse()
    }
}

impl<const CAPACITY: usize> PartialEq for ArrayString<CAPACITY> {
    fn eq(&self, other: &Self) -> bool {
        self.as_str() == other.as_str()
    }
}

impl<const CAPACITY: usize> PartialEq<&str> for ArrayString<CAPACITY> {
    fn eq(&self, other: &&str) -> bool {
        self.as_str() == *other
    }
}

impl<const CAPACITY: usize> fmt::Write for ArrayString<CAPACITY> {
    fn write_str(&mut self, text: &str) -> fmt::Result {
        self.push_str(text).map_err(|_| fmt::Error)
    }
}

impl<const CAPACITY: usize> fmt::Display for ArrayString<CAPACITY> {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        fmt::Display::fmt(self.as_str(), out)
    }
}

impl<const CAPACITY: usize> fmt::Debug for ArrayString<CAPACITY> {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        fmt::Debug::fmt(self.as_str(), out)
    }
}

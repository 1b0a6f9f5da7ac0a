//! Why an operation was refused.

use core::fmt;

/// Why an operation was refused. A refused operation has changed nothing.
///
/// ```
/// use taketurns_core::{Error, Word};
///
/// assert_eq!(Word::new(250u8).checked_add(6), Err(Error::AboveMaximum));
/// ```
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum Error {
    /// The minimum given is greater than the maximum.
    ReversedBounds,
    /// The value would be greater than the maximum.
    AboveMaximum,
    /// The value would be less than the minimum.
    BelowMinimum,
    /// As many numbers are out as the capacity allows.
    TooManyNumbers,
    /// A funnel is as wide as its number type allows.
    WidthAtMaximum,
    /// A funnel has no free place to remove.
    NoFreePlace,
    /// An [`ArrayString`](crate::ArrayString) or an [`ArrayVec`](crate::ArrayVec) has too little space.
    DoesNotFit,
}

impl fmt::Display for Error {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        out.write_str(match self {
            Self::ReversedBounds => {
                "the minimum is greater than the maximum: give the smaller bound first"
            }
            Self::AboveMaximum => {
                "the value would be above the maximum: use a smaller one, or wider bounds"
            }
            Self::BelowMinimum => {
                "the value would be below the minimum: use a larger one, or wider bounds"
            }
            Self::TooManyNumbers => {
                "all numbers are out: try again when the line has moved, or raise the capacity"
            }
            Self::WidthAtMaximum => {
                "the funnel is as wide as its number type allows: use a larger type"
            }
            Self::NoFreePlace => {
                "the funnel has no free place to remove: try again when a holder has left"
            }
            Self::DoesNotFit => "it does not fit: store less, or raise the capacity",
        })
    }
}

impl core::error::Error for Error {}

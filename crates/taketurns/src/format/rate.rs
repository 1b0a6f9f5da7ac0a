//! How fast a rate limiter grants, and the words in which people write that.

use std::fmt;
use std::str::FromStr;

use super::width::MAX_WIDTH;
use crate::error::{Error, ErrorKind, Result};

/// About once in 30 years.
const SLOWEST: f64 = 1e-9;
const FASTEST: f64 = 1e12;

/// Each unit's length in seconds, and its names. The first name is the one that is printed.
const UNITS: [(f64, &[&str]); 5] = [
    (1.0, &["s", "sec", "secs", "second", "seconds"]),
    (60.0, &["m", "min", "mins", "minute", "minutes"]),
    (3600.0, &["h", "hr", "hrs", "hour", "hours"]),
    (86400.0, &["d", "day", "days"]),
    (0.001, &["ms"]),
];

/// How fast a [`RateLimiter`](crate::RateLimiter) grants, and how much it grants at once.
///
/// The burst is 1 unless it is given, so grants are evenly spaced: `100/m` is one every 0.6 s.
///
/// ```
/// use taketurns::Rate;
///
/// let rate: Rate = "5/30s".parse()?;
/// assert_eq!(rate.to_string(), "10/m");
/// let megabyte_a_second = Rate::per_second(1e6)?.with_burst(65_536)?;
/// assert!("0/s".parse::<Rate>().is_err());
/// # Ok::<(), taketurns::Error>(())
/// ```
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Rate {
    pub(crate) per_second: f64,
    pub(crate) burst: u32,
}

/// It is never NaN.
impl Eq for Rate {}

impl Rate {
    /// `count` a second, with a burst of 1.
    ///
    /// # Errors
    ///
    /// [`InvalidInput`](ErrorKind::InvalidInput) unless `count` is from 10⁻⁹ to 10¹².
    pub fn per_second(count: f64) -> Result<Self> {
        if (SLOWEST..=FASTEST).contains(&count) {
            return Ok(Self {
                per_second: count,
                burst: 1,
            });
        }
        let remedy = if count == 0.0 {
            "give a rate above 0, and use `pause` to stop everybody"
        } else {
            "give a number from 1e-9 to 1e12"
        };
        Err(invalid(format_args!(
            "a rate of {count:?} a second cannot be used; {remedy}"
        )))
    }

    /// The same rate, with `burst` as the most that is saved up while nobody asks. That is also the
    /// largest cost.
    ///
    /// # Errors
    ///
    /// [`InvalidInput`](ErrorKind::InvalidInput) unless `burst` is from 1 to 2³¹ − 1.
    pub fn with_burst(self, burst: u32) -> Result<Self> {
        if (1..=MAX_WIDTH).contains(&burst) {
            return Ok(Self { burst, ..self });
        }
        Err(invalid(format_args!(
            "a burst of {burst} cannot be used; give 1 to {MAX_WIDTH}"
        )))
    }

    /// How much is granted each second.
    #[must_use]
    pub fn as_per_second(self) -> f64 {
        self.per_second
    }

    /// The most that is granted at once.
    #[must_use]
    pub fn burst(self) -> u32 {
        self.burst
    }
}

#[cold]
fn invalid(text: fmt::Arguments) -> Error {
    Error::unnamed(ErrorKind::InvalidInput, text)
}

/// Reads `COUNT/PERIOD`, such as `10/s`, `100/m`, `5/30s` or `0.5/hour`. The units are `ms`, `s`,
/// `m`, `h` and `d`, or their names.
impl FromStr for Rate {
    type Err = Error;

    fn from_str(text: &str) -> Result<Self> {
        let parts = text.split_once('/').and_then(|(count, period)| {
            Some((count.trim().parse::<f64>().ok()?, seconds_in(period)?))
        });
        let Some((count, seconds)) = parts else {
            return Err(invalid(format_args!(
                "{text:?} is not a rate; write a count and a period above 0, \
                 such as 10/s, 100/m, 5/30s, 1000/h or 1/d"
            )));
        };
        Self::per_second(count / seconds)
    }
}

fn seconds_in(period: &str) -> Option<f64> {
    let period = period.trim();
    let number = period.trim_end_matches(|c: char| c.is_ascii_alphabetic());
    let name = &period[number.len()..];
    let (unit, _) = UNITS.iter().find(|(_, names)| names.contains(&name))?;
    let count = match number.trim() {
        "" => 1.0,
        number => number.parse().ok()?,
    };
    Some(count * unit).filter(|seconds| *seconds > 0.0)
}

/// The rate without its burst, in the shortest unit that makes the count a whole number.
impl fmt::Display for Rate {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        for (seconds, names) in UNITS {
            let count = self.per_second * seconds;
            if (count - count.round()).abs() <= count * 1e-12 {
                return write!(f, "{}/{}", count.round(), names[0]);
            }
        }
        write!(f, "{}/s", self.per_second)
    }
}

//! The numbers in flock(1)'s arguments, which are C's: leading blanks and a sign are allowed.

use std::ffi::OsStr;
use std::num::{IntErrorKind, ParseIntError};

use super::{error_text, usage};
use crate::exit::Failure;
use crate::sys;
use crate::text::escape;

fn invalid(what: &str, text: &OsStr, out_of_range: bool) -> Failure {
    let message = format!("{what}: '{}'", escape(text));
    usage(if out_of_range {
        message + ": " + &error_text(&sys::Errno::RANGE.into())
    } else {
        message
    })
}

fn trimmed(text: &OsStr) -> &str {
    text.to_str().unwrap_or("").trim_ascii_start()
}

fn overflows(error: &ParseIntError) -> bool {
    use IntErrorKind::{NegOverflow, PosOverflow};
    matches!(error.kind(), PosOverflow | NegOverflow)
}

pub fn integer(text: &OsStr, what: &str) -> Result<i32, Failure> {
    (trimmed(text).parse()).map_err(|error| invalid(what, text, overflows(&error)))
}

pub fn seconds(text: &OsStr) -> Result<f64, Failure> {
    // flock(1) reads the locale's decimal mark, so scripts may have either.
    let pointed = text.to_str().unwrap_or("").replace(',', ".");
    sys::flock::parse_float(&pointed).ok_or_else(|| invalid("invalid timeout value", text, false))
}

/// A count of bytes: decimal, octal or hexadecimal, then perhaps `K` or `KiB` for 1,024, `KB` for
/// 1,000, and so on. Before a unit, a decimal number may have a fraction.
pub fn size(text: &OsStr, what: &str) -> Result<i64, Failure> {
    let whole = trimmed(text);
    let whole = whole
        .strip_prefix('+')
        .unwrap_or(whole)
        .to_ascii_uppercase();
    let (radix, digits) = match whole.strip_prefix("0X") {
        Some(digits) => (16, digits),
        None if whole.starts_with('0') => (8, &whole[..]),
        None => (10, &whole[..]),
    };
    let split = |text, radix| {
        let rest = str::trim_start_matches(text, |c: char| c.is_digit(radix));
        text.split_at(text.len() - rest.len())
    };
    let (digits, rest) = split(digits, radix);
    let (fraction, unit) = rest
        .strip_prefix('.')
        .map_or(("", rest), |after| split(after, 10));
    let number = i64::from_str_radix(digits, radix);
    let number = number.map_err(|error| invalid(what, text, overflows(&error)))?;
    if rest.is_empty() {
        return Ok(number);
    }
    let power = unit.chars().next().and_then(|letter| "KMGTPE".find(letter));
    let factor = match (power, unit.get(1..)) {
        (Some(power), Some("" | "IB")) => 1024_i64.pow(power as u32 + 1),
        (Some(power), Some("B")) => 1000_i64.pow(power as u32 + 1),
        _ => return Err(invalid(what, text, false)),
    };
    let part = format!("0.{fraction}").parse().unwrap_or(0.0) * factor as f64;
    let bytes = number.checked_mul(factor);
    (bytes.and_then(|bytes| bytes.checked_add(part as i64)))
        .ok_or_else(|| invalid(what, text, true))
}

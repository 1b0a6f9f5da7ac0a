//! The values that flags take. Each error says what to write instead.

use std::time::Duration;

use crate::sys::Pid;

const WIDEST: u32 = i32::MAX as u32;

type Parsed<T> = Result<T, String>;

/// The argument of `resize`.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Resize {
    To(u32),
    By(i64),
}

/// Digits alone: `str::parse` would also take a sign.
fn whole(text: &str) -> Option<u32> {
    let digits = text.bytes().all(|byte| byte.is_ascii_digit());
    text.parse().ok().filter(|&n| digits && n <= WIDEST)
}

/// Digits and a point: `str::parse` would also take `inf`, `nan` and exponents.
fn decimal(text: &str) -> Option<f64> {
    let plain = text.chars().all(is_decimal);
    text.parse().ok().filter(|_| plain)
}

fn is_decimal(c: char) -> bool {
    c.is_ascii_digit() || c == '.'
}

pub fn width(text: &str) -> Parsed<u32> {
    width_among(text, usable_cpus)
}

/// The CPUs that this process may use, by its affinity and its control group's quota.
fn usable_cpus() -> u32 {
    std::thread::available_parallelism().map_or(1, |count| count.get() as u32)
}

/// A whole number, or a percentage of the CPUs, which is rounded down to no less than 1.
fn amount(text: &str, cpus: impl FnOnce() -> u32) -> Option<u32> {
    let Some(percent) = text.strip_suffix('%') else {
        return whole(text);
    };
    let percent = decimal(percent).filter(|&percent| percent > 0.0)?;
    let share = (percent * f64::from(cpus()) / 100.0) as u32;
    (share <= WIDEST).then_some(share.max(1))
}

fn width_among(text: &str, cpus: impl FnOnce() -> u32) -> Parsed<u32> {
    match amount(text, cpus) {
        Some(0) => Err("try 1 or more, or --shared for no limit; \
                        to pause a gate, use `taketurns resize NAME 0`"
            .into()),
        Some(width) => Ok(width),
        None if text == "+0" => Err("try 100% for one on each CPU".into()),
        _ => Err(format!(
            "try a number such as 4 (at most {WIDEST}), or a share of the CPUs such as 50%"
        )),
    }
}

pub fn permits(text: &str) -> Parsed<u32> {
    match whole(text) {
        Some(0) => Err("try 1 or more, or --shared for a turn that weighs nothing".into()),
        Some(count) => Ok(count),
        None => Err(format!("try a whole number such as 2 (at most {WIDEST})")),
    }
}

pub fn count(text: &str) -> Parsed<u32> {
    let count = whole(text).filter(|&count| count > 0);
    count.ok_or_else(|| format!("try a whole number from 1 to {WIDEST}"))
}

pub fn resize(text: &str) -> Parsed<Resize> {
    let amount = |text| amount(text, usable_cpus);
    let parsed = match text.split_at_checked(1) {
        Some(("+", change)) => amount(change).map(|change| Resize::By(change.into())),
        Some(("-", change)) => amount(change).map(|change| Resize::By(-i64::from(change))),
        _ => amount(text).map(Resize::To),
    };
    parsed.ok_or_else(|| {
        format!(
            "try a width such as 4 (at most {WIDEST}) or 50%, a change such as +1 or -2, or 0 to pause"
        )
    })
}

/// Seconds, or amounts with units from the largest down, such as `1m30s`.
pub fn duration(text: &str) -> Parsed<Duration> {
    const UNITS: [(&str, f64); 5] = [
        ("d", 86400.0),
        ("h", 3600.0),
        ("m", 60.0),
        ("s", 1.0),
        ("ms", 0.001),
    ];
    let general = || "try seconds such as 2 or 0.5, or units such as 500ms, 1m30s, 2h or 1d".into();
    let (mut rest, mut units, mut seconds) = (text, UNITS.iter(), 0.0);
    loop {
        let (number, after) = rest.split_at(rest.find(|c| !is_decimal(c)).unwrap_or(rest.len()));
        let (unit, after) = after.split_at(after.find(is_decimal).unwrap_or(after.len()));
        let amount = decimal(number).ok_or_else(general)?;
        let unit = if number == text { "s" } else { unit };
        let Some((_, length)) = units.find(|(name, _)| *name == unit) else {
            let before = &text[..text.len() - rest.len()];
            let meant = meant_unit(unit).filter(|&meant| meant != unit);
            return Err(meant.map_or_else(general, |meant| {
                format!("try {before}{number}{meant}{after}")
            }));
        };
        (seconds, rest) = (seconds + amount * length, after);
        if rest.is_empty() {
            return Duration::try_from_secs_f64(seconds)
                .map_err(|_| "try a shorter time, or no timeout to wait for ever".into());
        }
    }
}

fn meant_unit(written: &str) -> Option<&'static str> {
    match written.trim().to_ascii_lowercase().as_str() {
        "ms" | "msec" | "msecs" | "millis" | "milliseconds" => Some("ms"),
        "s" | "sec" | "secs" | "second" | "seconds" => Some("s"),
        "m" | "min" | "mins" | "minute" | "minutes" => Some("m"),
        "h" | "hr" | "hrs" | "hour" | "hours" => Some("h"),
        "d" | "day" | "days" => Some("d"),
        _ => None,
    }
}

pub fn mode(text: &str) -> Parsed<u32> {
    u32::from_str_radix(text, 8)
        .ok()
        .filter(|mode| (0o600..=0o777).contains(mode) && !text.starts_with('+'))
        .ok_or_else(|| "try octal from 600 to 777, such as 660 to share with a group".into())
}

pub fn pid(text: &str) -> Parsed<Pid> {
    whole(text)
        .and_then(|pid| Pid::from_raw(pid as i32))
        .ok_or_else(|| "try a process id such as 4107".into())
}

/// The name of an environment variable that is not one of `reserved`.
pub fn variable(text: &str, reserved: &[&str]) -> Parsed<String> {
    let is_name = text.starts_with(|c: char| !c.is_ascii_digit())
        && text.chars().all(|c| c.is_ascii_alphanumeric() || c == '_');
    if !is_name {
        return Err("try a variable's name, with no $, such as CUDA_VISIBLE_DEVICES".into());
    }
    if reserved.contains(&text) {
        return Err("taketurns uses that variable; try another".into());
    }
    Ok(text.into())
}

pub fn exit_code(text: &str) -> Parsed<u8> {
    whole(text)
        .and_then(|code| code.try_into().ok())
        .ok_or_else(|| "try a number from 0 to 255".into())
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_share_of_the_cpus_rounds_down_to_no_less_than_one() {
        let widths =
            ["50%", "1%", "200%", "37.5%", "3"].map(|text| width_among(text, || 7).unwrap());
        assert_eq!(widths, [3, 1, 14, 2, 3]);
        for bad in ["", "%", "0", "0%", "+1", "-1", "1.5", "inf%", "2147483648"] {
            assert!(width_among(bad, || 7).is_err(), "{bad}");
        }
        assert!(width_among("99999999999999%", || 7).is_err());
    }

    #[test]
    fn durations_have_units_from_the_largest_down() {
        let millis = ["2", "0.5", ".25s", "500ms", "5m", "1.5h", "1d", "0"]
            .map(|text| duration(text).unwrap().as_millis());
        let expected = [2000, 500, 250, 500, 300_000, 5_400_000, 86_400_000, 0];
        assert_eq!(millis, expected);
        for bad in [
            "", ".", "s", "-1", "1e3", "nan", "1m30", "1s1m", "1m1m", "1..2", "5é",
        ] {
            assert!(duration(bad).is_err(), "{bad}");
        }
        assert!(duration(&"9".repeat(400)).is_err());
        for (text, millis) in [("1m30s", 90_000), ("1h30m", 5_400_000), ("1s5ms", 1005)] {
            assert_eq!(duration(text), Ok(Duration::from_millis(millis)));
        }
        assert_eq!(duration("1h 30m").unwrap_err(), "try 1h30m");
        assert_eq!(duration("5 Minutes").unwrap_err(), "try 5m");
    }

    #[test]
    fn a_sign_makes_a_resize_relative() {
        let parsed = ["3", "+3", "-3"].map(|text| resize(text).unwrap());
        assert_eq!(parsed, [Resize::To(3), Resize::By(3), Resize::By(-3)]);
        for bad in ["", "+", "--1", "+-1", "é", "2147483648"] {
            assert!(resize(bad).is_err(), "{bad}");
        }
    }
}

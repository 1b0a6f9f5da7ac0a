//! Names, labels and numbers as people read them.

use std::ffi::OsStr;
use std::fmt::Write;
use std::time::Duration;

use taketurns::{Mode, Participant};
use unicode_width::{UnicodeWidthChar, UnicodeWidthStr};

/// Whether a terminal might obey `c` instead of showing it: controls, line separators, and the
/// marks that reorder text.
pub fn is_active(c: char) -> bool {
    c.is_control()
        || matches!(c, '\u{61c}' | '\u{200e}' | '\u{200f}')
        || matches!(c, '\u{2028}'..='\u{202e}' | '\u{2066}'..='\u{2069}')
}

/// One line of plain text. Different inputs give different results.
pub fn escape(text: impl AsRef<OsStr>) -> String {
    escape_where(text.as_ref(), |c| c == '\\' || is_active(c))
}

/// Spells out bytes that are not UTF-8, and the characters that `needs_it`.
pub fn escape_where(text: &OsStr, needs_it: impl Fn(char) -> bool) -> String {
    let mut escaped = String::new();
    for chunk in text.as_encoded_bytes().utf8_chunks() {
        for c in chunk.valid().chars() {
            if needs_it(c) {
                escaped.extend(c.escape_default())
            } else {
                escaped.push(c)
            }
        }
        for byte in chunk.invalid() {
            let _ = write!(escaped, "\\x{byte:02X}");
        }
    }
    escaped
}

/// Cuts `text` to at most `columns` columns, ending it with dots if anything was lost.
pub fn clip(text: &str, columns: usize) -> String {
    if text.width() <= columns {
        return text.into();
    }
    let dots = &"..."[..columns.min(3)];
    let mut used = dots.len();
    let kept = text.chars().take_while(|c| {
        // A variation selector can widen the character before it.
        used += c.width().unwrap_or(0) + usize::from(*c == '\u{fe0f}');
        used <= columns
    });
    kept.chain(dots.chars()).collect()
}

/// `0.4s`, `12s`, `3m05s`, `2h10m` or `4d03h`.
pub fn duration(span: Duration) -> String {
    match span.as_secs() {
        s @ ..10 => format!("{s}.{}s", span.subsec_millis() / 100),
        s @ ..60 => format!("{s}s"),
        s @ ..3600 => format!("{}m{:02}s", s / 60, s % 60),
        s @ ..86400 => format!("{}h{:02}m", s / 3600, s / 60 % 60),
        s => format!("{}d{:02}h", s / 86400, s / 3600 % 24),
    }
}

/// `1 permit`, `2 permits`.
pub fn count(number: u64, noun: &str) -> String {
    format!("{number} {noun}{}", if number == 1 { "" } else { "s" })
}

/// `train.py (pid 41)`.
pub fn participant(participant: &Participant) -> String {
    let host =
        (participant.host.as_ref()).map_or(String::new(), |host| format!(" on {}", escape(host)));
    match participant.pid {
        Some(pid) => format!("{} (pid {pid}{host})", escape(&participant.label)),
        None => escape(&participant.label),
    }
}

/// `exclusive`, `shared` or `2 permits`.
pub fn mode(mode: Mode) -> String {
    match mode {
        Mode::Permits(permits) => count(permits.into(), "permit"),
        Mode::Shared => "shared".into(),
        _ => "exclusive".into(),
    }
}

/// `0,2,3`.
pub fn slots(slots: &[u32]) -> String {
    let numbers: Vec<_> = slots.iter().map(u32::to_string).collect();
    numbers.join(",")
}

/// `a, b`, or `a, b, c and 4 more`.
pub fn first_few(items: impl ExactSizeIterator<Item = String>) -> String {
    const MOST_NAMED: usize = 3;
    let more = items.len().saturating_sub(MOST_NAMED);
    let named = items.take(MOST_NAMED).collect::<Vec<_>>().join(", ");
    match more {
        0 => named,
        _ => format!("{named} and {more} more"),
    }
}

#[cfg(test)]
mod tests {
    use std::os::unix::ffi::OsStrExt;

    use super::*;

    #[test]
    fn escaping_spares_every_script_and_no_control() {
        assert_eq!(escape("स्वागत 日本語 \"é\""), "स्वागत 日本語 \"é\"");
        let active = "a\n\x1b[2J\u{9b}\u{202e}\\n";
        assert_eq!(escape(active), r"a\n\u{1b}[2J\u{9b}\u{202e}\\n");
        assert_eq!(escape(OsStr::from_bytes(b"caf\xe9")), r"caf\xE9");
    }

    #[test]
    fn clipping_counts_columns() {
        assert_eq!(clip("日本語です", 10), "日本語です");
        assert_eq!(clip("日本語です", 8), "日本...");
        assert_eq!(clip("abcdef", 2), "..");
    }

    #[test]
    fn durations_never_round_up_into_the_next_unit() {
        let shown = [
            999,
            9_999,
            59_999,
            60_000,
            3_599_999,
            7_800_000,
            356_400_000,
        ]
        .map(|millis| duration(Duration::from_millis(millis)));
        assert_eq!(shown.join(" "), "0.9s 9.9s 59s 1m00s 59m59s 2h10m 4d03h");
    }
}

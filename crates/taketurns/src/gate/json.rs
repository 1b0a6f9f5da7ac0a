//! A gate's status as JSON, for every face.

use std::ffi::OsStr;
use std::fmt::{self, Display, Write};

use crate::format::request::Mode;
use crate::gate::{Participant, Status};

impl Status {
    /// The object that `taketurns status --json NAME` prints, on one line and without a line end.
    ///
    /// Characters that a terminal would obey are escaped, and bytes of a name that are not UTF-8
    /// become U+FFFD. Later versions may add keys.
    ///
    /// ```
    /// # let directory = tempfile::tempdir()?;
    /// # let gate = taketurns::Gate::open(directory.path().join("idle"))?;
    /// assert!(gate.status().to_json().contains(r#""holders":[],"waiters":[]"#));
    /// # Ok::<(), Box<dyn std::error::Error>>(())
    /// ```
    #[must_use]
    pub fn to_json(&self) -> String {
        self.to_json_in_cycle(&[])
    }

    /// The same, with the names of the gates in its cycle of waits, if there are any.
    #[doc(hidden)]
    pub fn to_json_in_cycle(&self, cycle: &[&OsStr]) -> String {
        let quoted = |name: &&OsStr| Quoted(&name.to_string_lossy()).to_string();
        let cycle = Vec::from_iter(cycle.iter().map(quoted)).join(",");
        let cycle = (!cycle.is_empty()).then(|| format!(r#","cycle":[{cycle}]"#));
        let holders = self.holders.iter().map(|holder| {
            let slots = Vec::from_iter(holder.slots.iter().map(u32::to_string)).join(",");
            format!(r#"{{{},"slots":[{slots}]}}"#, members(holder))
        });
        let waiters = (self.waiters.iter())
            .map(|waiter| format!(r#"{{{},"passed":{}}}"#, members(waiter), waiter.passed));
        let object =
            (self.object.as_ref()).map(|object| format!(r#","object":{}"#, object.to_json()));
        format!(
            r#"{{"name":{},"path":{},"width":{},"deaths":{},"recovered":{},"holders":[{}],"waiters":[{}]{}{}}}"#,
            Quoted(&self.name.to_string_lossy()),
            Quoted(&self.path.to_string_lossy()),
            self.width,
            self.deaths,
            self.recovered,
            Vec::from_iter(holders).join(","),
            Vec::from_iter(waiters).join(","),
            object.unwrap_or_default(),
            cycle.unwrap_or_default(),
        )
    }
}

/// The members that holders and waiters both have.
fn members(participant: &Participant) -> String {
    let (mode, permits) = match participant.mode {
        Mode::Exclusive => ("exclusive", 0),
        Mode::Shared => ("shared", 0),
        Mode::Permits(count) => ("permits", count),
    };
    let pid = participant.pid.map(|pid| pid.to_string());
    // From milliseconds, so that it has at most three decimals.
    let seconds = (participant.age).map(|age| format!("{:?}", age.as_millis() as f64 / 1000.0));
    let host = (participant.host.as_deref()).map(|host| format!(r#""host":{},"#, Quoted(host)));
    let host = host.unwrap_or_default();
    format!(
        r#"{host}"pid":{},"mode":"{mode}","permits":{permits},"label":{},"seconds":{}"#,
        pid.as_deref().unwrap_or("null"),
        Quoted(&participant.label),
        seconds.as_deref().unwrap_or("null"),
    )
}

/// A JSON string that is also safe to print on a terminal.
struct Quoted<'a>(&'a str);

impl Display for Quoted<'_> {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        out.write_char('"')?;
        for c in self.0.chars() {
            match c {
                '"' | '\\' => write!(out, "\\{c}"),
                '\u{8}' => out.write_str("\\b"),
                '\u{c}' => out.write_str("\\f"),
                '\n' => out.write_str("\\n"),
                '\r' => out.write_str("\\r"),
                '\t' => out.write_str("\\t"),
                _ if affects_terminal(c) => write!(out, "\\u{:04x}", u32::from(c)),
                _ => out.write_char(c),
            }?;
        }
        out.write_char('"')
    }
}

/// Controls, line separators, and the marks that reorder text.
fn affects_terminal(c: char) -> bool {
    c.is_control()
        || matches!(c, '\u{61c}' | '\u{200e}' | '\u{200f}')
        || matches!(c, '\u{2028}'..='\u{202e}' | '\u{2066}'..='\u{2069}')
}

//! The flags that several commands have.
//!
//! In this crate's `clap` types, doc comments are the help. One on a type would replace that of the
//! command which holds it, so types have plain comments.
//!
//! A flag that takes a number has `allow_negative_numbers`, since our parser's complaint is more
//! useful than "unknown flag", and the hint `Other`, so that shells offer no file names for it.

use std::time::Duration;

use clap::Args;
use clap::ValueHint::Other;
use clap::builder::StyledStr;

use crate::values;

pub const GATE: &str = "The gate: a name, a path if it has a /, or etcd://HOST:PORT/NAME";

#[derive(Args)]
pub struct Timeout {
    /// Give up after T (2, 0.5, 500ms, 1m30s, 1h)
    #[arg(short = 'w', long, alias = "wait", value_name = "T", value_parser = values::duration)]
    #[arg(allow_negative_numbers = true, value_hint = Other)]
    pub timeout: Option<Duration>,
}

#[derive(Args)]
pub struct Waiting {
    /// Give up at once instead of waiting
    #[arg(short, long, aliases = ["nb", "nonblocking"], conflicts_with = "timeout")]
    nonblock: bool,
    #[command(flatten)]
    at_most: Timeout,
}

impl Waiting {
    /// Zero is a try.
    pub fn limit(&self) -> Option<Duration> {
        (self.nonblock.then_some(Duration::ZERO)).or(self.at_most.timeout)
    }
}

#[derive(Args)]
pub struct Permissions {
    /// Permissions if it is new, whatever the umask (default: 600)
    #[arg(long, value_name = "OCTAL", value_parser = values::mode)]
    #[arg(allow_negative_numbers = true, value_hint = Other)]
    pub mode: Option<u32>,
}

pub fn examples(lines: &str) -> StyledStr {
    let heading = anstyle::Style::new().bold().underline();
    format!("{heading}Examples:{heading:#}\n{lines}").into()
}

//! The arguments that several commands have, and how any argument is defined and read.

use std::ffi::OsString;
use std::time::Duration;

use clap::builder::StyledStr;
use clap::{Arg, ArgAction, ArgMatches, ValueHint, value_parser};

use crate::manage::Setup;
use crate::values;

pub fn name() -> Arg {
    word(
        "NAME",
        "The gate: a name, a path if it has a /, or etcd://HOST:PORT/NAME",
    )
}

pub fn name_or_all() -> Arg {
    word("NAME", "The gate (default: every gate in the directory)")
}

pub fn jobs(help: &'static str) -> Arg {
    number("jobs", "N", help)
        .short('j')
        .value_parser(values::width)
}

pub fn timeout() -> Arg {
    number("timeout", "T", "Give up after T (2, 0.5, 500ms, 1m30s, 1h)")
        .short('w')
        .alias("wait")
        .value_parser(values::duration)
}

/// `-n`, with this help, and `-w`.
pub fn waiting(nonblock: &'static str) -> [Arg; 2] {
    let nonblock = flag("nonblock", nonblock)
        .short('n')
        .aliases(["nb", "nonblocking"]);
    [nonblock.conflicts_with("timeout"), timeout()]
}

/// How long [`waiting`] allows. Zero is a try.
pub fn wait_limit(given: &ArgMatches) -> Option<Duration> {
    let nonblock = given.get_flag("nonblock").then_some(Duration::ZERO);
    nonblock.or(optional(given, "timeout"))
}

pub fn mode() -> Arg {
    number(
        "mode",
        "OCTAL",
        "Permissions of a new gate, whatever the umask (default: 600)",
    )
    .value_parser(values::mode)
}

/// A positional argument that need not be UTF-8.
pub fn word(id: &'static str, help: &'static str) -> Arg {
    Arg::new(id)
        .help(help)
        .value_parser(value_parser!(OsString))
}

pub fn flag(long: &'static str, help: &'static str) -> Arg {
    Arg::new(long)
        .long(long)
        .help(help)
        .action(ArgAction::SetTrue)
}

pub fn option(long: &'static str, value: &'static str, help: &'static str) -> Arg {
    let option = Arg::new(long).long(long).value_name(value).help(help);
    option.value_hint(ValueHint::Other)
}

/// A negative value reaches the parser, whose complaint is more useful than "unknown flag".
pub fn number(long: &'static str, value: &'static str, help: &'static str) -> Arg {
    option(long, value, help).allow_negative_numbers(true)
}

pub fn examples(lines: &str) -> StyledStr {
    let heading = anstyle::Style::new().bold().underline();
    format!("{heading}Examples:{heading:#}\n{lines}").into()
}

pub fn optional<T: Clone + Send + Sync + 'static>(given: &ArgMatches, id: &str) -> Option<T> {
    given.get_one(id).cloned()
}

pub fn required<T: Clone + Send + Sync + 'static>(given: &ArgMatches, id: &str) -> T {
    optional(given, id).expect("clap checks for required arguments")
}

pub fn all<T: Clone + Send + Sync + 'static>(given: &ArgMatches, id: &str) -> Vec<T> {
    given.get_many(id).into_iter().flatten().cloned().collect()
}

pub fn setup(given: &ArgMatches) -> Setup {
    Setup {
        width: optional(given, "jobs"),
        mode: optional(given, "mode"),
    }
}

pub fn owner() -> Arg {
    number(
        "pid",
        "PID",
        "The process that has the turn (default: the calling shell)",
    )
    .value_parser(values::pid)
}

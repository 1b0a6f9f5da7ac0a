//! The flags with which `run` and `acquire` ask for a turn: their definition, and reading them.

use std::ffi::OsString;

use clap::{Arg, ArgAction, ArgMatches, value_parser};
use taketurns::Mode;

use super::parts::{
    all, flag, jobs, mode, number, option, optional, required, setup, wait_limit, waiting,
};
use crate::run::OWN_VARIABLES;
use crate::turn::{Verbosity, Wanted};
use crate::{exit, values};

/// `label` and `slots` are the help of `--label` and `--slot-var`.
pub fn flags(label: &'static str, slots: &'static str) -> impl IntoIterator<Item = Arg> {
    let [nonblock, timeout] = waiting("Give up unless the turn is free now");
    let weights = ["jobs", "permits"];
    [
        flag("exclusive", "Overlap no other turn (the default)")
            .short('x')
            .short_alias('e')
            .conflicts_with("shared")
            .conflicts_with_all(weights),
        flag("shared", "Overlap any turn but an exclusive one")
            .short('s')
            .conflicts_with_all(weights),
        jobs("State the width (4, or 50% of the CPUs) and take one permit"),
        number("permits", "K", "Take K permits")
            .short('k')
            .value_parser(values::permits),
        option(
            "also",
            "NAME",
            "Take a turn at this gate too; may be repeated",
        )
        .action(ArgAction::Append)
        .value_parser(value_parser!(OsString)),
        option("slot-var", "VAR", slots)
            .value_parser(|text: &str| values::variable(text, &OWN_VARIABLES))
            .conflicts_with_all(["exclusive", "shared"]),
        nonblock,
        timeout,
        number(
            "conflict-exit-code",
            "N",
            "Exit with N, not 1, on giving up",
        )
        .short('E')
        .value_parser(values::exit_code),
        option("label", "TEXT", label).value_parser(value_parser!(OsString)),
        mode(),
        flag("transient", "Have a new gate's file go with its last user"),
        flag("verbose", "Report the wait, the grant and a command's end").short('v'),
        flag("quiet", "Say nothing but errors, even on giving up")
            .short('q')
            .overrides_with("verbose"),
    ]
}

/// `one_permit` is whether some other flag asks for a permit.
pub fn read(given: &ArgMatches, default_label: String, one_permit: bool) -> Wanted {
    let setup = setup(given);
    let slot_variable: Option<String> = optional(given, "slot-var");
    let one_permit = one_permit || setup.width.is_some() || slot_variable.is_some();
    let mode = match optional(given, "permits").or(one_permit.then_some(1)) {
        Some(count) => Mode::Permits(count),
        None if given.get_flag("shared") => Mode::Shared,
        None => Mode::Exclusive,
    };
    let label = optional::<OsString>(given, "label");
    Wanted {
        name: required(given, "NAME"),
        also: all(given, "also"),
        setup,
        mode,
        mode_is_named: mode != Mode::Exclusive || given.get_flag("exclusive"),
        reenter: false,
        ttl: None,
        transient: given.get_flag("transient"),
        slot_variable,
        timeout: wait_limit(given),
        busy_code: optional(given, "conflict-exit-code").unwrap_or(exit::BUSY),
        label: label.map_or(default_label, |label| label.to_string_lossy().into_owned()),
        verbosity: match (given.get_flag("quiet"), given.get_flag("verbose")) {
            (true, _) => Verbosity::Quiet,
            (_, true) => Verbosity::Verbose,
            _ => Verbosity::Normal,
        },
    }
}

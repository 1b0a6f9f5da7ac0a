//! From the words of the command line to what the user asked for.

mod definition;
mod habits;

use std::ffi::{OsStr, OsString};
use std::time::Duration;

use clap::ArgMatches;
use clap_complete::Shell;
use taketurns::Request;

pub use self::definition::command;
use crate::manage::Setup;
use crate::run::{Job, label};
use crate::status::Format;
use crate::turn::{Verbosity, Wanted};
use crate::values::Resize;
use crate::{exit, text};

/// What the user asked for.
pub enum Action {
    Run(Job),
    Wait {
        name: OsString,
        timeout: Option<Duration>,
    },
    Create {
        name: OsString,
        setup: Setup,
    },
    Resize {
        name: OsString,
        to: Resize,
    },
    Status {
        name: Option<OsString>,
        format: Format,
    },
    Top {
        name: Option<OsString>,
    },
    /// Without a name, every unused gate.
    Remove {
        name: Option<OsString>,
    },
    Completions(Shell),
    Man,
}

pub fn parse(words: &[&OsStr]) -> Result<Action, clap::Error> {
    let matches = command().try_get_matches_from(words).map_err(|error| {
        // Clap quotes the offending word as it is, so have it object to an escaped copy.
        let plain = words
            .iter()
            .map(|word| text::escape_where(word, text::is_active));
        habits::advise(command().try_get_matches_from(plain).err().unwrap_or(error))
    })?;
    let (verb, given) = matches.subcommand().expect("a subcommand is required");
    Ok(match verb {
        "run" => Action::Run(job(given)),
        "wait" => Action::Wait {
            name: required(given, "NAME"),
            timeout: optional(given, "timeout"),
        },
        "create" => Action::Create {
            name: required(given, "NAME"),
            setup: setup(given),
        },
        "resize" => Action::Resize {
            name: required(given, "NAME"),
            to: required(given, "WIDTH"),
        },
        "status" => Action::Status {
            name: optional(given, "NAME"),
            format: format(given),
        },
        "top" => Action::Top {
            name: optional(given, "NAME"),
        },
        "remove" => Action::Remove {
            name: optional(given, "NAME"),
        },
        "completions" => Action::Completions(required(given, "SHELL")),
        "man" => Action::Man,
        _ => unreachable!("{verb} is defined but not read"),
    })
}

fn optional<T: Clone + Send + Sync + 'static>(given: &ArgMatches, id: &str) -> Option<T> {
    given.get_one(id).cloned()
}

fn required<T: Clone + Send + Sync + 'static>(given: &ArgMatches, id: &str) -> T {
    optional(given, id).expect("clap checks for required arguments")
}

fn all<T: Clone + Send + Sync + 'static>(given: &ArgMatches, id: &str) -> Vec<T> {
    given.get_many(id).into_iter().flatten().cloned().collect()
}

fn setup(given: &ArgMatches) -> Setup {
    Setup {
        width: optional(given, "jobs"),
        mode: optional(given, "mode"),
    }
}

fn format(given: &ArgMatches) -> Format {
    match (given.get_flag("json"), given.get_flag("prometheus")) {
        (true, _) => Format::Json,
        (_, true) => Format::Prometheus,
        _ => Format::Table,
    }
}

fn job(given: &ArgMatches) -> Job {
    let (command, label): (Vec<_>, _) = match optional::<OsString>(given, "command") {
        Some(text) => {
            let label = label::of_shell_text(&text);
            (
                vec!["/bin/sh".into(), "-c".into(), "--".into(), text],
                label,
            )
        }
        None => {
            let words = all::<OsString>(given, "COMMAND");
            let label = label::of_program(&words[0]);
            (words, label)
        }
    };
    let (mut wanted, jobserver) = (wanted(given, label), given.get_flag("jobserver"));
    if jobserver && wanted.request == Request::exclusive() {
        wanted.request = Request::permits(1);
    }
    Job {
        wanted,
        jobserver,
        command,
        background: given.get_flag("bg"),
        close: given.get_flag("close"),
    }
}

fn wanted(given: &ArgMatches, default_label: String) -> Wanted {
    let setup = setup(given);
    let request = match optional(given, "permits").or(setup.width.and(Some(1))) {
        Some(count) => Request::permits(count),
        None if given.get_flag("shared") => Request::shared(),
        None => Request::exclusive(),
    };
    let nonblock = given.get_flag("nonblock").then_some(Duration::ZERO);
    let label = optional::<OsString>(given, "label");
    Wanted {
        name: required(given, "NAME"),
        setup,
        request,
        timeout: nonblock.or(optional(given, "timeout")),
        busy_code: optional(given, "conflict-exit-code").unwrap_or(exit::BUSY),
        label: label.map_or(default_label, |it| it.to_string_lossy().into_owned()),
        verbosity: match (given.get_flag("quiet"), given.get_flag("verbose")) {
            (true, _) => Verbosity::Quiet,
            (_, true) => Verbosity::Verbose,
            _ => Verbosity::Normal,
        },
    }
}

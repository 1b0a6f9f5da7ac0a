//! From the words of the command line to the command that they ask for.

mod checks;
mod definition;
mod habits;
mod objects;
mod parts;
mod request;

use std::ffi::{OsStr, OsString};

use clap::ArgMatches;

use self::definition::command;
use self::parts::{all, optional, required, setup};
use crate::exit::{self, Exit, Failure};
use crate::run::{self, Job, Returns, label};
use crate::status::{self, Format};
use crate::turn::Wanted;
use crate::{acquire, cancel, manage, manual, output, owner, text, top, wait};

pub fn perform(words: &[&OsStr]) -> Result<Exit, Failure> {
    if let Some((verb, mut alone)) = words.get(1).and_then(|word| definition::verb(word))
        && let Ok(given) = alone.try_get_matches_from_mut(&words[1..])
    {
        return perform_verb(verb, &given);
    }
    // Help and mistakes need the whole program's definition.
    match command().try_get_matches_from(words) {
        Ok(matches) => {
            let (verb, given) = matches.subcommand().expect("a subcommand is required");
            perform_verb(verb, given)
        }
        Err(error) => {
            // Clap quotes the offending word as it is, so have it object to an escaped copy.
            let plain = (words.iter()).map(|word| text::escape_where(word, text::is_active));
            let error =
                habits::advise(command().try_get_matches_from(plain).err().unwrap_or(error));
            if !error.use_stderr() {
                return output::written(error.print());
            }
            let _ = error.print();
            Ok(Exit::Code(exit::USAGE))
        }
    }
}

fn perform_verb(verb: &str, given: &ArgMatches) -> Result<Exit, Failure> {
    let (action, given) = given.subcommand().unwrap_or(("", given));
    checks::check(verb, given)?;
    let name = || required::<OsString>(given, "NAME");
    let name_or_all = || optional::<OsString>(given, "NAME");
    match verb {
        "run" => run::run(&job(given)),
        "wait" => wait::wait(&name(), optional(given, "timeout"), given.get_flag("check")),
        "cancel" => {
            let grace = optional(given, "grace").unwrap_or(cancel::DEFAULT_GRACE);
            cancel::cancel(&name(), &all(given, "PID"), grace)
        }
        "acquire" => {
            let pid = optional(given, "pid");
            let label = owner::find(pid).map(|owner| owner.name).unwrap_or_default();
            acquire::acquire(&request::read(given, label, false), pid)
        }
        "release" => acquire::release(&name(), optional(given, "pid")),
        "create" => manage::create(&name(), setup(given)),
        "resize" => manage::resize(&name(), required(given, "WIDTH")),
        "status" => status::print(name_or_all().as_deref(), format(given)),
        "top" => top::show(name_or_all().as_deref()),
        "remove" if given.get_flag("unused") => manage::remove_unused(),
        "remove" => manage::remove(&name()),
        "completions" => output::print(&manual::completions(required(given, "SHELL"), command())),
        "man" => output::print(&manual::page(command())),
        _ => objects::perform(verb, action, given),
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
    let jobserver = given.get_flag("jobserver");
    Job {
        wanted: Wanted {
            reenter: given.get_flag("reenter"),
            ttl: optional(given, "ttl"),
            ..request::read(given, label, jobserver)
        },
        command,
        returns: match (given.get_flag("queue"), given.get_flag("bg")) {
            (true, _) => Returns::OnceInLine,
            (_, true) => Returns::OnceStarted,
            _ => Returns::AtTheEnd,
        },
        close: given.get_flag("close"),
        jobserver,
    }
}

//! From the words of the command line to the command that they ask for.

mod checks;
mod definition;
mod habits;
mod run;

use std::ffi::OsStr;

use clap::{ArgMatches, CommandFactory, FromArgMatches};

use self::definition::{Verb, command};
use self::run::Run;
use crate::exit::{self, Exit, Failure};
use crate::{acquire, cancel, manage, manual, output, status, text, top, wait};

pub fn perform(words: &[&OsStr]) -> Result<Exit, Failure> {
    // One subcommand takes less time to build than all of them, which only help and mistakes need.
    if words.get(1).is_some_and(|&verb| verb == "run")
        && let Ok(given) = Run::command().try_get_matches_from(&words[1..])
    {
        checks::check("run", &given)?;
        return perform_verb(Verb::Run(read(&given)));
    }
    match command().try_get_matches_from(words) {
        Ok(matches) => {
            let (verb, given) = matches.subcommand().expect("a subcommand is required");
            checks::check(verb, given.subcommand().map_or(given, |action| action.1))?;
            perform_verb(read(&matches))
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

fn read<T: FromArgMatches>(given: &ArgMatches) -> T {
    T::from_arg_matches(given).expect("clap has checked the arguments")
}

fn perform_verb(verb: Verb) -> Result<Exit, Failure> {
    match verb {
        Verb::Run(given) => crate::run::run(&given.job()),
        Verb::Wait { name, limit, check } => wait::wait(&name, limit.timeout, check),
        Verb::Cancel {
            name, pid, grace, ..
        } => cancel::cancel(&name, &pid, grace.unwrap_or(cancel::DEFAULT_GRACE)),
        Verb::Acquire(given) => given.perform(),
        Verb::Release { name, owner } => acquire::release(&name, owner.pid),
        Verb::Flock => unreachable!("`main` hands flock its own arguments"),
        Verb::Throttle(given) => given.perform(),
        Verb::Counter(action) => action.perform(),
        Verb::Event(action) => action.perform(),
        Verb::Barrier(arrival) => arrival.perform(),
        Verb::Queue(action) => action.perform(),
        Verb::Create {
            name,
            jobs,
            permissions,
        } => manage::create(&name, jobs, permissions.mode),
        Verb::Resize { name, width } => manage::resize(&name, width),
        Verb::Status { name, format } => status::print(name.as_deref(), format),
        Verb::Top { name } => top::show(name.as_deref()),
        Verb::Remove { name, .. } => name
            .as_deref()
            .map_or_else(manage::remove_unused, manage::remove),
        Verb::Completions { shell } => output::print(&manual::completions(shell, command())),
        Verb::Man => output::print(&manual::page(command())),
    }
}

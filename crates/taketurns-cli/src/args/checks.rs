//! What is refused, or warned of, before a command starts.

use std::ffi::OsString;
use std::iter::once;

use clap::parser::ValueSource;
use clap::{ArgMatches, Id};
use taketurns_client::{is_remote, require_local};

use crate::exit::Failure;
use crate::name::{self, IfMissing};
use crate::{cancel, output};

/// What to do in place of a command or a flag that needs one host.
fn remote_remedy(word: &str) -> Option<&'static str> {
    Some(match word {
        "acquire" | "release" => {
            "nothing could end the shell's work if the lease ran out, so use `run`"
        }
        "cancel" => cancel::ON_ANOTHER_HOST,
        "throttle" | "counter" | "event" | "barrier" | "queue" => "give a plain name or a path",
        "--check" => "have each job record its own result",
        "--mode" => "the server's own users and roles decide who may use a gate",
        "--also" => "put one `run` inside another, always in one order",
        "--reenter" => "skip the inner `run` when TAKETURNS_FENCE is set",
        "--transient" => "use `taketurns remove`",
        "--jobserver" => "take a fixed number of permits with -k",
        _ => return None,
    })
}

pub fn check(verb: &str, given: &ArgMatches) -> Result<(), Failure> {
    let is_given = |id: &&str| given.value_source(id) == Some(ValueSource::CommandLine);
    let ids = Vec::from_iter(given.ids().map(Id::as_str).filter(is_given));
    let has = |id| ids.contains(&id);
    let values = |id| given.try_get_many::<OsString>(id).into_iter().flatten();
    let names = values("name").chain(values("also")).flatten();
    let if_missing = match verb {
        "wait" | "cancel" | "release" | "resize" | "status" | "top" | "remove" => {
            IfMissing::DoesNot
        }
        _ => IfMissing::Creates,
    };
    for (index, name) in names.enumerate() {
        let mut warning = name::check(name, if_missing)?;
        if warning.is_none() && matches!(verb, "run" | "acquire") {
            warning = name::check_compound(name, index == 0);
        }
        let flags = ids.iter().map(|id| format!("--{id}"));
        for word in once(verb.into()).chain(flags).filter(|_| is_remote(name)) {
            if let Some(remedy) = remote_remedy(&word) {
                require_local(name, word, remedy).map_err(Failure::opening)?;
            }
        }
        if has("ttl") && !is_remote(name) {
            let cause = "--ttl is for gates on etcd, and a local turn has no lease; leave it out";
            return Err(Failure::mistake(name, cause));
        }
        if (has("bg") || has("queue")) && std::process::id() == 1 {
            let cause = "this is process 1, whose end would kill the job; leave out --bg and \
                         --queue, or start it from a shell that goes on to `taketurns wait`";
            return Err(Failure::mistake(name, cause));
        }
        if let Some(warning) = warning.filter(|_| !has("quiet")) {
            output::say(warning);
        }
    }
    Ok(())
}

//! What is refused, or warned of, before a command starts.

use std::ffi::OsString;

use clap::ArgMatches;
use taketurns_client::{is_remote, require_local};

use crate::exit::Failure;
use crate::name::{self, IfMissing};
use crate::{cancel, output};

const LOCAL_NAME: &str = "give a plain name or a path";
const NO_WATCH: &str = "nothing could end the shell's work if the lease ran out, so use `run`";

/// The commands and flags that need one host, and what to do instead.
const LOCAL_ONLY: &[(&str, &str)] = &[
    ("acquire", NO_WATCH),
    ("release", NO_WATCH),
    ("cancel", cancel::ON_ANOTHER_HOST),
    ("throttle", LOCAL_NAME),
    ("counter", LOCAL_NAME),
    ("event", LOCAL_NAME),
    ("barrier", LOCAL_NAME),
    ("queue", LOCAL_NAME),
    ("--check", "have each job record its own result"),
    (
        "--mode",
        "the server's own users and roles decide who may use a gate",
    ),
    (
        "--also",
        "put one `run` inside another, always in one order",
    ),
    (
        "--reenter",
        "skip the inner `run` when TAKETURNS_FENCE is set",
    ),
    ("--transient", "use `taketurns remove`"),
    ("--jobserver", "take a fixed number of permits with -k"),
];

pub fn check(verb: &str, given: &ArgMatches) -> Result<(), Failure> {
    let has = |flag: &str| {
        given.ids().any(|id| id == flag)
            && given.value_source(flag) == Some(clap::parser::ValueSource::CommandLine)
    };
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
        for (what, remedy) in LOCAL_ONLY {
            if what.strip_prefix("--").map_or(*what == verb, has) {
                require_local(name, what, remedy).map_err(Failure::opening)?;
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

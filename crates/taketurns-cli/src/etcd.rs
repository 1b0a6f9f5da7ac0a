//! Names on etcd: what cannot be done with them, and the commands other than `run`.

use std::ffi::OsStr;
use std::time::Duration;

use taketurns::ErrorKind;
use taketurns_etcd::{Gate, is_etcd_name};

use crate::args::Action;
use crate::etcd_gate::{NO_CANCEL, options, resize};
use crate::exit::{self, Exit, Failure};
use crate::manage::Setup;
use crate::run::{self, Job};
use crate::{name, output};

/// Performs `action` if it is about a gate on etcd. `status` and `top` come by way of `etcd_gate`.
pub fn perform(action: &Action) -> Option<Result<Exit, Failure>> {
    let name = match action {
        Action::Run(Job { wanted, .. }) | Action::Acquire { wanted, .. } => {
            let mut names = [&wanted.name].into_iter().chain(&wanted.also);
            names.find(|it| is_etcd_name(it)).unwrap_or(&wanted.name)
        }
        Action::Wait { name, .. }
        | Action::Cancel { name, .. }
        | Action::Release { name, .. }
        | Action::Create { name, .. }
        | Action::Resize { name, .. }
        | Action::Remove { name: Some(name) } => name,
        _ => return None,
    };
    if is_etcd_name(name) {
        return Some(check(action, name).and_then(|()| perform_at(action, name)));
    }
    let message = format_args!(
        "gate {name:?}: --ttl is for gates on etcd, and a local turn has no lease; leave it out"
    );
    let has_ttl = matches!(action, Action::Run(job) if job.ttl.is_some());
    has_ttl.then(|| Err(Failure::new(exit::USAGE, message)))
}

fn check(action: &Action, name: &OsStr) -> Result<(), Failure> {
    // First, since any other message would repeat a password that was put in the name.
    Gate::options()
        .lazy(true)
        .open(name)
        .map_err(Failure::opening)?;
    let problem = match unsupported(action) {
        Some((what, remedy)) => format!("{what} does not work on etcd; {remedy}"),
        None if name::ends_in_carriage_return(name) => name::CARRIAGE_RETURN.into(),
        None => return Ok(()),
    };
    Err(Failure::new(
        exit::USAGE,
        format_args!("gate {name:?}: {problem}"),
    ))
}

/// The command or flag that needs one host, and what to do instead.
fn unsupported(action: &Action) -> Option<(&'static str, &'static str)> {
    let mode = (
        "--mode",
        "etcd's own users and roles decide who may use a gate",
    );
    let unwatched = "nothing could end the shell's work if the lease ran out, so use `run`";
    Some(match action {
        Action::Acquire { .. } => ("acquire", unwatched),
        Action::Release { .. } => ("release", unwatched),
        Action::Cancel { .. } => ("cancel", NO_CANCEL),
        Action::Wait { check: true, .. } => ("--check", "have each job record its own result"),
        Action::Create { setup, .. } if setup.mode.is_some() => mode,
        Action::Run(job) => match &job.wanted {
            it if it.setup.mode.is_some() => mode,
            it if !it.also.is_empty() => (
                "--also",
                "put one `run` inside another, always in one order",
            ),
            it if it.reenter => (
                "--reenter",
                "skip the inner `run` when TAKETURNS_FENCE is set",
            ),
            it if it.transient => ("--transient", "use `taketurns remove`"),
            _ if job.jobserver => ("--jobserver", "take a fixed number of permits with -k"),
            _ => return None,
        },
        _ => return None,
    })
}

fn perform_at(action: &Action, name: &OsStr) -> Result<Exit, Failure> {
    match *action {
        Action::Run(ref job) => return run::etcd::run(job),
        Action::Resize { to, .. } => return resize(name, to),
        Action::Create { setup, .. } => create(name, setup),
        Action::Wait { timeout, .. } => wait(name, timeout),
        Action::Remove { .. } => taketurns_etcd::remove(name),
        _ => unreachable!("the others are refused"),
    }
    .map_err(Failure::opening)?;
    Ok(Exit::SUCCESS)
}

fn wait(name: &OsStr, timeout: Option<Duration>) -> taketurns::Result<()> {
    // With no timeout, nothing else would say why the wait is so long.
    if timeout.is_none() {
        match taketurns_etcd::wait_for_current(name, Some(Duration::ZERO)) {
            Err(error) if error.kind() == ErrorKind::Unavailable => {
                output::say(format_args!("{error}; waiting for it"));
            }
            Err(error) if error.kind() == ErrorKind::TimedOut => {}
            done => return done,
        }
    }
    taketurns_etcd::wait_for_current(name, timeout)
}

fn create(name: &OsStr, setup: Setup) -> taketurns::Result<()> {
    let width = options(setup.width).open(name)?.width()?;
    if setup.width.is_some_and(|stated| stated != width) {
        let message = format_args!(
            "it has been resized, and keeps its width {width}; \
             to change that, use `taketurns resize`"
        );
        output::say_of(name, message);
    }
    Ok(())
}

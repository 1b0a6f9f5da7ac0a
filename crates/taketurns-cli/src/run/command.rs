//! Starting the command and its keeper, with an environment that describes the turn.

use std::ffi::{CString, OsStr, OsString};
use std::io;
use std::time::Duration;

use super::deadline::Deadline;
use super::job::{Job, Returns};
use super::keeper::Keeper;
use super::mark::{MARKS, Mark};
use super::tree::Tree;
use crate::exit::{self, Failure};
use crate::relay::Relay;
use crate::sys::descriptors::Inheritable;
use crate::sys::spawn::spawn;
use crate::sys::{Errno, Pid};
use crate::turn::{self, NoTurn, Turns, Verbosity};
use crate::{output, program, text};

const SLOT: &str = "TAKETURNS_SLOT";
const FENCE: &str = "TAKETURNS_FENCE";
const RECOVERED: &str = "TAKETURNS_RECOVERED";

/// The variables that this program sets or reads.
pub const OWN_VARIABLES: [&str; 5] = [SLOT, RECOVERED, MARKS, FENCE, "TAKETURNS_DIR"];

/// How often a queued job tries to start while there are too many processes.
const RETRY: Duration = Duration::from_millis(100);
/// After this many tries it tells the user.
const SILENT_TRIES: u64 = 10;

/// Further variables to set or unset for the command.
pub type Variables = [(&'static OsStr, Option<OsString>)];

/// The command, its keeper, and their tree.
pub type Started = (Pid, Option<Keeper>, Tree);

enum NotStarted {
    Keeper(io::Error),
    Command(io::Error),
    /// The deadline came first.
    Overdue,
}

/// Starts the command. A queued job has been promised its run, so it waits until it can.
pub fn start(
    job: &Job,
    turns: &Turns,
    variables: &Variables,
    relay: &Relay,
) -> Result<Started, NoTurn> {
    let mut tree = Tree::begin();
    let environment = environment(job, turns, &tree.mark, variables);
    let mut tries = 0;
    loop {
        let failure = match try_start(job, turns, &mut tree, &environment, relay) {
            Ok((command, keeper)) => return Ok((command, keeper, tree)),
            Err(NotStarted::Keeper(error) | NotStarted::Command(error)) if is_shortage(&error) => {
                tries += 1;
                Failure::new(exit::NOT_RUNNABLE, too_many_processes(job, "start"))
            }
            Err(NotStarted::Keeper(error)) => Err(Failure::system("start the keeper", error))?,
            Err(NotStarted::Command(error)) => Err(program::failure(&job.command[0], &error))?,
            Err(NotStarted::Overdue) => Err(turns.lost(&job.wanted, "was not started"))?,
        };
        if job.returns != Returns::OnceInLine {
            return Err(failure.into());
        }
        if tries == SILENT_TRIES && job.wanted.verbosity > Verbosity::Quiet {
            output::say(format_args!("{}; it goes on trying", failure.message));
        }
        if let Some(sent) = relay.take_ending(RETRY).filter(|sent| sent.cancels()) {
            return Err(NoTurn::Interrupted(sent.signal));
        }
    }
}

/// `action` completes "cannot ... the job".
pub fn too_many_processes(job: &Job, action: &str) -> String {
    format!(
        "gate {:?}: cannot {action} {}, as there are too many processes; \
         wait for some to end, or raise `ulimit -u`",
        job.wanted.name,
        text::escape(&job.wanted.label),
    )
}

fn is_shortage(error: &io::Error) -> bool {
    error.kind() == io::ErrorKind::WouldBlock
}

fn try_start(
    job: &Job,
    turns: &Turns,
    tree: &mut Tree,
    environment: &[CString],
    relay: &Relay,
) -> Result<(Pid, Option<Keeper>), NotStarted> {
    let (held, deadline) = (&turns.held, Deadline::of(&turns.held));
    // Otherwise the command's own descriptor keeps the turn, unless the command closes it.
    let needs_keeper = !held.is_empty() && (job.close || deadline.is_some());
    let mut keeper = match (!held.is_empty()).then(|| Keeper::start(tree, held, !needs_keeper)) {
        Some(Err(error)) if needs_keeper => return Err(NotStarted::Keeper(error)),
        started => started.and_then(Result::ok),
    };
    let closed = job.close.then(|| Inheritable::all_of(&turn::files(held)));
    let mut words: Vec<_> = job.command.iter().map(|word| c_string(&[word])).collect();
    let mut uses_shell = false;
    loop {
        let prepare = || {
            closed.iter().flatten().for_each(Inheritable::close_on_exec);
            tree.mark.keep_on_exec();
            keeper.iter().for_each(Keeper::announce_command);
            // `run` may have been stopped since the grant. If this is in time, the keeper has yet
            // to look for the job, and will find this process.
            let is_late = deadline.is_some_and(Deadline::is_time_to_ask);
            if is_late {
                Err(Errno::CANCELED)
            } else {
                Ok(())
            }
        };
        // SAFETY: `prepare` only makes system calls.
        let error = match unsafe { spawn(&words, environment, relay.blocked_before(), prepare) } {
            Ok(command) => {
                tree.keeper = keeper.as_ref().map(|keeper| keeper.pid);
                return Ok((command, keeper));
            }
            Err(error) => error,
        };
        let errno = Errno::from_io_error(&error);
        // A script without a `#!` line, which `execvp` too would hand to the shell.
        if errno == Some(Errno::NOEXEC) && !std::mem::replace(&mut uses_shell, true) {
            let shell = [c"/bin/sh", c"-c", c"exec \"$0\" \"$@\""].map(CString::from);
            words.splice(..0, shell);
            continue;
        }
        // With room for only one more process, the command comes before a keeper that it can spare.
        let had_keeper = keeper.take().inspect(Keeper::stop).is_some();
        if errno == Some(Errno::CANCELED) {
            return Err(NotStarted::Overdue);
        } else if !(is_shortage(&error) && had_keeper && !needs_keeper) {
            return Err(NotStarted::Command(error));
        }
    }
}

/// This process's own, without what an outer `run` said about another turn.
fn environment(job: &Job, turns: &Turns, mark: &Mark, variables: &Variables) -> Vec<CString> {
    let slots = (!turns.slots.is_empty()).then(|| OsString::from(text::slots(&turns.slots)));
    let mut changes: Vec<(&OsStr, Option<OsString>)> = vec![
        (SLOT.as_ref(), slots.clone()),
        (RECOVERED.as_ref(), turns.recovered.then(|| "1".into())),
        (MARKS.as_ref(), Some(mark.after_outer_marks())),
    ];
    if let Some(fence) = turns.fence() {
        changes.push((FENCE.as_ref(), Some(fence.to_string().into())));
    }
    if let Some(variable) = &job.wanted.slot_variable {
        changes.push((variable.as_ref(), slots));
    }
    changes.extend_from_slice(variables);
    let entry = |key: &OsStr, value: &OsStr| c_string(&[key, "=".as_ref(), value]);
    let kept = std::env::vars_os().filter(|(key, _)| changes.iter().all(|change| change.0 != key));
    let set = changes
        .iter()
        .filter_map(|(key, value)| Some(entry(key, value.as_ref()?)));
    kept.map(|(key, value)| entry(&key, &value))
        .chain(set)
        .collect()
}

fn c_string(parts: &[&OsStr]) -> CString {
    let mut bytes = Vec::with_capacity(parts.iter().map(|part| part.len()).sum::<usize>() + 1);
    for part in parts {
        bytes.extend_from_slice(part.as_encoded_bytes());
    }
    CString::new(bytes).expect("arguments and the environment came from C strings")
}

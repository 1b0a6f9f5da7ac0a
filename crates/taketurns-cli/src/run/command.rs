//! Starting the command, with an environment that describes its turn.

use std::ffi::{CString, OsStr, OsString};

use super::job::Job;
use super::mark::{MARKS, Mark};
use crate::exit::Failure;
use crate::sys::process::spawn;
use crate::sys::signals::Set;
use crate::sys::{Errno, Pid};
use crate::turn::Turns;
use crate::{program, text};

const SLOT: &str = "TAKETURNS_SLOT";
pub const FENCE: &str = "TAKETURNS_FENCE";
const RECOVERED: &str = "TAKETURNS_RECOVERED";

/// The variables that this program sets or reads.
pub const OWN_VARIABLES: [&str; 5] = [SLOT, RECOVERED, MARKS, FENCE, "TAKETURNS_DIR"];

/// Further variables for the command.
pub type Variables = [(&'static OsStr, OsString)];

pub fn start(
    job: &Job,
    turns: &Turns,
    mark: &Mark,
    variables: &Variables,
    blocked: &Set,
) -> Result<Pid, Failure> {
    let words: Vec<_> = job.command.iter().map(|it| c_string(&[it])).collect();
    let environment = environment(job, turns, mark, variables);
    let spawn = |words: &[CString]| mark.pass_on(|| spawn(words, &environment, blocked));
    let spawned = match spawn(&words) {
        // A script without a `#!` line, which `execvp` too would hand to the shell.
        Err(error) if Errno::from_io_error(&error) == Some(Errno::NOEXEC) => {
            let shell = [c"/bin/sh", c"-c", c"exec \"$0\" \"$@\""].map(CString::from);
            spawn(&[&shell[..], &words].concat())
        }
        spawned => spawned,
    };
    spawned.map_err(|error| program::failure(&job.command[0], &error))
}

/// This process's own, without what an outer `run` said about another turn.
fn environment(job: &Job, turns: &Turns, mark: &Mark, variables: &Variables) -> Vec<CString> {
    let slots = (!turns.slots.is_empty()).then(|| OsString::from(text::slots(&turns.slots)));
    let mut changes: Vec<(&OsStr, Option<OsString>)> = vec![
        (SLOT.as_ref(), slots.clone()),
        (RECOVERED.as_ref(), turns.recovered.then(|| "1".into())),
        (MARKS.as_ref(), Some(mark.after_outer_marks())),
    ];
    changes.extend(
        job.wanted
            .slot_variable
            .as_ref()
            .map(|it| (it.as_ref(), slots)),
    );
    changes.extend(
        variables
            .iter()
            .map(|(key, value)| (*key, Some(value.clone()))),
    );
    let entry = |key: &OsStr, value: &OsStr| c_string(&[key, "=".as_ref(), value]);
    let kept = std::env::vars_os().filter(|(key, _)| changes.iter().all(|it| it.0 != key));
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

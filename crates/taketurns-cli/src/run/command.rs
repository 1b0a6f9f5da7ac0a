//! Starting the command, with an environment that describes its turn.

use std::ffi::{CString, OsStr, OsString};
use std::io;

use rustix::process::Pid;
use taketurns::Turn;

use crate::exit::{self, Failure};
use crate::sys::process::spawn;
use crate::sys::signals::Set;

const SLOT: &str = "TAKETURNS_SLOT";
const RECOVERED: &str = "TAKETURNS_RECOVERED";

pub fn start(command: &[OsString], turn: &Turn<'_>, blocked: &Set) -> Result<Pid, Failure> {
    let words: Vec<_> = command.iter().map(|it| c_string(&[it])).collect();
    let environment = environment(turn);
    let spawned = match spawn(&words, &environment, blocked) {
        // A script without a `#!` line, which `execvp` too would hand to the shell.
        Err(error) if error.raw_os_error() == Some(libc::ENOEXEC) => {
            let shell = [c"/bin/sh", c"-c", c"exec \"$0\" \"$@\""].map(CString::from);
            spawn(&[&shell[..], &words].concat(), &environment, blocked)
        }
        spawned => spawned,
    };
    spawned.map_err(|error| failure(&command[0], &error))
}

/// The turn's slots, separated by commas, if it has any.
pub fn slots(turn: &Turn<'_>) -> Option<String> {
    let slots: Vec<_> = turn.slots().map(|slot| slot.to_string()).collect();
    (!slots.is_empty()).then(|| slots.join(","))
}

/// This process's own, without what an outer `run` said about another turn.
fn environment(turn: &Turn<'_>) -> Vec<CString> {
    let inherited = std::env::vars_os().filter(|(key, _)| key != SLOT && key != RECOVERED);
    let slots = slots(turn).map(|slots| (SLOT.into(), slots.into()));
    let recovered = turn.recovered().then(|| (RECOVERED.into(), "1".into()));
    let all = inherited.chain(slots).chain(recovered);
    all.map(|(key, value)| c_string(&[&key, "=".as_ref(), &value]))
        .collect()
}

fn c_string(parts: &[&OsStr]) -> CString {
    let mut bytes = Vec::with_capacity(parts.iter().map(|part| part.len()).sum::<usize>() + 1);
    for part in parts {
        bytes.extend_from_slice(part.as_encoded_bytes());
    }
    CString::new(bytes).expect("arguments and the environment came from C strings")
}

fn failure(program: &OsStr, error: &io::Error) -> Failure {
    let (code, remedy) = match error.kind() {
        io::ErrorKind::NotFound if program.as_encoded_bytes().contains(&b' ') => {
            (exit::NOT_FOUND, "; to run shell text, put -c before it")
        }
        io::ErrorKind::NotFound => (exit::NOT_FOUND, "; check its name, PATH, and any #! line"),
        io::ErrorKind::PermissionDenied => {
            (exit::NOT_RUNNABLE, "; check that it is an executable file")
        }
        _ => (exit::NOT_RUNNABLE, ""),
    };
    Failure::new(
        code,
        format_args!("cannot run {program:?}: {error}{remedy}"),
    )
}

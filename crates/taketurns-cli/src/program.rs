//! What to say of a command that cannot be run.

use std::ffi::OsStr;
use std::io;
use std::path::Path;

use crate::exit::{self, Failure};

/// Words that only a shell knows.
const SHELL_WORDS: [&str; 17] = [
    ".", "alias", "case", "cd", "command", "eval", "exec", "exit", "export", "for", "if", "read",
    "set", "source", "time", "ulimit", "while",
];

pub fn failure(program: &OsStr, error: &io::Error) -> Failure {
    let (code, remedy) = match error.kind() {
        io::ErrorKind::NotFound => (exit::NOT_FOUND, remedy_for_missing(program)),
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

fn remedy_for_missing(program: &OsStr) -> &'static str {
    let (word, is_here) = (program.to_string_lossy(), Path::new(program).is_file());
    if word.ends_with('\r') {
        "; it ends in a carriage return, so convert the script from CRLF line ends"
    } else if is_here && word.contains('/') {
        "; the file is there, so check its #! line, which must not end in CRLF"
    } else if is_here {
        "; it is not on PATH, so put ./ before it"
    } else if word.contains([' ', '|', ';', '&', '>', '$', '~']) || SHELL_WORDS.contains(&&*word) {
        "; to run shell text, quote it and put -c before it"
    } else if word.contains('=') {
        "; to set a variable, put `env` before it"
    } else {
        "; check its name, PATH, and any #! line, and note that a shell's aliases and functions \
         are not programs"
    }
}

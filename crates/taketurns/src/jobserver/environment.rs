//! Telling a build where its jobserver is, in words that each tool reads in the way best for it.
//!
//! A path reaches a tool through programs that close descriptors, as Python's `subprocess` does,
//! and is all that ninja takes. Descriptors are all that make before 4.4 and gcc before 13 take,
//! and such a make stops at a path. So both are given, and each tool obeys the last that it knows:
//!
//! | Words | ninja, gcc 13 | make 4.4 | make 4.2, 4.3 | gcc 12 |
//! |---|---|---|---|---|
//! | `--jobserver-auth=R,W` | overridden | overridden | overridden | obeys |
//! | `--jobserver-auth=fifo:PATH` | obeys | obeys | overridden | |
//! | `--jobserver-style` | | takes the next word as its value | | |
//! | `--jobserver-aut=R,W` | | | obeys, as an abbreviation | |
//! | `--jobserver-style=fifo` | | restores that option's default | | |
//!
//! An empty cell is a word that the tool ignores. make 4.4.1 stops at a word that it does not know.
//! A make hands on only the form that it obeyed, which is the one that it would have made itself.

use std::ffi::{OsStr, OsString};
use std::path::Path;

use crate::sys::jobserver::text;

/// With this, make 4.4 hands on descriptors as earlier releases do.
const PIPE_STYLE: &[u8] = b"--jobserver-style=pipe";

/// The descriptors that the build inherits, and who is to use them.
pub(super) struct Descriptors {
    /// `R,W`.
    numbers: String,
    for_every_make: bool,
}

impl Descriptors {
    /// `command` is the build's own words, and `inherited` its `MAKEFLAGS`.
    pub(super) fn new([read, write]: [i32; 2], command: &[OsString], inherited: &OsStr) -> Self {
        let arguments = command.iter().map(|word| word.as_encoded_bytes());
        let mut given = arguments.chain(words(inherited));
        Self {
            numbers: format!("{read},{write}"),
            for_every_make: given.any(|word| word == PIPE_STYLE),
        }
    }

    fn for_make(&self) -> String {
        let numbers = &self.numbers;
        if self.for_every_make {
            format!("--jobserver-aut={numbers}")
        } else {
            format!("--jobserver-style --jobserver-aut={numbers} --jobserver-style=fifo")
        }
    }

    /// What to add to the pipe's name for cargo.
    ///
    /// Build scripts give make the path that cargo found, so that path must carry the descriptors
    /// too. It can, because cargo ends a word only at a space, and make also at a tab.
    pub(super) fn ending_for_cargo(&self) -> String {
        format!(" {}", self.for_make()).replace(' ', "\t")
    }

    /// `MAKEFLAGS`, with whatever `inherited` has.
    pub(super) fn makeflags(&self, jobs: u32, path: &Path, inherited: &OsStr) -> OsString {
        let (path, for_make, numbers) = (path.display(), self.for_make(), &self.numbers);
        let options =
            format!("-j{jobs} --jobserver-auth={numbers} --jobserver-auth=fifo:{path} {for_make}");
        add_options(inherited, &options)
    }

    /// `CARGO_MAKEFLAGS`, where cargo looks first. One too old for a path prefers the first option.
    pub(super) fn cargo_makeflags(&self, jobs: u32, path: &Path) -> OsString {
        let (path, numbers) = (path.display(), &self.numbers);
        format!("-j{jobs} --jobserver-fds={numbers} --jobserver-auth=fifo:{path}").into()
    }
}

/// Splits `MAKEFLAGS` as make does: at blanks that no backslash precedes.
fn words(flags: &OsStr) -> impl Iterator<Item = &[u8]> {
    let mut is_escaped = false;
    let ends_word = move |&byte: &u8| {
        let ends = byte.is_ascii_whitespace() && !is_escaped;
        is_escaped = byte == b'\\' && !is_escaped;
        ends
    };
    let words = flags.as_encoded_bytes().split(ends_word);
    words.filter(|word| !word.is_empty())
}

/// Puts `options` after those in `flags`, which they override, and before its `--`.
fn add_options(flags: &OsStr, options: &str) -> OsString {
    let mut words: Vec<_> = words(flags).collect();
    let end = words.iter().position(|&word| word == b"--");
    words.insert(end.unwrap_or(words.len()), options.as_bytes());
    // ninja takes a first word with no dash for one-letter options, and the `n` of `CC=clang` for
    // a dry run. So an option goes first, which the later `-j` overrides.
    if !words[0].starts_with(b"-") && words[0].contains(&b'=') {
        words.insert(0, b"-j1");
    }
    text(&words.join(&b' '))
}

#[test]
fn options_go_after_inherited_ones_and_no_variable_stays_first() {
    for (inherited, expected) in [
        ("", "-x"),
        ("ks -j9 -- A=1", "ks -j9 -x -- A=1"),
        (" CC=clang -j9", "-j1 CC=clang -j9 -x"),
        (r"-s A=a\ --\ b --", r"-s A=a\ --\ b -x --"),
    ] {
        assert_eq!(add_options(inherited.as_ref(), "-x"), expected);
    }
}

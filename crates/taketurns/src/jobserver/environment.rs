//! Telling a build where its jobserver is, in words that each tool reads in the way best for it.
//!
//! A path reaches a tool through programs that close descriptors, as Python's `subprocess` does,
//! and is all that ninja takes. Descriptors are all that make before 4.4 and gcc before 13 take,
//! and such a make stops at a path. So both are given, and each tool obeys the last that it knows:
//!
//! | Words | ninja, cargo, gcc 13 | make 4.4 | make 4.2, 4.3 | gcc 12 |
//! |---|---|---|---|---|
//! | `--jobserver-auth=R,W` | overridden | overridden | overridden | obeys |
//! | `--jobserver-auth=fifo:PATH` | obeys | obeys | overridden | |
//! | `--jobserver-style` | | takes the next word as its value | | |
//! | `--jobserver-aut=R,W` | | | obeys, as an abbreviation | |
//! | `--jobserver-style=fifo` | | restores that option's default | | |
//!
//! An empty cell is a word that the tool ignores. make 4.4.1 stops at a word that it does not know.
//! A make hands on only the form that it obeyed, which is the one that it would have made itself.
//!
//! cargo takes the path, and its build scripts give that to make, so the path must carry the last
//! three words too. It can, because cargo ends a word only at a space, and make also at a tab. So
//! tabs join them to it, and the pipe has that whole text as a second name.

use std::ffi::{OsStr, OsString};
use std::io;

use crate::sys::jobserver::{Fifo, text};

/// With this, make 4.4 offers only descriptors, as earlier releases do.
const PIPE_STYLE: &[u8] = b"--jobserver-style=pipe";
const FOR_OLD_MAKE: &str = "\t--jobserver-style\t--jobserver-aut=R,W\t--jobserver-style=fifo";

/// The `MAKEFLAGS` of the build `command`, with whatever this process's own has.
pub(super) fn makeflags(
    jobs: u32,
    offers: &mut Fifo,
    [read, write]: [i32; 2],
    command: &[OsString],
) -> io::Result<OsString> {
    let inherited = std::env::var_os("MAKEFLAGS").unwrap_or_default();
    let numbers = format!("{read},{write}");
    let mut options = format!("-j{jobs} --jobserver-auth={numbers}");
    let arguments = command.iter().map(|word| word.as_encoded_bytes());
    let mut given = arguments.chain(words(&inherited));
    if !given.any(|word| word == PIPE_STYLE) {
        let path = offers.link(&FOR_OLD_MAKE.replace("R,W", &numbers))?;
        options += &format!(" --jobserver-auth=fifo:{}", path.display());
    }
    Ok(add_options(&inherited, &options))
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

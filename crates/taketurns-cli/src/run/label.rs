//! The default label of a job: its program's name, without arguments, which may hold secrets.

use std::ffi::OsStr;
use std::path::Path;

/// Shell words that are followed by a command.
const PREFIXES: [&str; 9] = [
    "!", "{", "do", "exec", "if", "then", "time", "until", "while",
];
/// Shell commands that only prepare for another.
const PREPARATIONS: [&str; 12] = [
    ".", ":", "[", "cd", "export", "for", "set", "source", "trap", "ulimit", "umask", "unset",
];

pub fn of_program(program: &OsStr) -> String {
    let name = Path::new(program).file_name().unwrap_or(program);
    name.to_string_lossy().into_owned()
}

/// The first program that shell text runs, or `sh` if that is not plain to see.
pub fn of_shell_text(text: &OsStr) -> String {
    let is_assignment = |word: &str| {
        word.split_once('=')
            .is_some_and(|pair| !pair.0.contains('/'))
    };
    let programs = commands(&text.to_string_lossy())
        .into_iter()
        .filter_map(|words| {
            let mut words = words.into_iter();
            words.find(|word| !PREFIXES.contains(&word.as_str()) && !is_assignment(word))
        });
    let is_plain = |name: &String| !name.starts_with('-') && !name.contains(['$', '<', '>']);
    let mut programs = programs.filter(|program| !PREPARATIONS.contains(&program.as_str()));
    let name = programs.next().map(|program| of_program(program.as_ref()));
    name.filter(is_plain).unwrap_or_else(|| "sh".into())
}

/// Splits shell text into commands and their words. Stops at a substitution that could hide a
/// space, so that part of a value is never taken for a word.
fn commands(text: &str) -> Vec<Vec<String>> {
    let (mut commands, mut words, mut word) = (Vec::new(), Vec::new(), String::new());
    let mut quote = None;
    let mut chars = text.chars().chain(['\n']);
    while let Some(c) = chars.next() {
        match (c, quote) {
            (_, Some(open)) if c == open => quote = None,
            (_, Some('\'')) => word.push(c),
            ('\\', _) => word.extend(chars.next().filter(|&c| c != '\n')),
            ('`', _) => break,
            ('(', _) if word.ends_with('$') => break,
            (' ' | '\t' | '"' | '\'', _)
                if word.matches("${").count() > word.matches('}').count() =>
            {
                break;
            }
            (_, Some(_)) => word.push(c),
            ('\'' | '"', None) => quote = Some(c),
            ('#', None) if word.is_empty() => {
                chars.find(|&c| c == '\n');
                commands.push(std::mem::take(&mut words));
            }
            (' ' | '\t' | '\n' | ';' | '&' | '|' | '(' | ')', None) => {
                words.extend((!word.is_empty()).then(|| std::mem::take(&mut word)));
                if !matches!(c, ' ' | '\t') {
                    commands.push(std::mem::take(&mut words));
                }
            }
            _ => word.push(c),
        }
    }
    commands.push(words);
    commands
}

#[test]
fn shell_text_is_named_by_its_first_program_and_never_by_a_value() {
    for (text, label) in [
        ("./train.py --rate 1", "train.py"),
        ("GPU=$SLOT TOKEN='a secret' exec /opt/bin/train", "train"),
        ("set -e; cd \"my dir\" && make -j4 | tee log", "make"),
        ("# nightly\n(umask 077\n'my tool' x)", "my tool"),
        ("for f in *.log; do gzip $f; done", "gzip"),
        ("if [ -e x ]; then rm x; fi", "rm"),
        ("$HOME/bin/sync $(date)", "sync"),
        ("TOKEN=$(echo secret) curl", "sh"),
        ("TOKEN=${T:-a secret} curl", "sh"),
        ("$EDITOR notes", "sh"),
        ("", "sh"),
    ] {
        assert_eq!(of_shell_text(text.as_ref()), label, "{text}");
    }
}

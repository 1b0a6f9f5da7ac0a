//! flock(1)'s arguments. They are read as getopt reads them, and refused in flock(1)'s words.

use std::ffi::{OsStr, OsString};
use std::os::unix::ffi::OsStrExt;

use clap::{Arg, ArgAction, Command, ValueHint};
use taketurns::raw_file_lock::Family;

use super::{HINT, numbers, usage};
use crate::exit::Failure;
use crate::text::escape;

const BAD_NUMBER: &str = "bad file descriptor";

#[derive(Clone, Copy, PartialEq, Eq)]
enum Flag {
    Shared,
    Exclusive,
    Unlock,
    NonBlocking,
    Timeout,
    ConflictCode,
    Close,
    NoFork,
    Verbose,
    Help,
    Version,
    Fcntl,
    Start,
    Length,
    Descriptor,
}

struct Definition {
    flag: Flag,
    shorts: &'static str,
    longs: &'static [&'static str],
    /// The name of its value; empty if it takes none.
    value: &'static str,
    help: &'static str,
}

#[rustfmt::skip]
const DEFINITIONS: &[Definition] = {
    const fn define(
        flag: Flag, shorts: &'static str, longs: &'static [&'static str],
        value: &'static str, help: &'static str,
    ) -> Definition {
        Definition { flag, shorts, longs, value, help }
    }
    use Flag::*;
    &[
        define(Shared, "s", &["shared"], "", "Take a shared lock"),
        define(Exclusive, "xe", &["exclusive"], "", "Take an exclusive lock, which is the default"),
        define(Unlock, "u", &["unlock"], "", "Give up the descriptor's lock"),
        define(NonBlocking, "n", &["nonblocking", "nb"], "", "Fail if somebody holds the lock"),
        define(Timeout, "w", &["timeout", "wait"], "SECONDS", "Fail if it is still held by then"),
        define(ConflictCode, "E", &["conflict-exit-code"], "CODE", "Exit with CODE, not 1, after -n or -w"),
        define(Close, "o", &["close"], "", "Keep the descriptor from the command"),
        define(NoFork, "F", &["no-fork"], "", "Become the command instead of waiting for it"),
        define(Verbose, "", &["verbose"], "", "Say how long the wait was, or why it failed"),
        define(Help, "h", &["help"], "", "Print help"),
        define(Version, "V", &["version"], "", "Print the version"),
        define(Fcntl, "", &["fcntl"], "", "Use an open-file-description lock, not flock(2)"),
        define(Start, "", &["start"], "OFFSET", "Lock from this byte on; implies --fcntl"),
        define(Length, "", &["length"], "BYTES", "Lock this many bytes; implies --fcntl"),
        define(Descriptor, "", &["fd"], "NUMBER", "Lock this open descriptor, not a FILE, and run the command"),
    ]
};

/// The subcommand, for help, the man page and completions. [`parse`] reads its arguments.
pub fn describe(verb: Command) -> Command {
    let options = DEFINITIONS.iter().filter(|known| known.flag != Flag::Help);
    let options = options.map(|known| {
        let mut shorts = known.shorts.chars();
        let option = Arg::new(known.longs[0])
            .long(known.longs[0])
            .help(known.help);
        let option = option.short(shorts.next()).visible_short_aliases(shorts);
        let option = option.visible_aliases(&known.longs[1..]);
        match known.value {
            "" => option.action(ArgAction::SetTrue),
            value => option.value_name(value),
        }
    });
    verb.override_usage(
        "taketurns flock [OPTIONS] <FILE> <COMMAND>...\n       \
         taketurns flock [OPTIONS] <FILE> -c <TEXT>\n       \
         taketurns flock [OPTIONS] <DESCRIPTOR>\n       \
         taketurns flock [OPTIONS] --fd <NUMBER> <COMMAND>... | -c <TEXT>",
    )
    .long_about(
        "Do what flock(1) does, with waiters served in arrival order.\n\n\
         The lock is the kernel's own, so this and flock(1) exclude each other. Arguments, exit\n\
         codes and who inherits the lock are flock(1)'s. A link named flock runs this too.",
    )
    .args([
        Arg::new("FILE")
            .help("The file or directory to lock; alone, the number of an open descriptor")
            .value_hint(ValueHint::AnyPath),
        Arg::new("COMMAND")
            .help("The program to run, and its arguments")
            .num_args(1..)
            .trailing_var_arg(true)
            .value_hint(ValueHint::CommandWithArguments),
        Arg::new("command")
            .short('c')
            .long("command")
            .value_name("TEXT")
            .help("Run TEXT with $SHELL instead; it must follow FILE or the options"),
    ])
    .args(options)
    .after_help(
        "Examples:
  taketurns flock /run/lock/backup ./backup.sh     never two at once
  ( taketurns flock -w 60 9 && ./backup.sh ) 9>/run/lock/backup",
    )
}

pub enum Action<'a> {
    Lock(Settings, Target<'a>, Option<Program<'a>>),
    Help,
    Version,
}

pub enum Target<'a> {
    Descriptor(i32),
    File(&'a OsStr),
}

/// What to run under the lock.
pub struct Program<'a> {
    pub words: Vec<OsString>,
    /// What `status` calls the waiter.
    pub label: &'a OsStr,
}

#[derive(Clone, Copy, Default, PartialEq, Eq)]
pub enum Operation {
    #[default]
    Exclusive,
    Shared,
    Unlock,
}

#[derive(Default)]
pub struct Settings {
    pub operation: Operation,
    pub family: Family,
    pub nonblocking: bool,
    /// In seconds, and not yet checked to be a span of time.
    pub timeout: Option<f64>,
    pub conflict_code: Option<u8>,
    pub close: bool,
    pub no_fork: bool,
    pub verbose: bool,
    descriptor: Option<i32>,
}

impl Settings {
    fn set(&mut self, flag: Flag, value: &OsStr) -> Result<(), Failure> {
        let (mut start, mut length) = match self.family {
            Family::Fcntl { start, length } => (start, length),
            Family::Flock => (0, 0),
        };
        match flag {
            Flag::Shared => self.operation = Operation::Shared,
            Flag::Exclusive => self.operation = Operation::Exclusive,
            Flag::Unlock => self.operation = Operation::Unlock,
            Flag::NonBlocking => self.nonblocking = true,
            Flag::Timeout => self.timeout = Some(numbers::seconds(value)?),
            Flag::ConflictCode => {
                let code = numbers::integer(value, "invalid exit code")?.try_into();
                let range = |_| usage("exit code out of range (expected 0 to 255)");
                self.conflict_code = Some(code.map_err(range)?);
            }
            Flag::Close => self.close = true,
            Flag::NoFork => self.no_fork = true,
            Flag::Verbose => self.verbose = true,
            Flag::Start => start = numbers::size(value, "invalid as start offset")?,
            Flag::Length => length = numbers::size(value, "invalid as length of lock range")?,
            Flag::Descriptor => self.descriptor = Some(numbers::integer(value, BAD_NUMBER)?),
            Flag::Fcntl | Flag::Help | Flag::Version => {}
        }
        if matches!(flag, Flag::Fcntl | Flag::Start | Flag::Length) {
            self.family = Family::Fcntl { start, length };
        }
        Ok(())
    }
}

pub fn parse<'a>(words: &[&'a OsStr]) -> Result<Action<'a>, Failure> {
    if words.is_empty() {
        return Err(with_hint(usage("not enough arguments")));
    }
    let mut settings = Settings::default();
    let mut options = Options { words, shorts: b"" };
    while let Some((flag, value)) = options.next().map_err(with_hint)? {
        match flag {
            Flag::Help => return Ok(Action::Help),
            Flag::Version => return Ok(Action::Version),
            _ => settings.set(flag, value)?,
        }
        // With no FILE, nothing else ends the options.
        let is_at_text =
            options.shorts.is_empty() && options.words.first().is_some_and(is_text_flag);
        if is_at_text && settings.descriptor.is_some() {
            break;
        }
    }
    if settings.close && settings.no_fork {
        let text = "the --no-fork and --close options are incompatible";
        return Err(usage(text));
    }
    let (target, command) = match (settings.descriptor, options.words) {
        (Some(_), []) => return Err(usage("missing command")),
        (Some(number), command) => (Target::Descriptor(number), command),
        (None, []) => {
            return Err(usage("requires file descriptor, file or directory"));
        }
        (None, [number]) => (
            Target::Descriptor(numbers::integer(number, BAD_NUMBER)?),
            &[][..],
        ),
        (None, [path, command @ ..]) => (Target::File(path), command),
    };
    Ok(Action::Lock(settings, target, program(command)?))
}

fn with_hint(mistake: Failure) -> Failure {
    usage(format!("{}\n{HINT}", mistake.message).trim_start())
}

fn is_text_flag(word: &&OsStr) -> bool {
    *word == "-c" || *word == "--command"
}

fn program<'a>(words: &[&'a OsStr]) -> Result<Option<Program<'a>>, Failure> {
    let (words, label) = match *words {
        [] => return Ok(None),
        [flag, ref rest @ ..] if is_text_flag(&flag) => {
            let &[text] = rest else {
                let text = format!("{} requires exactly one command argument", escape(flag));
                return Err(usage(text));
            };
            let shell = std::env::var_os("SHELL").filter(|shell| !shell.is_empty());
            let command = vec![shell.unwrap_or("/bin/sh".into()), "-c".into(), text.into()];
            // The rest of the text may hold secrets, and so may an assignment.
            let mut words = text.as_bytes().split(u8::is_ascii_whitespace);
            let program = words.next().filter(|word| !word.contains(&b'='));
            (command, OsStr::from_bytes(program.unwrap_or(b"")))
        }
        [program, ..] => (words.iter().map(Into::into).collect(), program),
    };
    Ok(Some(Program { words, label }))
}

/// Reads options up to the first word that is not one.
struct Options<'a, 'b> {
    words: &'b [&'a OsStr],
    /// What is left of a word such as `-xn`.
    shorts: &'a [u8],
}

impl<'a> Options<'a, '_> {
    fn next(&mut self) -> Result<Option<(Flag, &'a OsStr)>, Failure> {
        if self.shorts.is_empty() {
            let word = self.words.first().map_or(&b""[..], |word| word.as_bytes());
            let [b'-', rest @ ..] = word else {
                return Ok(None);
            };
            if !rest.is_empty() {
                self.words = &self.words[1..];
            }
            match rest {
                [] | [b'-'] => return Ok(None),
                [b'-', long @ ..] => return self.long(long).map(Some),
                shorts => self.shorts = shorts,
            }
        }
        self.short().map(Some)
    }

    fn word(&mut self) -> Option<&'a OsStr> {
        let (&word, rest) = self.words.split_first()?;
        self.words = rest;
        Some(word)
    }

    fn short(&mut self) -> Result<(Flag, &'a OsStr), Failure> {
        let (letter, rest) = self.shorts.split_at(1);
        self.shorts = rest;
        let shown = || escape(OsStr::from_bytes(letter));
        let has_letter = |known: &&Definition| known.shorts.as_bytes().contains(&letter[0]);
        let option = DEFINITIONS
            .iter()
            .find(has_letter)
            .ok_or_else(|| match letter {
                b"?" => usage(""),
                _ => usage(format!("invalid option -- '{}'", shown())),
            })?;
        let value = match (option.value, rest) {
            ("", _) => Some(OsStr::new("")),
            (_, []) => self.word(),
            _ => Some(OsStr::from_bytes(std::mem::take(&mut self.shorts))),
        };
        let missing = || usage(format!("option requires an argument -- '{}'", shown()));
        Ok((option.flag, value.ok_or_else(missing)?))
    }

    fn long(&mut self, word: &'a [u8]) -> Result<(Flag, &'a OsStr), Failure> {
        let mut parts = word.splitn(2, |&byte| byte == b'=');
        let (given, attached) = (parts.next().unwrap_or_default(), parts.next());
        let mut matches: Vec<(&str, &Definition)> = Vec::new();
        for option in DEFINITIONS {
            let mut names = option.longs.iter();
            let name = names.find(|name| name.as_bytes().starts_with(given));
            // `--s` meant `--shared` before there was a `--start`, and `--f` meant `--fcntl`.
            if !matches!(option.flag, Flag::Start | Flag::Descriptor) || matches.is_empty() {
                matches.extend(name.map(|&name| (name, option)));
            }
        }
        let shown = escape(OsStr::from_bytes(word));
        let text = match matches[..] {
            [] => format!("unrecognized option '--{shown}'"),
            [(name, option)] => match (option.value, attached.map(OsStr::from_bytes)) {
                ("", None) => return Ok((option.flag, OsStr::new(""))),
                ("", Some(_)) => format!("option '--{name}' doesn't allow an argument"),
                (_, attached) => match attached.or_else(|| self.word()) {
                    Some(value) => return Ok((option.flag, value)),
                    None => format!("option '--{name}' requires an argument"),
                },
            },
            _ => {
                let names = matches.iter().map(|(name, _)| format!("'--{name}'"));
                let names = names.collect::<Vec<_>>().join(" ");
                format!("option '--{shown}' is ambiguous; possibilities: {names}")
            }
        };
        Err(usage(text))
    }
}

//! `taketurns queue`.
//!
//! A message leaves the queue only after it has been written out, or its command has succeeded.

use std::ffi::{OsStr, OsString};
use std::fs::File;
use std::io::{self, BufRead, Seek, Write};
use std::os::unix::ffi::OsStrExt;
use std::os::unix::process::ExitStatusExt;
use std::path::Path;
use std::process::Command;
use std::time::Duration;

use clap::ValueHint::{CommandWithArguments, Other};
use clap::{Args, Subcommand};
use taketurns::{Claim, Options, Queue};

use super::{Object, failure};
use crate::exit::{self, Exit, Failure};
use crate::flags::Waiting;
use crate::sys::{Errno, signals};
use crate::{name, output, program, text, values};

/// The argument that stands for the message.
const PLACEHOLDER: &str = "{}";
const LONGEST: usize = <Queue>::MAX_MESSAGE_LEN;

#[derive(Subcommand)]
#[command(defer = true)]
pub enum Action {
    /// Append messages, waiting while the queue is full
    Put {
        #[command(flatten)]
        queue: User,
        /// The messages (default: each line of standard input)
        #[arg(allow_negative_numbers = true)]
        message: Vec<OsString>,
        /// End each message of the input with a NUL, not a line end
        #[arg(short = '0', long, conflicts_with = "message")]
        null: bool,
        /// Have puts wait while N messages do (default: no limit)
        #[arg(long, value_name = "N", value_parser = values::count)]
        #[arg(allow_negative_numbers = true, value_hint = Other)]
        capacity: Option<u32>,
    },
    /// Print the oldest message and take it out, waiting for one
    Get {
        #[command(flatten)]
        queue: User,
        /// End the message with a NUL, not a line end
        #[arg(short = '0', long)]
        null: bool,
    },
    /// Run a command for each message
    ///
    /// The message is the command's standard input, and replaces any argument that is
    /// exactly {}. No shell reads it. It leaves the queue when the command succeeds. If the
    /// command fails, the message goes back to the front, and this exits with its status.
    ///
    /// This runs one command at a time; start several for more. When -n or -w ends the wait
    /// for a message, it exits with 0. At SIGTERM, it lets the command finish and then ends.
    #[command(verbatim_doc_comment)]
    Work {
        #[command(flatten)]
        queue: User,
        /// The program to run, and its arguments
        #[arg(required = true, trailing_var_arg = true, value_hint = CommandWithArguments)]
        command: Vec<OsString>,
    },
}

impl Action {
    pub fn perform(self) -> Result<Exit, Failure> {
        let end = |null| if null { 0 } else { b'\n' };
        match self {
            Self::Put {
                queue,
                message,
                null,
                capacity,
            } => queue.put(capacity.unwrap_or(0), &message, end(null)),
            Self::Get { queue, null } => queue.get(end(null)),
            Self::Work { queue, command } => queue.work(&command),
        }
    }
}

#[derive(Args)]
pub struct User {
    #[command(flatten)]
    object: Object,
    #[command(flatten)]
    waiting: Waiting,
}

impl User {
    fn open(&self, options: &Options, capacity: u32) -> Result<Queue, Failure> {
        Queue::open_with(options, &self.object.name, capacity).map_err(Failure::opening)
    }

    fn claim(&self, queue: &Queue) -> Result<Claim, Failure> {
        match self.waiting.limit() {
            None => queue.claim(),
            Some(Duration::ZERO) => queue.try_claim(),
            Some(timeout) => queue.claim_timeout(timeout),
        }
        .map_err(failure)
    }

    /// Puts `messages`, or else each part of standard input that `end` ends.
    fn put(&self, capacity: u32, messages: &[OsString], end: u8) -> Result<Exit, Failure> {
        let (queue, mut count) = (self.open(&self.object.options("queue"), capacity)?, 0);
        let mut put = |message: &[u8]| {
            let put = match self.waiting.limit() {
                None => queue.put(message),
                Some(Duration::ZERO) => queue.try_put(message),
                Some(timeout) => queue.put_timeout(message, timeout),
            };
            put.map(|()| count += 1).map_err(failure)
        };
        let mut put_all = || {
            let mut part = Vec::new();
            while messages.is_empty() && read_part(&mut io::stdin().lock(), end, &mut part)? {
                put(&part)?;
            }
            messages.iter().try_for_each(|word| put(word.as_bytes()))
        };
        let mut result = put_all();
        if let (Err(failure), 1..) = (&mut result, count) {
            failure.message += &format!("; {} went in before that", text::count(count, "message"));
        }
        result.map(|()| Exit::SUCCESS)
    }

    /// Prints one message, and `end`.
    fn get(&self, end: u8) -> Result<Exit, Failure> {
        let claim = self.claim(&self.open(&self.object.options("queue"), 0)?)?;
        let mut out = io::stdout().lock();
        let written = out.write_all(&claim).and_then(|()| out.write_all(&[end]));
        let action = "write the message, which stays in the queue";
        (written.and_then(|()| out.flush())).map_err(|error| Failure::system(action, error))?;
        claim.finish();
        Ok(Exit::SUCCESS)
    }

    /// Runs `command` for each message, until one fails or the wait for the next is given up.
    fn work(&self, command: &[OsString]) -> Result<Exit, Failure> {
        let name = &self.object.name;
        let holds_placeholder = |word: &OsString| word.to_string_lossy().contains(PLACEHOLDER);
        if command.iter().any(holds_placeholder) && command.iter().all(|word| word != PLACEHOLDER) {
            let message = "{} stands for the message only as a whole argument; in shell text, \
                           write `sh -c '... \"$1\"' sh {}`";
            output::say_of(name, message);
        }
        if self.waiting.limit().is_some() && name::is_missing(name) {
            let message = "there was no such queue, so this made an empty one; check the name";
            output::say_of(name, message);
        }
        // If it were left ignored, the kernel would throw away the command's exit status.
        signals::reset(signals::SIGCHLD);
        let options = self.object.options(&command[0]);
        // So that the queue is in use between two messages too.
        let _open = self.open(&options, 0)?;
        let inherited = options.inherited(true);
        loop {
            // The command inherits the handle, and so keeps the claim if this process is killed.
            // Each gets its own, or a daemon that one has left would keep the claims of later ones.
            let queue = self.open(&inherited, 0)?;
            let claim = match self.claim(&queue) {
                Err(failure) if failure.code == exit::BUSY => return Ok(Exit::SUCCESS),
                claim => claim?,
            };
            signals::catch_ending();
            let result = run(command, &claim, queue.path());
            if result.is_ok() {
                claim.finish();
            } else {
                drop(claim);
            }
            signals::end_at_once();
            if let Some(signal) = signals::caught() {
                return Ok(Exit::Signal(signal));
            }
            result.map_err(|Failure { code, message }| {
                let outcome = "its message is back at the front of the queue";
                Failure::new(code, format!("gate {name:?}: {message}; {outcome}"))
            })?;
        }
    }
}

/// Reads into `part` up to the next `end`, which is left out. False if the input had ended.
fn read_part(input: &mut impl BufRead, end: u8, part: &mut Vec<u8>) -> Result<bool, Failure> {
    let cannot_read = |error| Failure::system("read a message from standard input", error);
    part.clear();
    loop {
        let bytes = input.fill_buf().map_err(cannot_read)?;
        let at = bytes.iter().position(|&byte| byte == end);
        let length = at.unwrap_or(bytes.len());
        if bytes.is_empty() {
            return Ok(!part.is_empty());
        }
        if part.len() + length > LONGEST {
            let message = "a message may have at most 1 GiB; pass the name of a file instead";
            return Err(Failure::new(exit::OTHER, message));
        }
        part.try_reserve(length)
            .map_err(|error| cannot_read(error.into()))?;
        part.extend_from_slice(&bytes[..length]);
        input.consume(length + usize::from(at.is_some()));
        if at.is_some() {
            return Ok(true);
        }
    }
}

/// Runs `command` with `message` as its input, and fails unless it succeeds.
fn run(command: &[OsString], message: &[u8], queue: &Path) -> Result<(), Failure> {
    let (program, arguments) = (&command[0], &command[1..]);
    if message.contains(&0) && arguments.iter().any(|word| word == PLACEHOLDER) {
        let cause = "an argument cannot hold a NUL byte, so leave out {} and read standard input";
        return Err(Failure::new(exit::OTHER, cause));
    }
    let arguments = arguments.iter().map(|word| match word.to_str() {
        Some(PLACEHOLDER) => OsStr::from_bytes(message),
        _ => word,
    });
    let input = as_file(message, queue);
    let input =
        input.map_err(|error| Failure::system("make a file for the command's input", error))?;
    let run = |mut start: Command| {
        start
            .args(arguments.clone())
            .stdin(input.try_clone()?)
            .status()
    };
    let status = match run(Command::new(program)) {
        // A script without a `#!` line, which `execvp` too would hand to the shell.
        Err(error) if Errno::from_io_error(&error) == Some(Errno::NOEXEC) => {
            let mut shell = Command::new("/bin/sh");
            shell.args(["-c", "exec \"$0\" \"$@\""]).arg(program);
            run(shell)
        }
        status => status,
    };
    let status = status.map_err(|error| program::failure(program, &error))?;
    let code = || Exit::Code(status.code().unwrap_or(1) as u8);
    match status.signal().map_or_else(code, Exit::Signal) {
        Exit::SUCCESS => Ok(()),
        exit => Err(Failure::new(exit.code(), format!("{program:?} {exit}"))),
    }
}

/// Not a pipe, in which a command would find only part of the message if this process were killed.
fn as_file(message: &[u8], queue: &Path) -> io::Result<File> {
    let fill = |mut file: File| {
        file.write_all(message)
            .and_then(|()| file.rewind())
            .map(|()| file)
    };
    let beside_queue = tempfile::tempfile_in(queue.parent().unwrap_or(queue));
    beside_queue
        .and_then(fill)
        .or_else(|_| tempfile::tempfile().and_then(fill))
}

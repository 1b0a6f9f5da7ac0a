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

use taketurns::{Claim, Options, Queue};

use super::{Object, failure, gave_up};
use crate::exit::{self, Exit, Failure};
use crate::sys::{Errno, signals};
use crate::{name, output, program, text};

/// The argument that stands for the message.
const PLACEHOLDER: &str = "{}";
const LONGEST: usize = <Queue>::MAX_MESSAGE_LEN;

impl Object {
    fn queue(&self, options: &Options, capacity: u32) -> Result<Queue, Failure> {
        Queue::open_with(options, &self.name, capacity).map_err(Failure::opening)
    }

    fn claim(&self, queue: &Queue) -> taketurns::Result<Claim> {
        match self.timeout {
            None => queue.claim(),
            Some(Duration::ZERO) => queue.try_claim(),
            Some(timeout) => queue.claim_timeout(timeout),
        }
    }

    /// Puts `messages`, or else each part of standard input that `end` ends.
    pub fn put(&self, capacity: u32, messages: &[OsString], end: u8) -> Result<Exit, Failure> {
        let (queue, mut count) = (self.queue(&self.options, capacity)?, 0);
        let mut put = |message: &[u8]| {
            let put = match self.timeout {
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
            messages
                .iter()
                .try_for_each(|message| put(message.as_bytes()))
        };
        match put_all() {
            Err(Failure { code, message }) if count > 0 => {
                let count = text::count(count, "message");
                Err(Failure::new(
                    code,
                    format!("{message}; {count} went in before that"),
                ))
            }
            result => result.map(|()| Exit::SUCCESS),
        }
    }

    /// Prints one message, and `end`.
    pub fn get(&self, end: u8) -> Result<Exit, Failure> {
        let claim = self
            .claim(&self.queue(&self.options, 0)?)
            .map_err(failure)?;
        let mut out = io::stdout().lock();
        let written = out.write_all(&claim).and_then(|()| out.write_all(&[end]));
        let action = "write the message, which stays in the queue";
        (written.and_then(|()| out.flush())).map_err(|error| Failure::system(action, error))?;
        claim.finish();
        Ok(Exit::SUCCESS)
    }

    /// Runs `command` for each message, until one fails or the wait for the next is given up.
    pub fn work(&self, command: &[OsString]) -> Result<Exit, Failure> {
        let holds_placeholder = |word: &OsString| word.to_string_lossy().contains(PLACEHOLDER);
        if command.iter().any(holds_placeholder) && command.iter().all(|word| word != PLACEHOLDER) {
            let message = "{} stands for the message only as a whole argument; in shell text, \
                           write `sh -c '... \"$1\"' sh {}`";
            output::say_of(&self.name, message);
        }
        if self.timeout.is_some() && name::is_missing(&self.name) {
            output::say_of(
                &self.name,
                "there was no such queue, so this made an empty one; check the name",
            );
        }
        // If it were left ignored, the kernel would throw away the command's exit status.
        signals::reset(signals::SIGCHLD);
        // So that the queue is in use between two messages too.
        let _open = self.queue(&self.options, 0)?;
        let inherited = self.options.clone().inherited(true);
        loop {
            // The command inherits the handle, and so keeps the claim if this process is killed.
            // Each gets its own, or a daemon that one has left would keep the claims of later ones.
            let queue = self.queue(&inherited, 0)?;
            let claim = match self.claim(&queue) {
                Err(error) if gave_up(&error) => return Ok(Exit::SUCCESS),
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
                let (name, outcome) = (&self.name, "its message is back at the front of the queue");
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

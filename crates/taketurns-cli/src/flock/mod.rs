//! `taketurns flock`: util-linux's flock(1), with the library's line in front of the kernel's lock.
//!
//! It leaves streams and signals as the caller set them, as flock(1) does, so it runs before the
//! start-up that the other subcommands share.

mod args;
mod numbers;

use std::ffi::{OsStr, OsString};
use std::fmt::Display;
use std::fs::File;
use std::io::{self, IsTerminal, Write};
use std::path::Path;
use std::time::{Duration, Instant};

use taketurns::raw_file_lock::{Attempt, Blocking, Family, Progress, Wanted};

use crate::exit::{self, Failure, UNAVAILABLE};
use crate::output;
use crate::sys::Errno;
use crate::sys::flock::{self as sys, Alarm, OFlags};
use crate::text::escape;
pub use args::describe as subcommand;
use args::{Action, Operation, Settings, Target};

// The exit codes of sysexits.h that flock(1) uses, beside those in `exit`.
const OS_ERROR: u8 = 71;
const CANNOT_CREATE: u8 = 73;

const HINT: &str = "Try 'flock --help' for more information.";

fn usage(message: impl Display) -> Failure {
    Failure::new(exit::USAGE, message)
}

fn failed(code: u8, subject: &str, error: &io::Error) -> Failure {
    Failure::new(code, format!("{subject}: {}", error_text(error)))
}

/// Says what failed in flock(1)'s form, if there is anything to say, and gives the exit code.
fn report(failure: Failure) -> u8 {
    match &*failure.message {
        "" => {}
        HINT => output::write_stderr(&format!("{HINT}\n")),
        message => output::write_stderr(&format!("flock: {message}\n")),
    }
    failure.code
}

/// The C library's words for an error, without the number that Rust adds.
fn error_text(error: &io::Error) -> String {
    let text = error.to_string();
    text.split(" (os error").next().unwrap_or(&text).into()
}

/// flock's arguments, if the program was called as `flock` or as `taketurns flock`.
pub fn arguments<'a, 'b>(words: &'b [&'a OsStr]) -> Option<&'b [&'a OsStr]> {
    match words {
        [program, rest @ ..] if Path::new(program).ends_with("flock") => Some(rest),
        [_, verb, rest @ ..] if *verb == "flock" => Some(rest),
        _ => None,
    }
}

/// Returns the exit code.
pub fn run(arguments: &[&OsStr]) -> u8 {
    let mut notes = String::new();
    let code = perform(arguments, &mut notes).unwrap_or_else(report);
    match print(&mut notes) {
        Ok(()) => code,
        Err(error) => report(failed(1, "write error", &error)),
    }
}

fn print(notes: &mut String) -> io::Result<()> {
    if notes.is_empty() {
        return Ok(());
    }
    io::stdout().write_all(std::mem::take(notes).as_bytes())
}

/// Leaves in `notes` what is to be printed at the end.
fn perform(arguments: &[&OsStr], notes: &mut String) -> Result<u8, Failure> {
    let (settings, target, program) = match args::parse(arguments)? {
        Action::Lock(settings, target, program) => (settings, target, program),
        Action::Help => {
            let mut verb = subcommand(clap::Command::new("flock"));
            *notes = verb.render_long_help().to_string();
            return Ok(0);
        }
        Action::Version => {
            *notes = format!("flock from taketurns {}\n", env!("CARGO_PKG_VERSION"));
            return Ok(0);
        }
    };
    let label = program.as_ref().map(|program| program.label);
    let finish = |file: &File, notes: &mut String| match &program {
        Some(program) => execute(&program.words, file, &settings, notes),
        None => Ok(0),
    };
    let path = match target {
        Target::Descriptor(number) => {
            let (timeout, subject) = (timeout(&settings)?, number.to_string());
            let file = sys::inherited(number);
            let file = file.map_err(|error| failed(exit::OTHER, &subject, &error))?;
            let locked = lock(&file, &settings, timeout, label, true);
            conclude(locked, &subject, &settings, notes)?;
            return finish(&file, notes);
        }
        Target::File(path) => path,
    };
    let exclusive = settings.operation == Operation::Exclusive;
    let mut file = match settings.family {
        Family::Fcntl { .. } if exclusive => open(path, OFlags::WRONLY)?,
        _ => open(path, OFlags::RDONLY)?,
    };
    let timeout = timeout(&settings)?;
    let mut locked = lock(&file, &settings, timeout, label, false);
    // NFS grants an exclusive lock only on a descriptor that can write.
    let errno = locked.as_ref().err().and_then(Errno::from_io_error);
    if matches!(errno, Some(Errno::IO | Errno::BADF))
        && settings.operation != Operation::Shared
        && sys::may_read_and_write(path)
    {
        drop(file);
        file = open(path, OFlags::RDWR)?;
        locked = lock(&file, &settings, timeout, label, false);
    }
    conclude(locked, &escape(path), &settings, notes)?;
    finish(&file, notes)
}

/// The command inherits the descriptor.
fn open(path: &OsStr, access: OFlags) -> Result<File, Failure> {
    sys::open(path, access).map_err(|errno| {
        let code = match errno {
            Errno::NOMEM | Errno::MFILE | Errno::NFILE => OS_ERROR,
            Errno::ROFS | Errno::NOSPC => CANNOT_CREATE,
            _ => exit::CANNOT_OPEN,
        };
        let subject = format!("cannot open lock file {}", escape(path));
        failed(code, &subject, &errno.into())
    })
}

fn timeout(settings: &Settings) -> Result<Option<Duration>, Failure> {
    let timeout = settings.timeout.map(|seconds| {
        let microseconds = (seconds * 1e6).trunc();
        if (0.0..i64::MAX as f64).contains(&(microseconds / 1e6)) {
            Ok(Duration::from_micros(microseconds as u64))
        } else {
            Err(Errno::INVAL.into())
        }
    });
    let refused = |error| failed(OS_ERROR, "cannot set up timer", &error);
    let timeout = timeout.transpose().map_err(refused)?;
    Ok(settings.nonblocking.then_some(Duration::ZERO).or(timeout))
}

enum Outcome {
    Locked { after: Duration },
    Busy,
    TimedOut,
}

/// `borrowed` says that the descriptor is the caller's.
fn lock(
    file: &File,
    settings: &Settings,
    timeout: Option<Duration>,
    command: Option<&OsStr>,
    borrowed: bool,
) -> io::Result<Outcome> {
    let start = Instant::now();
    let mut progress = Progress::Locked;
    if settings.operation == Operation::Unlock {
        settings.family.unlock(file)?;
    } else {
        let program = command.and_then(|command| Path::new(command).file_name());
        let mut attempt = Attempt::new(Wanted {
            family: settings.family,
            shared: settings.operation == Operation::Shared,
            timeout,
            borrowed,
            label: Some(program.map_or("flock".into(), |name| name.to_string_lossy().into())),
        });
        progress = attempt.advance(file)?;
        // The signals of this program are its own, so it can sleep in the kernel as flock(1) does.
        let waits = progress == Progress::Waiting;
        let left = timeout.map(|timeout| timeout.saturating_sub(start.elapsed()));
        let alarm = left.filter(|_| waits).map(Alarm::set);
        let sleep = match alarm {
            Some(Err(_)) => Blocking::AtMost(Duration::MAX),
            _ => Blocking::InKernel,
        };
        while progress == Progress::Waiting {
            progress = attempt.wait(file, sleep)?;
        }
    }
    Ok(match (progress, start.elapsed()) {
        (Progress::Locked, after) => Outcome::Locked { after },
        _ if timeout == Some(Duration::ZERO) => Outcome::Busy,
        _ => Outcome::TimedOut,
    })
}

/// Succeeds if the lock was taken.
fn conclude(
    outcome: io::Result<Outcome>,
    subject: &str,
    settings: &Settings,
    notes: &mut String,
) -> Result<(), Failure> {
    let outcome = outcome.map_err(|error| match Errno::from_io_error(&error) {
        Some(Errno::NOLCK | Errno::NOMEM) => failed(OS_ERROR, subject, &error),
        _ => failed(exit::OTHER, subject, &error),
    })?;
    let reason = match outcome {
        Outcome::Locked { after } => {
            if settings.verbose {
                let (seconds, fraction) = (after.as_secs(), after.subsec_micros());
                *notes += &format!("flock: getting lock took {seconds}.{fraction:06} seconds\n");
            }
            return Ok(());
        }
        _ if !settings.verbose => "",
        Outcome::Busy => "failed to get lock",
        Outcome::TimedOut => "timeout while waiting to get lock",
    };
    let code = settings.conflict_code.unwrap_or(exit::BUSY);
    Err(Failure::new(code, reason))
}

fn execute(
    command: &[OsString],
    file: &File,
    settings: &Settings,
    notes: &mut String,
) -> Result<u8, Failure> {
    let program = escape(&command[0]);
    if settings.verbose {
        *notes += &format!("flock: executing {program}\n");
        // Elsewhere flock(1)'s lines follow the command's output, or with -F are lost.
        if io::stdout().is_terminal() {
            let _ = print(notes);
        }
    }
    if settings.close {
        sys::close_on_exec(file);
    }
    let cannot_execute = |error: io::Error| {
        let code = match Errno::from_io_error(&error) {
            Some(Errno::NOMEM) => OS_ERROR,
            _ => UNAVAILABLE,
        };
        failed(code, &format!("failed to execute {program}"), &error)
    };
    let command = sys::Program::new(command);
    if settings.no_fork {
        notes.clear();
        return Err(cannot_execute(command.replace_this_process()));
    }
    let child = command.start(|error| report(cannot_execute(error)));
    let child = child.map_err(|error| failed(OS_ERROR, "fork failed", &error))?;
    sys::exit_code_of(child).map_err(|error| failed(1, "waitpid failed", &error))
}

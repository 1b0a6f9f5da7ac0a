//! Starting a program, with a step of the caller's in the new process just before it.

use std::ffi::{CString, c_char};
use std::io::{self, Read};
use std::os::unix::ffi::OsStringExt;
use std::ptr;

use rustix::io::Errno;
use rustix::process::Pid;

use super::signals::{self, Set};
use super::{control, process};

/// Where programs are looked for if `PATH` is unset.
const DEFAULT_PATH: &str = "/bin:/usr/bin";

/// Starts the program `words[0]`, searching `PATH`, with the signals in `blocked` blocked.
///
/// The new process calls `prepare` first, and goes no further if that fails. Every signal must be
/// blocked.
///
/// # Safety
///
/// `prepare` may run in this process's memory. It must only make system calls.
pub unsafe fn spawn(
    words: &[CString],
    environment: &[CString],
    blocked: &Set,
    prepare: impl Fn() -> Result<(), Errno>,
) -> io::Result<Pid> {
    let (paths, argv, envp) = (paths(&words[0]), pointers(words), pointers(environment));
    // It closes at `exec`, so the reader gets either an error number or nothing.
    let (mut failure, report) = io::pipe()?;
    let start = || {
        let errno = prepare().err().unwrap_or_else(|| {
            signals::reset_caught();
            blocked.block_exactly();
            exec_first(&paths, &argv, &envp)
        });
        let _ = rustix::io::write(&report, &errno.raw_os_error().to_ne_bytes());
        process::exit_at_once(127)
    };
    // SAFETY: `start` only makes system calls, by the caller's promise, and ends in `exec` or exit.
    let child = unsafe { control::fork_to_exec(&start) }?;
    drop(report);
    let mut errno = [0; 4];
    if failure.read_exact(&mut errno).is_err() {
        return Ok(child);
    }
    process::reap(child);
    Err(io::Error::from_raw_os_error(i32::from_ne_bytes(errno)))
}

/// The files that `program` may mean, in order.
fn paths(program: &CString) -> Vec<CString> {
    let name = program.as_bytes();
    if name.is_empty() || name.contains(&b'/') {
        return vec![program.clone()];
    }
    let path = std::env::var_os("PATH").unwrap_or_else(|| DEFAULT_PATH.into());
    let within = |directory: &[u8]| match directory {
        b"" => Some(program.clone()),
        _ => CString::new([directory, b"/", name].concat()).ok(),
    };
    let path = path.into_vec();
    path.split(|&byte| byte == b':').flat_map(within).collect()
}

/// Becomes the first of `paths` that exists and may be run, as `execvp` does, or says why not.
fn exec_first(paths: &[CString], argv: &[*const c_char], envp: &[*const c_char]) -> Errno {
    let mut cause = Errno::NOENT;
    for path in paths {
        // SAFETY: both arrays end in a null pointer, and their strings outlive the call.
        unsafe { libc::execve(path.as_ptr(), argv.as_ptr(), envp.as_ptr()) };
        match Errno::from_io_error(&io::Error::last_os_error()).unwrap_or(Errno::IO) {
            errno if paths.len() == 1 => return errno,
            Errno::ACCESS => cause = Errno::ACCESS,
            Errno::NOENT | Errno::NOTDIR | Errno::STALE | Errno::NODEV | Errno::TIMEDOUT => {}
            errno => return errno,
        }
    }
    cause
}

fn pointers(strings: &[CString]) -> Vec<*const c_char> {
    let pointers = strings.iter().map(|string| string.as_ptr());
    pointers.chain([ptr::null()]).collect()
}

//! This process's terminal.

use std::fs::File;
use std::os::fd::AsFd;
use std::time::Duration;
use std::{io, mem, ptr};

use rustix::io::Errno;

/// Whether this process is in the foreground of `terminal`; `None` if that is not its terminal.
pub fn is_foreground(terminal: impl AsFd) -> Option<bool> {
    let foreground = rustix::termios::tcgetpgrp(terminal).ok()?;
    // SAFETY: no memory is involved. rustix cannot return the 0 of a group in an outer namespace.
    Some(foreground.as_raw_pid() == unsafe { libc::getpgid(0) })
}

/// Whether this process has a terminal, whose keys send it signals.
pub fn gets_keys() -> bool {
    File::open("/dev/tty").is_ok_and(|tty| is_foreground(tty) == Some(true))
}

pub fn columns(terminal: impl AsFd) -> Option<usize> {
    let size = rustix::termios::tcgetwinsize(terminal).ok()?;
    (size.ws_col > 0).then_some(size.ws_col.into())
}

/// Waits for keys on standard input, a signal, or the end of `timeout`, and says whether there are
/// keys. Fails if the terminal has hung up.
pub fn wait_for_keys(timeout: Duration) -> io::Result<bool> {
    if !is_readable(timeout)? {
        return Ok(false);
    }
    match rustix::io::ioctl_fionread(io::stdin())? {
        // Otherwise another process has just taken the keys.
        0 if is_readable(Duration::ZERO)? && rustix::io::ioctl_fionread(io::stdin())? == 0 => {
            Err(Errno::IO.into())
        }
        count => Ok(count > 0),
    }
}

/// By `select`, since macOS cannot `poll` every terminal.
fn is_readable(timeout: Duration) -> io::Result<bool> {
    let mut limit = libc::timeval {
        tv_sec: timeout.as_secs() as _,
        tv_usec: timeout.subsec_micros() as _,
    };
    // SAFETY: zero is the empty `fd_set`, which has space for descriptor 0, and both pointers are
    // to values that outlive the call.
    let ready = unsafe {
        let (mut input, none) = (mem::zeroed(), ptr::null_mut());
        libc::FD_SET(libc::STDIN_FILENO, &mut input);
        libc::select(1, &mut input, none, none, &mut limit)
    };
    match (ready, io::Error::last_os_error()) {
        (-1, error) if error.kind() != io::ErrorKind::Interrupted => Err(error),
        _ => Ok(ready > 0),
    }
}

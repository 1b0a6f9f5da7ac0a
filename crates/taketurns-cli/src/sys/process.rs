//! Starting processes, and this one's place at its terminal.

use std::ffi::{CString, c_char, c_int};
use std::io;
use std::mem::MaybeUninit;
use std::os::fd::AsFd;
use std::ptr;

use rustix::process::Pid;

use super::signals::Set;

/// Whether this process is in the foreground of `terminal`; `None` if that is not its terminal.
pub fn is_foreground(terminal: impl AsFd) -> Option<bool> {
    Some(rustix::termios::tcgetpgrp(terminal).ok()?.as_raw_pid() == group_of(0))
}

pub fn shares_group(other: Pid) -> bool {
    group_of(other.as_raw_pid()) == group_of(0)
}

/// Not through rustix, which cannot return the 0 that stands for a group in an outer namespace.
fn group_of(pid: libc::pid_t) -> libc::pid_t {
    // SAFETY: no memory is involved.
    unsafe { libc::getpgid(pid) }
}

pub fn leads_session() -> bool {
    // SAFETY: no memory is involved.
    unsafe { libc::getsid(0) == libc::getpid() }
}

/// Returns the child's id in the parent, and `None` in the child.
///
/// # Safety
///
/// The child must need no lock that another thread may hold, apart from those of the allocator.
pub unsafe fn fork() -> io::Result<Option<Pid>> {
    // SAFETY: the caller's promise. The C library makes its allocator safe to use after a fork.
    match unsafe { libc::fork() } {
        -1 => Err(io::Error::last_os_error()),
        pid => Ok(Pid::from_raw(pid)),
    }
}

/// Ends this process without running destructors or exit handlers.
pub fn exit_at_once(code: c_int) -> ! {
    // SAFETY: no memory is involved.
    unsafe { libc::_exit(code) }
}

/// Starts the program `words[0]`, searching `PATH`, with the signals in `blocked` blocked.
///
/// `std::process::Command` can set the mask only by way of `fork`, which is slower.
pub fn spawn(words: &[CString], environment: &[CString], blocked: &Set) -> io::Result<Pid> {
    let (program, argv, envp) = (words[0].as_ptr(), pointers(words), pointers(environment));
    let mut pid = 0;
    let mut attributes = MaybeUninit::uninit();
    let attributes = attributes.as_mut_ptr();
    // SAFETY: the attributes are initialised first, which cannot fail on Linux, and destroyed last.
    // Both arrays end in a null pointer, and their strings outlive the call, which only reads them.
    let errno = unsafe {
        libc::posix_spawnattr_init(attributes);
        libc::posix_spawnattr_setsigmask(attributes, &blocked.0);
        libc::posix_spawnattr_setflags(attributes, libc::POSIX_SPAWN_SETSIGMASK as _);
        let (argv, envp) = (argv.as_ptr(), envp.as_ptr());
        let errno = libc::posix_spawnp(&mut pid, program, ptr::null(), attributes, argv, envp);
        libc::posix_spawnattr_destroy(attributes);
        errno
    };
    let child = Pid::from_raw(pid).filter(|_| errno == 0);
    child.ok_or_else(|| io::Error::from_raw_os_error(errno))
}

fn pointers(strings: &[CString]) -> Vec<*mut c_char> {
    let pointers = strings.iter().map(|string| string.as_ptr().cast_mut());
    pointers.chain([ptr::null_mut()]).collect()
}

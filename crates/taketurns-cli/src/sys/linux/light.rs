//! Child processes that run in this process's memory, and so cost far less than a fork.
//!
//! Each has its own stack, descriptors and signal actions.

use std::ffi::{CString, c_int, c_void};
use std::mem::MaybeUninit;
use std::os::fd::{AsRawFd, BorrowedFd};
use std::os::unix::net::UnixStream;
use std::{io, ptr};

use rustix::event::{PollFd, PollFlags, poll};
use rustix::process::Pid;

const STACK_BYTES: usize = 64 * 1024;

/// Runs `body` in a child, and returns once that has called `exec` or ended.
///
/// # Safety
///
/// `body` must only make system calls, and every signal must be blocked.
pub unsafe fn fork_to_exec(body: &dyn Fn()) -> io::Result<Pid> {
    // SAFETY: the caller's promise. This thread sleeps for as long as the child uses either.
    unsafe { clone(&body, &mut new_stack(), libc::CLONE_VFORK) }
}

/// Starts a child that holds this process's descriptors, and runs this program again with `words`
/// if `ours` is closed. Its standard input is then `theirs`, the other end.
///
/// It takes a session of its own and the title `words[0]`, and then writes one byte to `theirs`.
/// Every signal must be blocked.
pub fn start_stand_in(words: Vec<CString>, ours: &UnixStream, theirs: &UnixStream) -> Option<Pid> {
    let (ours, theirs) = (ours.as_raw_fd(), theirs.as_raw_fd());
    let pointers = words.iter().map(|word| word.as_ptr());
    let argv: Vec<_> = pointers.chain([ptr::null()]).collect();
    // While the parent lives, this makes only calls through rustix that succeed, and so leaves
    // alone the `errno` that they share.
    let body = move || {
        // SAFETY: both are open in the child's own table, in which nothing else uses `ours`.
        let theirs = unsafe {
            rustix::io::close(ours);
            BorrowedFd::borrow_raw(theirs)
        };
        let _ = rustix::process::setsid();
        let _ = rustix::thread::set_name(&words[0]);
        let _ = rustix::io::write(theirs, &[0]);
        // With no event asked for, only a hang-up ends the sleep.
        while poll(&mut [PollFd::new(&theirs, PollFlags::empty())], None).is_err() {}
        let _ = rustix::stdio::dup2_stdin(theirs);
        // The parent may have died with the heap half changed, so the child needs a new one.
        // SAFETY: `argv` ends in a null pointer, and points into `words`.
        unsafe { libc::execv(c"/proc/self/exe".as_ptr(), argv.as_ptr()) };
    };
    let body: &'static dyn Fn() = Box::leak(Box::new(body));
    // SAFETY: `body` only makes system calls. It and the stack are never freed.
    unsafe { clone(Box::leak(Box::new(body)), Box::leak(new_stack()), 0) }.ok()
}

/// Of 16-byte words, for their alignment.
fn new_stack() -> Box<[MaybeUninit<u128>]> {
    Box::new_uninit_slice(STACK_BYTES / size_of::<u128>())
}

/// # Safety
///
/// `body` must only make system calls, every signal must be blocked, and both references must stay
/// valid until the child has called `exec` or ended.
unsafe fn clone(
    body: &&dyn Fn(),
    stack: &mut [MaybeUninit<u128>],
    flags: c_int,
) -> io::Result<Pid> {
    extern "C" fn enter(body: *mut c_void) -> c_int {
        // SAFETY: this is the reference that was given below.
        unsafe { (*body.cast::<&dyn Fn()>())() };
        127
    }
    let (top, body) = (stack.as_mut_ptr_range().end, ptr::from_ref(body));
    let flags = flags | libc::CLONE_VM | libc::SIGCHLD;
    // SAFETY: the caller's promise.
    let child = unsafe { libc::clone(enter, top.cast(), flags, body.cast_mut().cast()) };
    Pid::from_raw(child.max(0)).ok_or_else(io::Error::last_os_error)
}

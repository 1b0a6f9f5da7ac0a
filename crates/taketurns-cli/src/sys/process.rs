//! This process, its parent and its children.

use std::ffi::{CStr, c_int};
use std::sync::RwLock;
use std::{io, thread};

use rustix::process::{self, Pid, WaitId, WaitIdOptions, WaitOptions};
pub use rustix::process::{WaitStatus, getpid, getppid};

pub use super::control::start_stand_in;
use super::{control, system};

/// Whether [`adopt_orphans`] does anything.
pub const ADOPTS_ORPHANS: bool = control::ADOPTS_ORPHANS;

/// Makes this process the parent of any descendant that loses its own.
pub fn adopt_orphans() {
    control::adopt_orphans();
}

/// Whether this process is to get `SIGTERM` if its parent ends from now on.
pub fn end_with_parent(wanted: bool) {
    control::end_with_parent(wanted);
}

/// Fails if `ulimit -u` would not let this account have `count` more processes.
pub fn check_room_for(count: u64) -> io::Result<()> {
    if !control::may_lack_processes(count) {
        return Ok(());
    }
    // Only trying can tell. The threads stay until the lock is given up, so all count at once.
    let lock = RwLock::new(());
    thread::scope(|scope| {
        let _held = lock.write();
        let start = |_| thread::Builder::new().spawn_scoped(scope, || drop(lock.read()));
        (0..count).try_for_each(|index| start(index).map(drop))
    })
}

/// Leaves the caller's session and process group, under a title of up to 15 bytes.
pub fn detach_as(title: &CStr) {
    let _ = process::setsid();
    system::set_title(title);
}

/// News of a child that has ended, stopped or been resumed. One that has ended is reaped.
pub fn news_of_a_child() -> Option<(Pid, WaitStatus)> {
    process::wait(WaitOptions::NOHANG | WaitOptions::UNTRACED | WaitOptions::CONTINUED).ok()?
}

/// Waits for `child` to end.
pub fn reap(child: Pid) {
    let _ = process::waitpid(Some(child), WaitOptions::empty());
}

/// Whether `child`, which had stopped, has neither ended nor been resumed.
pub fn is_still_stopped(child: Pid) -> bool {
    let news = WaitIdOptions::CONTINUED | WaitIdOptions::EXITED;
    let options = news | WaitIdOptions::NOHANG | WaitIdOptions::NOWAIT;
    // macOS may report a stop, although it was not asked to.
    process::waitid(WaitId::Pid(child), options)
        .is_ok_and(|news| news.is_none_or(|news| news.stopped()))
}

pub fn has_children() -> bool {
    has_child(WaitId::All)
}

/// Whether a child is in this process's group. False before Linux 5.4.
pub fn has_children_in_group() -> bool {
    has_child(WaitId::Pgid(None))
}

fn has_child(which: WaitId<'_>) -> bool {
    let options = WaitIdOptions::EXITED | WaitIdOptions::NOHANG | WaitIdOptions::NOWAIT;
    process::waitid(which, options).is_ok()
}

pub fn shares_group(other: Pid) -> bool {
    group_of(other.as_raw_pid()) == group_of(0)
}

/// Not through rustix, which cannot return the 0 that stands for a group in an outer namespace.
fn group_of(pid: libc::pid_t) -> libc::pid_t {
    // SAFETY: no memory is involved.
    unsafe { libc::getpgid(pid) }
}

/// Whether `other` is in this process's session, or in one that `leader` has made.
pub fn shares_session(other: Pid, leader: Pid) -> bool {
    // SAFETY: no memory is involved.
    let (theirs, ours) = unsafe { (libc::getsid(other.as_raw_pid()), libc::getsid(0)) };
    theirs == ours || theirs == leader.as_raw_pid()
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

//! Hearing of another process's end, through a kqueue.

use std::io;
use std::mem::MaybeUninit;
use std::os::fd::{AsRawFd, BorrowedFd, FromRawFd, IntoRawFd, OwnedFd, RawFd};
use std::sync::{Mutex, MutexGuard, PoisonError};
use std::time::Duration;

use rustix::event::kqueue::{
    Event, EventFilter, EventFlags, ProcessEvents, UserDefinedFlags, UserFlags, kevent, kqueue,
};
use rustix::io::Errno;
use rustix::process::Pid;

use crate::sys::Nanos;

/// A set of processes whose ends can be waited for. `fork` does not copy a kqueue.
#[derive(Debug)]
pub(crate) struct Exits {
    queue: RawFd,
    /// A kqueue has one entry for a process, however many watch it.
    watches: Mutex<Watches>,
}

#[derive(Debug, Default)]
struct Watches {
    running: Vec<Watched>,
    /// Those that `wait` has yet to report.
    ended: Vec<Watched>,
}

/// One process in an [`Exits`].
#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) struct Watched {
    pid: Pid,
    tag: u64,
}

pub(crate) fn open_set() -> rustix::io::Result<OwnedFd> {
    kqueue()
}

impl Exits {
    /// `set` is from [`open_set`].
    pub(crate) fn new(set: OwnedFd) -> io::Result<Self> {
        change(set.as_raw_fd(), mark(), EventFlags::ADD)?;
        Ok(Self {
            queue: set.into_raw_fd(),
            watches: Mutex::default(),
        })
    }

    /// It needs no descriptor, so `_run` is not called.
    pub(crate) fn add(
        &self,
        pid: Pid,
        tag: u64,
        _run: impl FnOnce(&dyn Fn() -> rustix::io::Result<OwnedFd>) -> io::Result<OwnedFd>,
    ) -> io::Result<Watched> {
        // Locked first, so that `wait` cannot take the event and find nobody to tell.
        let mut watches = self.watches();
        let once = EventFlags::ADD | EventFlags::ONESHOT;
        change(self.queue()?, exit_of(pid), once)?;
        watches.running.push(Watched { pid, tag });
        Ok(Watched { pid, tag })
    }

    pub(crate) fn remove(&self, process: Watched) {
        let mut watches = self.watches();
        watches.ended.retain(|other| *other != process);
        watches.running.retain(|other| *other != process);
        if watches.running.iter().all(|other| other.pid != process.pid) {
            let _ = (self.queue())
                .and_then(|queue| change(queue, exit_of(process.pid), EventFlags::DELETE));
        }
    }

    pub(crate) fn wait(&self, timeout: Nanos) -> io::Result<Option<u64>> {
        if self.watches().ended.is_empty() {
            let (mut events, timeout) = ([MaybeUninit::uninit()], Duration::from_nanos(timeout));
            // SAFETY: the descriptor is open and ours, and no event in it names another.
            let events = match unsafe {
                let queue = BorrowedFd::borrow_raw(self.queue()?);
                kevent(queue, &[], &mut events, Some(timeout))
            } {
                Err(Errno::INTR) => return Ok(None),
                result => result?.0,
            };
            if let Some(EventFilter::Proc { pid, .. }) = events.first().map(Event::filter) {
                let Watches { running, ended } = &mut *self.watches();
                ended.extend(running.iter().filter(|watch| watch.pid == pid).cloned());
                running.retain(|watch| watch.pid != pid);
            }
        }
        Ok(self.watches().ended.pop().map(|watch| watch.tag))
    }

    fn watches(&self) -> MutexGuard<'_, Watches> {
        self.watches.lock().unwrap_or_else(PoisonError::into_inner)
    }

    /// Fails if the program has closed the descriptor, even if it has reused the number.
    fn queue(&self) -> io::Result<RawFd> {
        change(self.queue, mark(), EventFlags::ENABLE).map(|()| self.queue)
    }
}

impl Drop for Exits {
    fn drop(&mut self) {
        if let Ok(queue) = self.queue() {
            // SAFETY: the descriptor is open and ours, and is not used again.
            drop(unsafe { OwnedFd::from_raw_fd(queue) });
        }
    }
}

/// An event that never fires, by which our kqueues are told from whatever takes their numbers.
fn mark() -> EventFilter {
    EventFilter::User {
        ident: isize::from_be_bytes(*b"taketurn"),
        flags: UserFlags::empty(),
        user_flags: UserDefinedFlags::new(0),
    }
}

fn exit_of(pid: Pid) -> EventFilter {
    let flags = ProcessEvents::EXIT;
    EventFilter::Proc { pid, flags }
}

fn change(queue: RawFd, filter: EventFilter, flags: EventFlags) -> io::Result<()> {
    let changes = [Event::new(filter, flags, std::ptr::null_mut())];
    // With no room for events, the call does not wait and a failed change is its error.
    let no_events: &mut [Event] = &mut [];
    // SAFETY: the change names no descriptor. If the number is no longer ours, the only change asked
    // is to `mark`, which fails there.
    unsafe { kevent(BorrowedFd::borrow_raw(queue), &changes, no_events, None) }?;
    Ok(())
}

//! Wakers that any event loop can wait for, through one descriptor.
//!
//! A waker is called by a helper thread or by whoever releases, perhaps as a language's runtime shuts
//! down. So it runs no code of the face: it writes down its key, and makes the descriptor readable.

use std::os::fd::{AsFd, BorrowedFd};
use std::sync::{Arc, Mutex};
use std::task::{Wake, Waker};
use std::time::Duration;

use rustix::event::{PollFd, PollFlags, Timespec, poll};
use rustix::io::Errno;
use taketurns::steps::Wakeup;
use taketurns::{Error, ErrorKind, Result};

use crate::blocking::lock;

/// A signal that comes just before a sleep is handled after this long at most.
const LONGEST_SLEEP: Duration = Duration::from_secs(1);

/// Collects the keys of the wakers that were woken. Its descriptor is readable while it has any.
#[derive(Clone)]
pub struct Wakeups(Arc<Woken>);

struct Woken {
    wakeup: Wakeup,
    keys: Mutex<Vec<u64>>,
    /// A forked child shares `wakeup`, and must neither read nor write it.
    pid: u32,
}

fn failure(action: &str, error: std::io::Error) -> Error {
    let text = format!("cannot {action}: {error}; close some files, or raise `ulimit -n`");
    taketurns::remote::error(ErrorKind::Io, text)
}

impl Wakeups {
    /// Opens the descriptor.
    pub fn new() -> Result<Self> {
        Ok(Self(Arc::new(Woken {
            wakeup: Wakeup::new()
                .map_err(|error| failure("open a descriptor to wait on", error))?,
            keys: Mutex::default(),
            pid: std::process::id(),
        })))
    }

    /// Whether this was made by the process that forked this one, and so reports nothing.
    pub fn is_inherited(&self) -> bool {
        self.0.pid != std::process::id()
    }

    /// A waker that reports `key`.
    pub fn waker(&self, key: u64) -> Waker {
        Arc::new(Keyed(self.clone(), key)).into()
    }

    /// The keys woken since the last call.
    pub fn take(&self) -> Vec<u64> {
        if self.is_inherited() {
            return Vec::new();
        }
        // First, so that a key added after the list is taken makes it readable again.
        self.0.wakeup.clear();
        std::mem::take(&mut lock(&self.0.keys))
    }

    /// Sleeps until there is a key, a signal handler runs, or `timeout` or a second has passed.
    pub fn sleep(&self, timeout: Duration) -> Result<()> {
        let timeout = Timespec::try_from(timeout.min(LONGEST_SLEEP)).ok();
        match poll(&mut [PollFd::new(self, PollFlags::IN)], timeout.as_ref()) {
            Ok(_) | Err(Errno::INTR) => Ok(()),
            Err(error) => Err(failure("wait on a descriptor", error.into())),
        }
    }
}

impl AsFd for Wakeups {
    fn as_fd(&self) -> BorrowedFd<'_> {
        self.0.wakeup.as_fd()
    }
}

struct Keyed(Wakeups, u64);

impl Wake for Keyed {
    fn wake(self: Arc<Self>) {
        let Self(wakeups, key) = &*self;
        if wakeups.is_inherited() {
            return;
        }
        let mut keys = lock(&wakeups.0.keys);
        keys.push(*key);
        if keys.len() == 1 {
            wakeups.0.wakeup.wake();
        }
    }
}

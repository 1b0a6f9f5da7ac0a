//! A descriptor that any thread can make readable, to end another's `poll`.

use std::io;
use std::os::fd::{AsFd, BorrowedFd};

use super::extras::pipes::Channel;

/// A descriptor that is readable from a [`wake`](Self::wake) until the next [`clear`](Self::clear).
/// Neither blocks. A forked child shares it with its parent.
#[derive(Debug)]
pub struct Wakeup(Channel);

impl Wakeup {
    /// Opens it.
    ///
    /// # Errors
    ///
    /// If there is no descriptor left.
    pub fn new() -> io::Result<Self> {
        Channel::new().map(Self)
    }

    /// Makes it readable.
    pub fn wake(&self) {
        // It can fail only for being readable already.
        let _ = rustix::io::write(self.0.writer(), &1_u64.to_ne_bytes());
    }

    /// Takes back the wakes so far, or at least 64 of them.
    pub fn clear(&self) {
        let _ = rustix::io::read(self, &mut [0; 512]);
    }
}

impl AsFd for Wakeup {
    fn as_fd(&self) -> BorrowedFd<'_> {
        self.0.reader()
    }
}

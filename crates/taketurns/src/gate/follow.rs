//! Handles that follow their name to whichever gate has it.
//!
//! A handle that finds its file gone opens the name again and keeps the new gate as its successor.
//! So the gates form a chain, the last of which takes all new requests. Earlier ones stay mapped,
//! because turns and tickets may refer to them.

use super::handle::{Follower, Gate};
use super::status::Status;
use crate::error::{ErrorKind, Result};
use crate::file::Listing;
use crate::sys::{self, Nanos};
use crate::tuning::{FOLLOW_CHECK_NS, OLD_HOLDERS_POLL_NS, OLD_HOLDERS_WAIT_NS};

impl Gate {
    /// The last gate of the chain, as far as is known without asking the kernel.
    #[inline]
    pub(super) fn latest(&self) -> &Self {
        let mut gate = self;
        while let Some(next) = gate
            .follower()
            .and_then(|follower| follower.successor.get())
        {
            gate = next;
        }
        gate
    }

    /// The gate that new requests go to: this one, unless it follows its name.
    #[inline]
    pub(crate) fn current(&self) -> Result<&Self> {
        self.current_within(OLD_HOLDERS_WAIT_NS)
    }

    /// As [`Self::current`], without waiting for the holders of a deleted gate.
    #[inline]
    pub(super) fn current_at_once(&self) -> Result<&Self> {
        self.current_within(0)
    }

    #[inline]
    fn current_within(&self, wait: Nanos) -> Result<&Self> {
        loop {
            let gate = self.latest();
            let Some(follower) = gate.follower() else {
                return Ok(gate);
            };
            match gate.engine.host.check_listed(FOLLOW_CHECK_NS) {
                Ok(()) => return Ok(gate),
                Err(_) if follower.successor.get().is_some() => {}
                Err(error) if gate.engine.host.file.listing() == Listing::Same => {
                    return Err(error);
                }
                Err(_) => gate.find_successor(follower, wait)?,
            }
        }
    }

    /// As [`Self::current`], for calls that may neither fail nor block.
    pub(crate) fn current_or_latest(&self) -> &Self {
        self.current_at_once().unwrap_or_else(|_| self.latest())
    }

    /// Opens the gate that has the name now, once this one has no holder to be overlapped.
    #[cold]
    fn find_successor(&self, follower: &Follower, wait: Nanos) -> Result<()> {
        let (engine, deadline) = (&self.engine, sys::now() + wait);
        while engine.host.check_contents().is_ok() && !Status::of(engine).holders.is_empty() {
            if follower.successor.get().is_some() {
                return Ok(());
            }
            if sys::now() >= deadline {
                let text = format!(
                    "its file {:?} was deleted or replaced, and somebody still holds a turn at the \
                     old one; try again when that has ended, and delete gates only with `remove`",
                    engine.host.name().path()
                );
                return Err(engine.error(ErrorKind::Removed, text));
            }
            sys::pause(OLD_HOLDERS_POLL_NS);
        }
        // If another thread was first, its gate stands and this one is closed.
        let _ = follower.successor.set(follower.options.open_after(self)?);
        engine.host.file.kept.close();
        Ok(())
    }

    /// Runs `attempt` at the gate that has the name, and again if that changes meanwhile.
    pub(super) fn at_current<'a, T>(
        &'a self,
        mut attempt: impl FnMut(&'a Self) -> Result<T>,
    ) -> Result<T> {
        loop {
            match attempt(self.current()?) {
                Err(error) if error.kind() == ErrorKind::Removed && self.follows_name() => {}
                done => return done,
            }
        }
    }
}

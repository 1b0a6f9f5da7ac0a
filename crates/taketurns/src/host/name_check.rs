//! Noticing that the gate's name no longer leads to this file, or that the file has been emptied.
//!
//! An uncontended turn may make no system call, so the checks are made by whoever has to wait.

use std::sync::atomic::Ordering::Relaxed;

use super::Host;
use crate::error::{Error, ErrorKind, Result};
use crate::file::Listing;
use crate::sys::{self, Nanos};
use crate::tuning::{FIRST_INTERVAL_NS, NAME_CHECK_BEFORE_WAIT_NS, NAME_CHECK_WHILE_WAITING_NS};

/// What a waiter knew of the gate's name when it joined the line.
#[derive(Clone, Copy, Debug)]
pub(crate) struct NameCheck {
    /// A program may delete the file on purpose, and go on using it among its children. That is
    /// harmless until another file takes the name.
    was_listed: bool,
    /// When its wait counts as long, and checks begin.
    from: Nanos,
}

impl NameCheck {
    /// Makes no check before `from`, so that a waiter in a line that moves pays nothing.
    pub(crate) fn postpone(&mut self, from: Nanos) {
        self.from = from;
    }
}

/// For a sleep outside any line, which checks at each of its timers and at no other time.
#[derive(Default)]
pub(crate) struct NameWatch(Option<NameCheck>);

impl NameWatch {
    /// Fails if the file is emptied, another has its name, or it was deleted since the first call.
    pub(crate) fn check(&mut self, host: &Host) -> Result<()> {
        match self.0 {
            Some(known) => host.check_while_waiting(known)?,
            None => self.0 = Some(host.check_before_wait(|| true)?),
        }
        Ok(())
    }
}

impl Host {
    /// Fails if the file is emptied or another has its name. A recent answer is taken on trust, and
    /// so is a gate that is not busy.
    pub(crate) fn check_before_wait(&self, is_busy: impl FnOnce() -> bool) -> Result<NameCheck> {
        let now = sys::now();
        let was_listed = self.was_listed_within(NAME_CHECK_BEFORE_WAIT_NS, now)
            || !is_busy()
            || self.check_name(false)?;
        let from = now + FIRST_INTERVAL_NS;
        Ok(NameCheck { was_listed, from })
    }

    /// Fails also if the file has been deleted during the wait. It must come before any touch of
    /// the gate's memory that follows a sleep.
    pub(crate) fn check_while_waiting(&self, check: NameCheck) -> Result<()> {
        let now = sys::now();
        if now >= check.from && !self.was_listed_within(NAME_CHECK_WHILE_WAITING_NS, now) {
            self.check_name(check.was_listed)?;
        } else if self.memory.is_overwritten() {
            // This is checked even after a short wait: if a copy of an idle gate was written over
            // the file, it would let this waiter in.
            self.check_contents()?;
        }
        Ok(())
    }

    /// Says whether the file has its name. A missing file is an error only if `must_exist`.
    #[cold]
    fn check_name(&self, must_exist: bool) -> Result<bool> {
        self.listed_at.store(0, Relaxed);
        self.check_contents()?;
        let now = sys::now();
        let what = match self.file.listing() {
            Listing::Other => "replaced",
            Listing::Missing if must_exist => "deleted",
            listing => {
                // Without its descriptor a waiter could never learn of a holder's death.
                self.file.descriptor()?;
                if listing == Listing::Same {
                    self.listed_at.store(now, Relaxed);
                }
                return Ok(listing == Listing::Same);
            }
        };
        let text = format!(
            "its file {:?} was {what} while in use, so a turn here would not keep newcomers out; \
             open it again, and delete gates only with `remove`",
            self.name().path()
        );
        Err(Error::new(ErrorKind::Removed, self.name(), text))
    }

    /// Fails unless the name leads to this file and it is whole. An answer younger than `age` will do.
    #[inline]
    pub(crate) fn check_listed(&self, age: Nanos) -> Result<()> {
        if self.was_listed_within(age, sys::now()) {
            Ok(())
        } else {
            self.check_name(true).map(drop)
        }
    }

    /// As [`Self::check_contents`], unless the whole check was made in the last `age`.
    #[inline]
    pub(crate) fn check_contents_within(&self, age: Nanos) -> Result<()> {
        if self.was_listed_within(age, sys::now()) {
            Ok(())
        } else {
            self.check_contents()
        }
    }

    /// Fails if the file has been emptied or overwritten, and then makes its memory safe to touch.
    pub(crate) fn check_contents(&self) -> Result<()> {
        if self.memory.is_lost() {
            Err(self.file.emptied(ErrorKind::Removed))
        } else {
            Ok(())
        }
    }

    /// Fails if an earlier check found the file lost. It makes no system call. Asked after a touch
    /// of an object, it tells whether that reached the file or the zeros that have replaced it.
    #[inline]
    pub(crate) fn check_attached(&self) -> Result<()> {
        if self.memory.is_detached() {
            self.check_contents()?;
        }
        Ok(())
    }

    #[inline]
    fn was_listed_within(&self, age: Nanos, now: Nanos) -> bool {
        // Relaxed: a stale value only brings on a check.
        let listed_at = self.listed_at.load(Relaxed);
        listed_at != 0 && now.saturating_sub(listed_at) < age
    }
}

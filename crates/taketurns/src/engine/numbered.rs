//! Acquiring and releasing by number, for languages in which nothing stops a second release.
//!
//! The room gives out and checks the numbers. The fast calls come in two halves, so that the first
//! needs no stack frame.

use super::handle::Engine;
use super::handover;
use super::room::{Grant, Unfinished};
use crate::format::request::Request;

/// How far a release has come.
#[derive(Clone, Copy, PartialEq, Eq)]
#[must_use]
#[repr(u8)]
pub enum Ending {
    /// The turn has ended.
    Done,
    /// The turn has ended, and the front has yet to be woken.
    Awaited,
    /// Nothing has happened yet.
    Undecided,
}

impl Engine {
    /// The number of a turn of this process. It replaces the grant.
    pub(crate) fn number(&self, grant: Grant) -> u64 {
        self.room.number(grant)
    }

    /// The start of [`Self::try_fast_path`], with no call and no panic.
    #[inline(always)]
    pub(crate) fn begin_fast_path(&self, request: Request) -> Result<u64, Unfinished> {
        let me = self.fast_path_identity(request);
        self.room
            .claim_numbered(me.ok_or(Unfinished::NO_CLAIM)?, request)
    }

    /// The rest of it, for the same request.
    pub(crate) fn finish_fast_path(&self, request: Request, begun: Unfinished) -> Option<u64> {
        let me = if begun.has_claim() {
            self.me()
        } else {
            self.fast_path_identity(request)?
        };
        Some(self.number(self.resume_fast_path(begun, me, request)?))
    }

    /// The usual case of a release, with no call and no panic.
    #[inline(always)]
    pub(crate) fn begin_release(&self, number: u64) -> Ending {
        if !self.room.release_tagged(number, self.me()) {
            Ending::Undecided
        } else if self.line.has_waiters() {
            Ending::Awaited
        } else {
            Ending::Done
        }
    }

    /// Whether a release that has ended its turn may skip [`Self::finish_release`]: all waiters
    /// are patient, and the front has been notified.
    #[inline]
    pub(crate) fn is_front_notified(&self) -> bool {
        let line = &self.line;
        line.may_overtake()
            && line
                .front()
                .is_none_or(|front| line.parker(front.place).is_notified())
    }

    /// The rest of a release. Says whether `number` was held.
    pub(crate) fn finish_release(&self, number: u64, begun: Ending) -> bool {
        let ended = begun != Ending::Undecided || self.room.release_number(number, self.me());
        if ended {
            handover::after_release(self);
        }
        ended
    }

    /// Whether the turn `number` is recovered, if it is held.
    ///
    /// Only an exclusive holder, or reclaiming from a dead one, changes that flag. So nobody else
    /// changes it during a turn.
    pub(crate) fn number_recovered(&self, number: u64) -> Option<bool> {
        let held = self.room.holds_number(number, self.me());
        held.then(|| self.is_recovered())
    }

    /// Ends the gate's recovered state if `number` is an exclusive turn, and says whether it is.
    pub(crate) fn repair_number(&self, number: u64) -> bool {
        self.room.repair_number(number, self.me())
    }

    /// Abandons the turn `number`, if it is held.
    pub(crate) fn abandon_number(&self, number: u64) {
        if self.room.abandon_number(number, self.me()) {
            handover::wake_front(self);
        }
    }

    /// Abandons every turn that this process holds through this engine.
    pub(crate) fn abandon_all(&self) {
        if self.room.abandon_all(self.me()) {
            handover::wake_front(self);
        }
    }
}

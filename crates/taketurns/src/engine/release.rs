//! Ending or changing a turn, and changing the width: a write to the room, then a wake-up (I6).

use super::handle::Engine;
use super::room::Grant;
use super::{entry, handover};
use crate::error::{ErrorKind, Result};
use crate::format::request::Mode;
use crate::format::width::{MAX_WIDTH, Width};

impl Engine {
    /// Ends a turn. In a forked child it does nothing.
    #[inline(always)]
    pub(crate) fn release(&self, grant: Grant) {
        if self.room.release(grant, self.me()) {
            handover::after_release(self);
        }
    }

    /// The usual case of [`Self::release`], for a guard that has a slow path of its own. If it
    /// returns false it has done nothing.
    #[inline(always)]
    pub(crate) fn release_plain(&self, grant: Grant) -> bool {
        let released = self.room.release_plain(grant, self.me());
        if released {
            handover::after_release(self);
        }
        released
    }

    /// Ends an exclusive turn of this process in order to wait on a condition variable. Returns
    /// what [`Self::active_turns`] will say until somebody else's turn counts.
    pub(crate) fn release_to_wait(&self, grant: Grant) -> u64 {
        self.room.count_condvar_wait();
        let active = self.active_turns();
        self.release(grant);
        active
    }

    /// Turns an exclusive turn into a shared one, with no moment at which neither is held.
    ///
    /// After an error the turn is still exclusive. In a forked child it does nothing.
    pub(crate) fn downgrade(&self, grant: &mut Grant) -> Result<()> {
        debug_assert!(grant.is_exclusive());
        if !self.is_mine(grant) {
            return Ok(());
        }
        let seat = entry::claim_seat(self, self.me(), Mode::Shared)?;
        let seat = seat.ok_or_else(|| self.too_many("holders"))?;
        self.room.downgrade(grant, seat);
        handover::after_release(self);
        Ok(())
    }

    /// Ends the gate's recovered state. The grant must be exclusive, and this process's own.
    pub(crate) fn mark_repaired(&self, grant: &mut Grant) {
        debug_assert!(grant.is_exclusive() && self.is_mine(grant));
        self.room.mark_repaired(grant);
    }

    /// Records a width from 1 to [`MAX_WIDTH`]. One that differs from the last resizes the gate,
    /// unless it is paused.
    pub(crate) fn state_width(&self, stated: u32) {
        self.change_width(|old| {
            let current = if old.current == 0 { 0 } else { stated };
            (old.stated != stated).then_some(Width { stated, current })
        });
    }

    /// Sets the width to what `to` makes of it, and returns that.
    pub(crate) fn resize(&self, to: impl Fn(u32) -> i64) -> Result<u32> {
        let mut asked = 0;
        let changed = self.change_width(|old| {
            asked = to(old.current);
            let current = u32::try_from(asked).ok().filter(|&new| new <= MAX_WIDTH)?;
            Some(Width { current, ..old })
        });
        if !changed {
            let text = format!("the width would be {asked}; keep it from 0 to {MAX_WIDTH}");
            return Err(self.error(ErrorKind::InvalidInput, text));
        }
        Ok(asked as u32)
    }

    fn change_width(&self, change: impl FnMut(Width) -> Option<Width>) -> bool {
        let changed = self.room.change_width(change);
        if changed {
            handover::wake_front(self);
        }
        changed
    }
}

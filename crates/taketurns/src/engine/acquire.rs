//! The ways to acquire: straight to the room, by a try, or through the line.
//!
//! None goes to the room while a waiter without patience is in the line.

use std::time::Duration;

use super::handle::Engine;
use super::overflow::Overflow;
use super::recovery::{self, Front};
use super::room::{Grant, Observed, Obstacle, Unfinished};
use super::sleep::block;
use super::waiter::{Interrupt, Waiter};
use super::{entry, spin};
use crate::error::{Error, ErrorKind, Result};
use crate::format::identity::Identity;
use crate::format::request::{Mode, Request};
use crate::format::width::MAX_WIDTH;
use crate::sys::{self, NEVER, Nanos};
use crate::tuning::TENTATIVE_WAIT_NS;

impl Engine {
    /// The whole of an uncontended acquisition. `None` means only that it takes more than this.
    #[inline(always)]
    pub(crate) fn try_fast_path(&self, request: Request) -> Option<Grant> {
        let me = self.fast_path_identity(request)?;
        match self.room.claim_uncontended(me, request) {
            Ok(grant) => Some(grant),
            Err(begun) => self.resume_fast_path(begun, me, request),
        }
    }

    #[inline(never)]
    pub(super) fn resume_fast_path(
        &self,
        begun: Unfinished,
        me: Identity,
        request: Request,
    ) -> Option<Grant> {
        let claim = self.room.resume_claim(begun, me, request.mode())?;
        entry::confirm(self, claim, request).ok()
    }

    /// Who is asking, if the request may go straight to the room.
    #[inline(always)]
    pub(super) fn fast_path_identity(&self, request: Request) -> Option<Identity> {
        let plain = match request.mode() {
            Mode::Permits(count) => (1..=MAX_WIDTH).contains(&count) && !request.slots,
            Mode::Exclusive | Mode::Shared => true,
        };
        let me = self.me();
        (plain && me != Identity::NOBODY && self.line.may_overtake()).then_some(me)
    }

    /// Waits for as long as it takes.
    #[inline(always)]
    pub(crate) fn acquire(&self, request: Request) -> Result<Grant> {
        match self.try_fast_path(request) {
            Some(grant) => Ok(grant),
            None => self.acquire_contended(request, None),
        }
    }

    #[inline(always)]
    pub(crate) fn acquire_timeout(&self, request: Request, timeout: Duration) -> Result<Grant> {
        match self.try_fast_path(request) {
            Some(grant) => Ok(grant),
            None => self.acquire_contended(request, Some(timeout)),
        }
    }

    #[inline(always)]
    pub(crate) fn try_acquire(&self, request: Request) -> Result<Grant> {
        match self.try_fast_path(request) {
            Some(grant) => Ok(grant),
            None => self.try_contended(request)?.ok_or_else(|| self.busy()),
        }
    }

    #[cold]
    fn acquire_contended(&self, request: Request, timeout: Option<Duration>) -> Result<Grant> {
        if timeout == Some(Duration::ZERO) {
            return self
                .try_contended(request)?
                .ok_or_else(|| self.timed_out(Duration::ZERO));
        }
        let deadline = timeout.map_or(NEVER, sys::after);
        let me = entry::validate(self, request)?;
        if self.line.may_overtake() {
            if let Ok(grant) = entry::enter(self, me, request)? {
                return Ok(grant);
            }
        }
        let mut waiter = match Waiter::join(self, request) {
            Err(error) if self.is_overflow(&error) => {
                let waited = self.acquire_from_outside(request, deadline)?;
                return waited.ok_or_else(|| self.timed_out(timeout.unwrap_or_default()));
            }
            joined => joined?,
        };
        let waited = self.wait_in_line(&mut waiter, deadline)?;
        waited.ok_or_else(|| self.timed_out(timeout.unwrap_or_default()))
    }

    /// Waits for a place in a full line, and then in the line. `None` at the deadline.
    #[cold]
    fn acquire_from_outside(&self, request: Request, deadline: Nanos) -> Result<Option<Grant>> {
        let mut overflow = Overflow::new(self)?;
        loop {
            // The line may be full of waiters that have been passed.
            if let Some(grant) = self.try_contended(request)? {
                return Ok(Some(grant));
            }
            if block(deadline, |sleep| overflow.step(self, sleep))?.is_none() {
                return self.try_contended(request);
            }
            match Waiter::join(self, request) {
                Err(error) if self.is_overflow(&error) => {}
                joined => return self.wait_in_line(&mut joined?, deadline),
            }
        }
    }

    /// Waits for the turn of `waiter`, and leaves the line. `None` at the deadline.
    fn wait_in_line(&self, waiter: &mut Waiter, deadline: Nanos) -> Result<Option<Grant>> {
        let waited = match waiter.wait(self, deadline, Interrupt::Never) {
            Ok(None) => waiter.reclaim_and_retry(self),
            waited => waited,
        };
        waiter.cancel(self);
        waited
    }

    /// `None` only for a live waiter, live holders, or a claim that stays tentative.
    #[cold]
    fn try_contended(&self, request: Request) -> Result<Option<Grant>> {
        let grant = self.try_past_the_dead(request)?;
        self.host.check_before_wait(|| grant.is_none())?;
        Ok(grant)
    }

    fn try_past_the_dead(&self, request: Request) -> Result<Option<Grant>> {
        let me = entry::validate(self, request)?;
        let mut jitter = spin::Jitter::new(me);
        loop {
            let width = self.width();
            if let Some(front) = self.line.front().filter(|_| !self.line.may_overtake()) {
                match recovery::check_front(self, front, true) {
                    Front::Removed => continue,
                    Front::Stalled | Front::Blocked => return Ok(None),
                }
            }
            match entry::enter(self, me, request)? {
                Ok(grant) if self.line.widened_for_another(width, u64::MAX) => {
                    self.release(grant);
                    continue;
                }
                Ok(grant) => return Ok(Some(grant)),
                Err(Obstacle::NoSeat) => return Ok(None),
                Err(_) => {}
            }
            match recovery::check_holders(self, request.mode(), drop) {
                // Twice, since one scan can count a holder both before and after it changed seats.
                Err(Obstacle::Held)
                    if matches!(self.room.check(request.mode()), Err(Obstacle::Held)) =>
                {
                    return Ok(None);
                }
                Err(Obstacle::Tentative(claim)) if !self.wait_for_claim(claim) => {
                    return Ok(None);
                }
                _ => jitter.spin(),
            }
        }
    }

    /// Whether another's tentative claim is confirmed, withdrawn or reclaimed in time.
    fn wait_for_claim(&self, claim: Observed) -> bool {
        let has_changed = self.room.watch_claim(claim);
        let deadline = sys::now() + TENTATIVE_WAIT_NS;
        let mut backoff = spin::Backoff::default();
        loop {
            let late = sys::now() >= deadline;
            if has_changed() {
                return true;
            }
            if late {
                return recovery::reclaim_claim(self, claim);
            }
            backoff.snooze();
        }
    }

    #[cold]
    fn busy(&self) -> Error {
        let text = "it is busy: others hold it or wait for it; wait, or try again later";
        self.error(ErrorKind::Busy, text)
    }

    #[cold]
    pub(crate) fn timed_out(&self, timeout: Duration) -> Error {
        let holders = || {
            Vec::from_iter(
                self.holders()
                    .iter()
                    .map(|holder| (holder.identity, holder.mode)),
            )
        };
        let obstacle = match self.host.name_holders(holders) {
            Some(names) => format!("it is held by {names}; wait longer, or end a holder"),
            None if self.width() == 0 => "it is paused; resize it".into(),
            None => "nobody holds it now; wait longer, or see its status for who waits".into(),
        };
        let text = format!("timed out: no turn within {timeout:?}, and {obstacle}");
        self.error(ErrorKind::TimedOut, text)
    }
}

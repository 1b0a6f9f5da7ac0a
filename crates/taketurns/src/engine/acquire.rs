//! The ways in: straight to the room, by a try, or through the line.

use std::time::Duration;

use super::room::{Grant, Obstacle, Spot};
use super::waiter::{Interrupt, Waiter};
use super::{Engine, MAX_WIDTH, linger, recovery::Inquiry};
use crate::error::{Error, ErrorKind, Result};
use crate::format::identity::Identity;
use crate::format::request::{Mode, Request};
use crate::sys::{self, MILLISECOND, NEVER};

use taketurns_core::seam::Ordering::SeqCst;

/// How long a try waits for somebody else's half-made claim to be confirmed or withdrawn.
const SETTLING: sys::Nanos = MILLISECOND;

impl Engine {
    /// The whole of an uncontended acquisition. `None` means only that it takes more than this.
    #[inline(always)]
    pub(crate) fn try_fast_path(&self, request: Request) -> Option<Grant> {
        self.dash(self.may_dash(request)?, request)
    }

    /// Who is asking, if the request may go straight to the room.
    #[inline(always)]
    pub(super) fn may_dash(&self, request: Request) -> Option<Identity> {
        let plain = match request.mode() {
            Mode::Permits(count) => (1..=MAX_WIDTH).contains(&count) && !request.slots,
            Mode::Exclusive | Mode::Shared => true,
        };
        let me = self.me();
        (plain && me != Identity::NOBODY && self.may_overtake()).then_some(me)
    }

    /// Waits for as long as it takes.
    #[inline(always)]
    pub(crate) fn acquire(&self, request: Request) -> Result<Grant> {
        match self.try_fast_path(request) {
            Some(grant) => Ok(grant),
            None => self.acquire_slowly(request, None),
        }
    }

    #[inline(always)]
    pub(crate) fn acquire_timeout(&self, request: Request, timeout: Duration) -> Result<Grant> {
        match self.try_fast_path(request) {
            Some(grant) => Ok(grant),
            None => self.acquire_slowly(request, Some(timeout)),
        }
    }

    #[inline(always)]
    pub(crate) fn try_acquire(&self, request: Request) -> Result<Grant> {
        match self.try_fast_path(request) {
            Some(grant) => Ok(grant),
            None => self.try_slowly(request)?.ok_or_else(|| self.busy()),
        }
    }

    /// Refuses a request that can never be granted, and returns who is asking.
    pub(super) fn vet(&self, request: Request) -> Result<Identity> {
        if let Mode::Permits(count) = request.mode() {
            let width = self.width();
            if count == 0 {
                let text = "0 permits were asked for; ask for at least 1, or for a shared turn";
                return Err(self.error(ErrorKind::InvalidInput, text));
            }
            if count > width && (width != 0 || count > MAX_WIDTH) {
                let text = format_args!(
                    "{count} permits were asked for, but its width is {width}; \
                     ask for fewer, or widen it"
                );
                return Err(self.error(ErrorKind::TooWide, text));
            }
        }
        if request.slots {
            self.prepare_slots()?;
        }
        self.host.identity()
    }

    #[cold]
    fn acquire_slowly(&self, request: Request, timeout: Option<Duration>) -> Result<Grant> {
        if timeout == Some(Duration::ZERO) {
            return self
                .try_slowly(request)?
                .ok_or_else(|| self.timed_out(Duration::ZERO));
        }
        let deadline = timeout.map_or(NEVER, sys::after);
        let me = self.vet(request)?;
        if self.may_overtake() {
            if let Ok(grant) = self.enter(me, request)? {
                return Ok(grant);
            }
        }
        let mut waiter = Waiter::join(self, request)?;
        let waited = match waiter.wait(self, deadline, Interrupt::Never) {
            Ok(None) => waiter.last_look(self),
            waited => waited,
        };
        waiter.cancel(self);
        waited?.ok_or_else(|| self.timed_out(timeout.unwrap_or_default()))
    }

    /// `None` only for a live waiter, live holders, or a claim that stays half-made.
    #[cold]
    fn try_slowly(&self, request: Request) -> Result<Option<Grant>> {
        let me = self.vet(request)?;
        let mut collisions = linger::Collisions::new(me);
        loop {
            let width = self.width();
            if let Some(front) = self.front().filter(|_| !self.may_overtake()) {
                match self.inquire(front, true) {
                    Inquiry::Moved => continue,
                    Inquiry::Stalled | Inquiry::Blocked => return Ok(None),
                }
            }
            if let Ok(grant) = self.enter(me, request)? {
                if !self.widened_for_another(width, u64::MAX) {
                    return Ok(Some(grant));
                }
                self.release(grant);
                continue;
            }
            match self.admits_after_burials(request.mode(), drop) {
                // Twice, since one scan can count a holder both before and after it changed seats.
                Err(Obstacle::Held)
                    if matches!(self.admits(request.mode()), Err(Obstacle::Held)) =>
                {
                    return Ok(None);
                }
                Err(Obstacle::Unsettled(spot, word)) if !self.settles(spot, word) => {
                    return Ok(None);
                }
                _ => collisions.step_aside(),
            }
        }
    }

    /// Whether the tentative claim `word` at `spot` goes away in time.
    fn settles(&self, spot: Spot, word: u64) -> bool {
        let claim = self.claim_at(spot);
        let turns = claim.turns.load(SeqCst);
        let deadline = sys::now() + SETTLING;
        let mut waiting = linger::Moment::default();
        loop {
            let late = sys::now() >= deadline;
            if claim.word.load(SeqCst) != word || claim.turns.load(SeqCst) != turns {
                return true;
            }
            if late {
                return self.bury_claim(spot, word);
            }
            waiting.pass();
        }
    }

    #[cold]
    fn busy(&self) -> Error {
        let text = "it is busy: others hold it or wait for it; wait, or try again later";
        self.error(ErrorKind::Busy, text)
    }

    #[cold]
    fn timed_out(&self, timeout: Duration) -> Error {
        let text = format_args!(
            "timed out: no turn within {timeout:?}; wait longer, or see its status for who holds it"
        );
        self.error(ErrorKind::TimedOut, text)
    }
}

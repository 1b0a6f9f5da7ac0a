//! Waiting for something other than a turn: an event, a barrier's round, a queue's last task.
//!
//! A sleeper stands in the line with a request that never fits, so it blocks nobody. The line gives
//! it a place in `status`, a word to sleep on, a way to be woken as a task, and clearing up after
//! its death. Whoever makes the change wakes every place. If it dies first, the sleeper's timer
//! notices the change.

use super::MAX_WIDTH;
use super::handle::Engine;
use super::in_line::InLine;
use super::sleep::Sleep;
use crate::error::Result;
use crate::format::identity::Identity;
use crate::format::request::Mode;
use crate::sys::{self, MILLISECOND, Nanos};
use crate::tuning::SLEEPER_INTERVAL_NS;

/// What a sleeper seems to ask for.
pub(crate) const SLEEPER_MODE: Mode = Mode::Permits(MAX_WIDTH);

/// One wait. Its owner must call [`Sleeper::leave`], and pass the same engine each time.
#[derive(Default)]
pub(crate) struct Sleeper {
    in_line: Option<InLine>,
    /// When to look without being woken.
    due: Nanos,
}

impl Sleeper {
    /// One that is in the line from now on.
    pub(crate) fn listed(engine: &Engine) -> Result<Self> {
        Ok(Self {
            in_line: Some(InLine::join(engine, SLEEPER_MODE, false)?),
            due: sys::now() + SLEEPER_INTERVAL_NS,
        })
    }

    /// As [`InLine::check`].
    pub(crate) fn check(&self, engine: &Engine) -> Result<()> {
        (self.in_line.as_ref()).map_or(Ok(()), |place| place.check(engine))
    }

    pub(crate) fn is_in_line(&self) -> bool {
        self.in_line.is_some()
    }

    /// Takes one step of waiting for `look` to find something. `None` keeps the place.
    ///
    /// `look` is told whether to ask the kernel who is alive, which one sleeper does for all.
    pub(crate) fn wait<R>(
        &mut self,
        engine: &Engine,
        sleep: Sleep,
        mut look: impl FnMut(bool) -> Result<Option<R>>,
    ) -> Result<Option<R>> {
        let mut look = |is_due| {
            let found = look(is_due);
            // In the zeros that replace a lost file, all work is finished and every round is over.
            engine.host.check_attached().and(found)
        };
        if !self.is_in_line() {
            match look(false)? {
                None if !sleep.is_over() => *self = Self::listed(engine)?,
                found => return Ok(found),
            }
        }
        let outcome = self.look_and_sleep(engine, sleep, look);
        if !matches!(outcome, Ok(None)) {
            self.leave(engine);
        }
        outcome
    }

    /// Leaves the line, if in it. Nobody waits behind a sleeper.
    pub(crate) fn leave(&mut self, engine: &Engine) {
        if let Some(mut place) = self.in_line.take() {
            place.leave(engine);
        }
    }

    fn look_and_sleep<R>(
        &mut self,
        engine: &Engine,
        sleep: Sleep,
        mut look: impl FnMut(bool) -> Result<Option<R>>,
    ) -> Result<Option<R>> {
        let place = self.in_line.as_mut().expect("it has joined the line");
        loop {
            place.check(engine)?;
            let listener = place.listener(engine, sleep)?;
            // Before the look: either that sees the change, or whoever makes it sees this (I6).
            let was_notified = place.parker(engine).arm(listener);
            let now = sys::now();
            let is_due = now >= self.due;
            if is_due {
                self.due = now + SLEEPER_INTERVAL_NS;
            }
            let least_gap_ms = SLEEPER_INTERVAL_NS / 2 / MILLISECOND;
            let found = look(is_due && engine.line.take_check(least_gap_ms));
            if !matches!(found, Ok(None)) {
                if is_due && !was_notified {
                    // The waker may have died, and tasks that share a timer rely on this one.
                    engine.wake_sleepers();
                }
                return found;
            }
            if !place.park(engine, sleep, self.due)? {
                place.parking.share_check(engine.address(), is_due, sleep);
                return Ok(None);
            }
        }
    }
}

impl Engine {
    /// May be wrong in saying yes, never in saying no to somebody who has finished joining.
    #[inline]
    pub(crate) fn has_waiters(&self) -> bool {
        self.line.has_waiters()
    }

    /// Has everybody in the line look again.
    pub(crate) fn wake_sleepers(&self) {
        if self.has_waiters() {
            for entry in self.line.present() {
                self.line.parker(entry.place).wake(&self.host);
            }
        }
    }

    /// Whether `identity` is this process's own, and not its parent's.
    pub(crate) fn is_me(&self, identity: Identity) -> bool {
        identity == self.me()
    }
}

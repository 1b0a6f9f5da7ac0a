//! Waiting for something other than a turn: an event, a barrier's round, a queue's last task.
//!
//! A sleeper stands in the line with a request that never fits, so it blocks nobody. The line gives
//! it a place in `status`, a word to sleep on, a way to be woken as a task, and clearing up after
//! its death. Whoever makes the change wakes every place. If it dies first, the sleeper's timer
//! notices the change.

use super::handle::Engine;
use super::line::Entry;
use super::sleep::{Parking, Sleep};
use super::{MAX_WIDTH, entry};
use crate::error::{ErrorKind, Result};
use crate::format::identity::Identity;
use crate::format::request::Mode;
use crate::host::NameCheck;
use crate::sys::{self, MILLISECOND, Nanos};
use crate::tuning::SLEEPER_INTERVAL_NS;

/// What a sleeper seems to ask for.
pub(crate) const SLEEPER_MODE: Mode = Mode::Permits(MAX_WIDTH);

/// One wait. Its owner must call [`Sleeper::leave`], and pass the same engine each time.
#[derive(Default)]
pub(crate) struct Sleeper(Option<InLine>);

struct InLine {
    me: Identity,
    entry: Entry,
    name: NameCheck,
    /// When to look without being woken.
    due: Nanos,
    parking: Parking,
}

impl Sleeper {
    /// One that is in the line from now on, for a waiter that sleeps on a word of its own.
    pub(crate) fn listed(engine: &Engine) -> Result<Self> {
        InLine::join(engine).map(|sleeper| Self(Some(sleeper)))
    }

    /// Fails if the file has been deleted during the wait, or the place is a forked child's parent's.
    pub(crate) fn check(&self, engine: &Engine) -> Result<()> {
        self.0
            .as_ref()
            .map_or(Ok(()), |waiting| waiting.check(engine))
    }

    pub(crate) fn is_in_line(&self) -> bool {
        self.0.is_some()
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
        let sleeper = match &mut self.0 {
            Some(sleeper) => sleeper,
            None => match look(false)? {
                None if !sleep.is_over() => self.0.insert(InLine::join(engine)?),
                found => return Ok(found),
            },
        };
        let outcome = sleeper.wait(engine, sleep, look);
        if !matches!(outcome, Ok(None)) {
            self.leave(engine);
        }
        outcome
    }

    /// Leaves the line, if in it. In a forked child the place is the parent's, and stays.
    pub(crate) fn leave(&mut self, engine: &Engine) {
        let Some(sleeper) = self.0.take() else { return };
        // Only for its effect: after it, an emptied file raises no `SIGBUS`.
        let _ = sleeper.check(engine);
        if engine.is_me(sleeper.me) {
            engine.line.leave(sleeper.entry);
        }
    }
}

impl InLine {
    fn join(engine: &Engine) -> Result<Self> {
        let name = engine.host.check_before_wait(|| true)?;
        let me = engine.host.identity()?;
        let entry = entry::join(engine, me, SLEEPER_MODE, false)?;
        engine.line.mark_waiting(entry.place);
        Ok(Self {
            me,
            entry,
            name,
            due: sys::now() + SLEEPER_INTERVAL_NS,
            parking: Parking::default(),
        })
    }

    fn check(&self, engine: &Engine) -> Result<()> {
        if engine.is_me(self.me) {
            return engine.host.check_while_waiting(self.name);
        }
        engine.host.check_contents()?;
        let text = "this wait belongs to the process that forked this one; wait again";
        Err(engine.error(ErrorKind::InvalidInput, text))
    }

    fn wait<R>(
        &mut self,
        engine: &Engine,
        sleep: Sleep,
        mut look: impl FnMut(bool) -> Result<Option<R>>,
    ) -> Result<Option<R>> {
        self.check(engine)?;
        let (host, parker) = (&*engine.host, engine.line.parker(self.entry.place));
        let listener = self.parking.listener(host, parker, sleep)?;
        loop {
            // Before the look: either that sees the change, or whoever makes it sees this (I6).
            let was_notified = parker.arm(listener);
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
            if !self.parking.at_place(host, parker, sleep, self.due)? {
                self.parking.share_check(engine.address(), is_due, sleep);
                return Ok(None);
            }
            self.check(engine)?;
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

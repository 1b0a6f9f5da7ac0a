//! A place in the line that this process owns: what every kind of waiter does with one.

use super::handle::Engine;
use super::line::{Entry, Listener, Parker};
use super::sleep::{Parking, Sleep};
use super::{entry, handover};
use crate::error::{ErrorKind, Result};
use crate::format::identity::Identity;
use crate::format::request::Mode;
use crate::host::NameCheck;
use crate::sys::Nanos;

/// Its owner must call [`InLine::leave`], and pass the same engine each time.
pub(super) struct InLine {
    pub(super) me: Identity,
    pub(super) entry: Entry,
    pub(super) name: NameCheck,
    pub(super) parking: Parking,
}

impl InLine {
    /// Joins the line, for a wait that is known to be needed.
    pub(super) fn join(engine: &Engine, mode: Mode, strict: bool) -> Result<Self> {
        let name = engine.host.check_before_wait(|| true)?;
        let me = engine.host.identity()?;
        let entry = entry::join(engine, me, mode, strict)?;
        engine.line.mark_waiting(entry.place);
        Ok(Self::new(me, entry, name))
    }

    pub(super) fn new(me: Identity, entry: Entry, name: NameCheck) -> Self {
        let parking = Parking::default();
        Self {
            me,
            entry,
            name,
            parking,
        }
    }

    pub(super) fn parker(&self, engine: &Engine) -> Parker {
        engine.line.parker(self.entry.place)
    }

    /// Fails if the file is gone, or this is a forked child. Precedes any touch of the file that
    /// follows a sleep.
    pub(super) fn check(&self, engine: &Engine) -> Result<()> {
        if engine.is_me(self.me) {
            return engine.host.check_while_waiting(self.name);
        }
        engine.host.check_contents()?;
        let text = "this place in the line belongs to the process that forked this one; wait again";
        Err(engine.error(ErrorKind::InvalidInput, text))
    }

    /// How a step that passes the time by `sleep` is to be woken.
    pub(super) fn listener(&mut self, engine: &Engine, sleep: Sleep) -> Result<Listener> {
        let parker = self.parker(engine);
        self.parking.listener(&engine.host, parker, sleep)
    }

    /// Precedes each look (I6), and shows that the waiter has not stalled. Says whether it was
    /// notified since the last.
    pub(super) fn arm(&self, engine: &Engine, listener: Listener) -> bool {
        let was_notified = self.parker(engine).arm(listener);
        engine.line.acknowledge(self.entry.place);
        engine.line.restore(self.entry);
        was_notified
    }

    /// As [`Parking::at_place`].
    pub(super) fn park(&mut self, engine: &Engine, sleep: Sleep, due: Nanos) -> Result<bool> {
        let parker = self.parker(engine);
        self.parking.at_place(&engine.host, parker, sleep, due)
    }

    /// Gives the place up, once. False if it is not this process's to give up: the file was emptied,
    /// or this is a forked child.
    pub(super) fn leave(&mut self, engine: &Engine) -> bool {
        self.parking = Parking::default();
        // Only for its effect: after it, an emptied file raises no `SIGBUS`.
        let _ = engine.host.check_while_waiting(self.name);
        let is_own = engine.is_me(self.me);
        if is_own {
            engine.line.leave(self.entry);
        }
        is_own
    }

    /// Follows [`Self::leave`], for a waiter that others may have been waiting behind.
    pub(super) fn wake_next(&self, engine: &Engine) {
        // Killed before this: the new front sleeps on, until its timer or another's (I7).
        let is_behind = |front: Entry| front.number() > self.entry.number();
        if engine.line.front().is_some_and(is_behind) {
            handover::wake_front(engine);
        }
    }
}

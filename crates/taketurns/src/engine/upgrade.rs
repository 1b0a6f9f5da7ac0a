//! Waiting to turn a seat into the exclusive turn.
//!
//! The upgrader keeps its seat, so no exclusive turn can come between, whatever the line does.
//! Exclusive waiters wait for that seat, so it cannot wait behind them: it joins ahead of everybody.
//! There it is the front like any other, so releases wake it (I6) and new sharers wait behind it.
//! If the line has no free place it does without one, and relies on its timer (I7).
//!
//! Two upgraders would wait for each other. The caller must make sure that there is only one.

use super::handle::Engine;
use super::line::Entry;
use super::room::{Grant, Obstacle};
use super::sleep::{Parking, Sleep, block};
use super::{entry, handover, recovery};
use crate::error::Result;
use crate::format::request::Mode;
use crate::host::NameCheck;
use crate::sys::{self, Nanos};
use crate::tuning::{FIRST_INTERVAL_NS, INTERVAL_GROWTH, SHORT_INTERVAL_NS, WATCHED_INTERVAL_NS};

/// One wait to upgrade. Dropping it leaves the line, and leaves the seat held unless it succeeded.
pub(crate) struct Upgrade<'a> {
    engine: &'a Engine,
    seat: Grant,
    entry: Option<Entry>,
    /// Set once it has found that it must wait.
    name: Option<NameCheck>,
    /// The time between checks for dead sharers, and when the next one is.
    interval: Nanos,
    due: Nanos,
    parking: Parking,
}

impl Engine {
    /// Replaces the turn `seat`, which is this process's own, by the exclusive turn, unless another
    /// live claim is in the way.
    pub(crate) fn try_upgrade(&self, seat: Grant) -> Option<Grant> {
        self.upgrade_if_alone(seat).or_else(|| {
            self.reclaim_others(seat);
            self.upgrade_if_alone(seat)
        })
    }

    /// Makes a whole turn with permits, which is this process's own, a shared one.
    pub(crate) fn give_up_permits(&self, grant: &mut Grant) {
        self.room.give_up_permits(grant);
        handover::wake_front(self);
    }

    fn upgrade_if_alone(&self, seat: Grant) -> Option<Grant> {
        loop {
            let upgraded = self.room.claim_upgrade(seat).and_then(|owner| {
                let confirmed = self.room.confirm_upgrade(owner, seat);
                // The claim may have turned the front away (I6).
                confirmed.inspect_err(|_| handover::wake_front(self))
            });
            if !matches!(upgraded, Err(Obstacle::Raced)) {
                return upgraded.ok();
            }
        }
    }

    /// Reclaims from dead holders, up to the first live one other than `seat`.
    fn reclaim_others(&self, seat: Grant) {
        let is_live = |claim| !seat.is_at(claim) && !recovery::reclaim_claim(self, claim);
        let _ = self.room.check_counting(Mode::Exclusive, is_live);
    }
}

impl<'a> Upgrade<'a> {
    /// `seat` is a turn of this process that is not exclusive.
    pub(crate) fn new(engine: &'a Engine, seat: Grant) -> Self {
        Self {
            engine,
            seat,
            entry: None,
            name: None,
            interval: FIRST_INTERVAL_NS,
            due: sys::now() + FIRST_INTERVAL_NS,
            parking: Parking::default(),
        }
    }

    /// Sleeps until it has the exclusive turn, which replaces the seat. `None` at the deadline.
    pub(crate) fn wait(mut self, deadline: Nanos) -> Result<Option<Grant>> {
        if sys::now() < deadline {
            if let Some(grant) = block(deadline, |sleep| self.step(sleep))? {
                return Ok(Some(grant));
            }
        }
        Ok(self.engine.try_upgrade(self.seat))
    }

    /// Takes one step of waiting for the exclusive turn.
    pub(crate) fn step(&mut self, sleep: Sleep) -> Result<Option<Grant>> {
        let (host, line) = (&*self.engine.host, &self.engine.line);
        loop {
            if let Some(grant) = self.attempt(sleep)? {
                return Ok(Some(grant));
            }
            let again = match self.entry.map(|entry| line.parker(entry.place)) {
                Some(parker) => self.parking.at_place(host, parker, sleep, self.due)?,
                None => self.parking.on_clock(host, sleep, self.due)?,
            };
            if !again {
                return Ok(None);
            }
        }
    }

    /// Fails if the file has been deleted, replaced or emptied during the wait.
    fn check_file(&self) -> Result<()> {
        let host = &self.engine.host;
        (self.name).map_or(Ok(()), |name| host.check_while_waiting(name))
    }

    fn attempt(&mut self, sleep: Sleep) -> Result<Option<Grant>> {
        let (engine, line) = (self.engine, &self.engine.line);
        self.check_file()?;
        if self.entry.is_none() {
            if let Some(grant) = engine.upgrade_if_alone(self.seat) {
                return Ok(Some(grant));
            }
            if self.name.is_none() {
                self.name = Some(engine.host.check_before_wait(|| true)?);
            }
            self.entry = entry::join_ahead(engine, self.seat.holder());
        }
        if let Some(entry) = self.entry {
            let parker = line.parker(entry.place);
            parker.arm(self.parking.listener(&engine.host, parker, sleep)?);
            line.acknowledge(entry.place);
            line.restore(entry);
        }
        if sys::now() >= self.due {
            engine.reclaim_others(self.seat);
            let longest = match self.entry {
                Some(_) => WATCHED_INTERVAL_NS,
                None => SHORT_INTERVAL_NS,
            };
            self.interval = (INTERVAL_GROWTH * self.interval).min(longest);
            self.due = sys::now() + self.interval;
        }
        Ok(engine.upgrade_if_alone(self.seat))
    }
}

impl Drop for Upgrade<'_> {
    fn drop(&mut self) {
        let engine = self.engine;
        // Only for its effect: after it, an emptied file raises no `SIGBUS`.
        let _ = self.check_file();
        // The file was emptied, or this is a forked child and the place is its parent's.
        if !engine.is_mine(&self.seat) {
            return;
        }
        if let Some(entry) = self.entry {
            engine.line.leave(entry);
            // Killed before this line: the new front sleeps on, until its timer or another's (I7).
            handover::wake_front(engine);
        }
    }
}

//! Who uses each end of a queue, and how they wait.
//!
//! Each end has a gate, and a put or a get is one turn there with one permit. The gate has width 1
//! while the end is ready, and is paused while the queue is full or empty. So blocked callers are
//! ordinary waiters: served in order, passed if stopped, and forgotten if killed.
//!
//! The width only decides who tries next, and may be wrong either way:
//!
//! | Wrong | Put right by |
//! |---|---|
//! | open, with nothing to do | whoever enters; it pauses the gate, and waits again under its old number |
//! | paused, because a process died between its commit and the resize | each waiter, at its timer |
//!
//! Whoever pauses looks at the queue afterwards, and whoever commits looks at the width afterwards.
//! So one of the two opens the gate.

use taketurns_core::seam::Ordering::SeqCst;

use super::stream::{Receipt, Storage, Stream, Taking};
use crate::engine::{Engine, Grant, Sleep, Waiter};
use crate::error::{ErrorKind, Result};
use crate::format::request::Request;
use crate::sys;
use crate::tuning::{QUEUE_OVERTIME_NS, QUEUE_OVERTIME_STEP_NS, TRIM_AT_ONCE_BLOCKS};

const TURN: Request = Request::permits(1);

#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Side {
    Producers,
    Consumers,
}

pub(crate) struct Ends<'a, S> {
    pub(crate) stream: Stream<'a, S>,
    pub(crate) producers: &'a Engine,
    pub(crate) consumers: &'a Engine,
    /// The gate in whose line those stand who wait for all the work to be finished.
    pub(crate) gate: &'a Engine,
}

/// Ends a turn on drop.
struct EndTurn<'a>(&'a Engine, Grant);

impl Drop for EndTurn<'_> {
    #[inline]
    fn drop(&mut self) {
        self.0.release(self.1);
    }
}

/// A put or a get, to be tried during a turn at its side's gate. It gives `None` if the queue is
/// full, or empty.
pub(crate) trait Attempt<S, R>: FnMut(&Stream<S>) -> Result<Option<R>> {}

impl<S, R, F: FnMut(&Stream<S>) -> Result<Option<R>>> Attempt<S, R> for F {}

impl<S: Storage> Ends<'_, S> {
    #[inline]
    pub(crate) fn gate_of(&self, side: Side) -> &Engine {
        match side {
            Side::Producers => self.producers,
            Side::Consumers => self.consumers,
        }
    }

    #[inline]
    pub(crate) fn is_ready(&self, side: Side) -> bool {
        match side {
            Side::Producers => self.stream.room() > 0,
            Side::Consumers => self.stream.has_message(),
        }
    }

    /// For how many callers `side` is ready.
    fn supply(&self, side: Side) -> usize {
        match side {
            Side::Producers => self.stream.room(),
            Side::Consumers => self.stream.messages(),
        }
    }

    /// Follows every change that may make `side` ready.
    #[inline]
    fn open_if_ready(&self, side: Side) {
        let gate = self.gate_of(side);
        if gate.width() == 0 && self.is_ready(side) {
            let _ = gate.resize(|_| 1);
        }
    }

    /// Makes the width of the gate of `side` agree with the queue.
    fn update_width(&self, side: Side) {
        let gate = self.gate_of(side);
        if gate.width() != 0 && !self.is_ready(side) {
            // Killed after this line: paused, perhaps wrongly.
            let _ = gate.resize(|_| 0);
        }
        self.open_if_ready(side);
    }

    /// Does what a dead process has left undone for `side`.
    fn reclaim_dead(&self, side: Side) {
        if side == Side::Consumers {
            self.stream.return_claims_of_the_dead();
            self.trim_if_due();
        }
        self.update_width(side);
    }

    /// Does `attempt` if that needs no waiting and no check for the dead. `None` says nothing about the queue.
    #[inline]
    pub(crate) fn try_fast_path<R>(
        &self,
        side: Side,
        attempt: &mut impl Attempt<S, R>,
    ) -> Result<Option<R>> {
        let gate = self.gate_of(side);
        match gate.try_fast_path(TURN) {
            Some(grant) => self.serve(
                EndTurn(gate, grant),
                side,
                attempt,
                gate.has_waiters(),
                || Ok(()),
            ),
            None => Ok(None),
        }
    }

    /// As [`Self::try_fast_path`], but only the living are in its way.
    fn try_past_the_dead<R>(
        &self,
        side: Side,
        attempt: &mut impl Attempt<S, R>,
    ) -> Result<Option<R>> {
        let gate = self.gate_of(side);
        match self.is_ready(side).then(|| gate.try_acquire(TURN)) {
            Some(Ok(grant)) => self.serve(
                EndTurn(gate, grant),
                side,
                attempt,
                gate.has_waiters(),
                || Ok(()),
            ),
            Some(Err(error)) if error.kind() != ErrorKind::Busy => Err(error),
            _ => Ok(None),
        }
    }

    /// Tries `attempt`, calls `missed` if that did nothing, and ends the turn.
    ///
    /// A waiter that finds nothing to do is out of the line until it rejoins. So the next turn can
    /// go to one who `has_overtaken` it, and who must then leave the queue alone.
    #[inline]
    fn serve<R>(
        &self,
        turn: EndTurn,
        side: Side,
        attempt: &mut impl Attempt<S, R>,
        has_overtaken: bool,
        missed: impl FnOnce() -> Result<()>,
    ) -> Result<Option<R>> {
        let output = if has_overtaken {
            None
        } else {
            attempt(&self.stream)?
        };
        if output.is_none() {
            missed()?;
        }
        if turn.0.has_waiters() {
            // Spares the next of them a wake-up for nothing.
            self.update_width(side);
        }
        drop(turn);
        match side {
            _ if output.is_none() => {}
            Side::Producers => self.open_if_ready(Side::Consumers),
            Side::Consumers => {
                self.open_if_ready(Side::Producers);
                self.trim_if_due();
            }
        }
        Ok(output)
    }

    /// Ends a claim, unless it is the parent's in a forked child.
    ///
    /// With no `taking` the message goes back to the queue.
    pub(crate) fn end_claim(&self, receipt: Receipt, taking: Option<Taking>) {
        if self.gate.is_me(receipt.claim.holder) {
            if taking == Some(Taking::Counted) {
                // Killed after this line: the message goes back, and one `task_done` never comes.
                self.stream.words.head.owed.fetch_add(1, SeqCst);
            }
            self.stream.end_claim(receipt, taking.is_some());
            self.open_if_ready(Side::Consumers);
            self.wake_if_finished();
            self.trim_if_due();
        }
    }

    /// Records one `task_done`.
    pub(crate) fn task_done(&self) -> Result<()> {
        let owed = &self.stream.words.head.owed;
        let recorded = owed.fetch_update(SeqCst, SeqCst, |count| count.checked_sub(1));
        if recorded.is_err() {
            let text = "task_done() called too many times; call it once for each get()";
            return Err(self.stream.error(ErrorKind::InvalidInput, text));
        }
        self.wake_if_finished();
        Ok(())
    }

    fn wake_if_finished(&self) {
        if self.gate.has_waiters() && self.stream.is_finished() {
            self.gate.wake_sleepers();
        }
    }

    pub(crate) fn set_capacity(&self, capacity: u32) {
        self.stream.words.settings.capacity.store(capacity, SeqCst);
        self.open_if_ready(Side::Producers);
    }

    #[inline]
    fn trim_if_due(&self) {
        // The tail's own block may be among them.
        let extra = self.stream.words.settings.extra.load(SeqCst);
        if extra > 1 && self.stream.is_drained() {
            self.trim(extra);
        }
    }

    #[cold]
    fn trim(&self, extra: u32) {
        let trimmed = &self.stream.words.settings.trimmed;
        let second = (sys::wall_clock_ms() / 1000) as u32;
        if extra < TRIM_AT_ONCE_BLOCKS && trimmed.load(SeqCst) == second {
            return;
        }
        // If a producer is at work, the queue is about to need the storage.
        if let Ok(grant) = self.producers.try_acquire(TURN) {
            let _turn = EndTurn(self.producers, grant);
            trimmed.store(second, SeqCst);
            let _ = self.stream.trim();
        }
    }
}

/// One caller's time in the line of one side. Its owner must call [`Self::cancel`].
#[derive(Default)]
pub(crate) struct EndWait(Option<Waiter>);

impl EndWait {
    pub(crate) fn is_in_line(&self) -> bool {
        self.0.is_some()
    }

    /// Waits in the line, and does `attempt` when its turn comes. `None` keeps the place.
    pub(crate) fn step<S: Storage, R>(
        &mut self,
        ends: &Ends<S>,
        side: Side,
        attempt: &mut impl Attempt<S, R>,
        sleep: Sleep,
    ) -> Result<Option<R>> {
        let gate = ends.gate_of(side);
        let waiter = match &mut self.0 {
            Some(waiter) => {
                waiter.ensure_in_line(gate)?;
                ends.reclaim_dead(side);
                waiter
            }
            None if sleep.is_over() => return Ok(None),
            None => {
                ends.update_width(side);
                self.0.insert(Waiter::join(gate, TURN)?)
            }
        };
        loop {
            let Some(grant) = waiter.step(gate, sleep)? else {
                return Ok(None);
            };
            let (turn, has_overtaken) = (EndTurn(gate, grant), waiter.has_overtaken(gate));
            // During the turn, so that whoever has the next one sees it in the line.
            let rejoin = || waiter.rejoin(gate);
            if let Some(output) = ends.serve(turn, side, attempt, has_overtaken, rejoin)? {
                return Ok(Some(output));
            }
        }
    }

    /// At the deadline. It waits on for those ahead of it if they will leave something for it, so
    /// it fails on a ready end only if somebody is stopped in the middle of a put or a get.
    pub(crate) fn last_try<S: Storage, R>(
        &mut self,
        ends: &Ends<S>,
        side: Side,
        attempt: &mut impl Attempt<S, R>,
    ) -> Result<Option<R>> {
        let gate = ends.gate_of(side);
        ends.reclaim_dead(side);
        if !self.is_in_line() {
            if let Some(output) = ends.try_past_the_dead(side, attempt)? {
                return Ok(Some(output));
            }
        }
        let limit = sys::now() + QUEUE_OVERTIME_NS;
        // In this order: those ahead may take their share meanwhile, but none can join them.
        while ends.supply(side) > self.0.as_ref().map_or(0, |waiter| waiter.position(gate))
            && sys::now() < limit
        {
            let soon = Sleep::until(sys::now() + QUEUE_OVERTIME_STEP_NS);
            if let Some(output) = self.step(ends, side, attempt, soon)? {
                return Ok(Some(output));
            }
        }
        self.cancel(gate);
        // Those ahead may all be dead or stopped.
        ends.try_past_the_dead(side, attempt)
    }

    pub(crate) fn cancel(&mut self, gate: &Engine) {
        if let Some(mut waiter) = self.0.take() {
            waiter.cancel(gate);
        }
    }
}

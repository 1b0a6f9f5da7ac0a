//! One request's time in the line: trying to enter, sleeping, losing patience, and leaving.
//!
//! It owns one place. Only the front tries the room, and every attempt arms the place first (I6).

use std::sync::atomic::Ordering::Relaxed;

use super::backstop::Backstop;
use super::handle::Engine;
use super::in_line::InLine;
use super::line::{Entry, Listener};
use super::recovery::{self, Front};
use super::room::{Grant, Obstacle};
use super::sleep::Sleep;
use super::{entry, spin};
use crate::error::{ErrorKind, Result};
use crate::format::request::Request;
use crate::sys::{self, NEVER, Nanos, Woken};
use crate::tuning::{OVERTAKEN_SLEEP_NS, SELF_CHECKING_TASKS};

/// Whether [`Waiter::wait`] returns early for its caller to look at signals.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Interrupt {
    Never,
    /// After a signal, and at each timer in case one came while it was awake.
    Allowed,
}

/// A place in the line. Its owner must call [`Waiter::cancel`], and pass the same engine each time.
pub(crate) struct Waiter {
    request: Request,
    place: InLine,
    in_line: bool,
    /// At most this many were ahead at the last attempt.
    ahead: u64,
    /// Whether the last attempt followed a wake-up, or was the first at the front.
    notified: bool,
    patience: Nanos,
    /// When patience runs out; set on reaching the front.
    strict_at: Nanos,
    backstop: Backstop,
}

impl Waiter {
    pub(crate) fn join(engine: &Engine, request: Request) -> Result<Self> {
        let is_busy = || engine.line.has_waiters() || engine.room.check(request.mode()).is_err();
        let name = engine.host.check_before_wait(is_busy)?;
        let me = entry::validate(engine, request)?;
        let patience = engine.patience.load(Relaxed);
        let entry = entry::join(engine, me, request.mode(), patience == 0)?;
        Ok(Self {
            request,
            place: InLine::new(me, entry, name),
            in_line: true,
            ahead: u64::MAX,
            notified: false,
            patience,
            strict_at: NEVER,
            backstop: Backstop::default(),
        })
    }

    /// During its turn: whether somebody with a lower number has come back into the line meanwhile.
    pub(crate) fn has_overtaken(&self, engine: &Engine) -> bool {
        engine.line.has_waiter_before(self.place.entry.number())
    }

    /// Goes back into the line under its old number, during a turn that it has no use for.
    pub(crate) fn rejoin(&mut self, engine: &Engine) -> Result<()> {
        let former = self.place.entry;
        *self = Self::join(engine, self.request)?;
        self.place.entry.take_number_of(former);
        engine.line.restore(self.place.entry);
        Ok(())
    }

    /// Moves the place into the result. What is left is not in the line.
    pub(crate) fn take(&mut self) -> Self {
        Self {
            in_line: std::mem::take(&mut self.in_line),
            backstop: std::mem::take(&mut self.backstop),
            place: InLine {
                parking: std::mem::take(&mut self.place.parking),
                ..self.place
            },
            ..*self
        }
    }

    /// How many waiters are ahead. This is a scan.
    pub(crate) fn position(&self, engine: &Engine) -> usize {
        let number = self.place.entry.number();
        let ahead = engine
            .line
            .present()
            .filter(|waiter| waiter.number() < number);
        if self.in_line { ahead.count() } else { 0 }
    }

    /// Takes the turn if it has come, without sleeping.
    pub(crate) fn poll(&mut self, engine: &Engine) -> Result<Option<Grant>> {
        loop {
            let grant = self.try_enter(engine, Listener::Nobody)?;
            if grant.is_some() || !self.run_timers(engine, sys::now()) {
                return Ok(grant);
            }
        }
    }

    /// Takes one step of waiting for the turn. `None` keeps the place.
    pub(crate) fn step(&mut self, engine: &Engine, sleep: Sleep) -> Result<Option<Grant>> {
        if sleep.waker.is_none() {
            return self.wait(engine, sleep.until, Interrupt::Allowed);
        }
        self.ensure_in_line(engine)?;
        let listener = self.place.listener(engine, sleep)?;
        let due = self.backstop.due();
        loop {
            if let Some(grant) = self.try_enter(engine, listener)? {
                return Ok(Some(grant));
            }
            if self.run_timers(engine, sys::now()) {
                continue;
            }
            if !self.place.park(engine, sleep, self.next_timer())? {
                break;
            }
        }
        if self.ahead > SELF_CHECKING_TASKS && self.strict_at == NEVER {
            let checked = due != NEVER && due != self.backstop.due();
            self.place
                .parking
                .share_check(engine.address(), checked, sleep);
        }
        Ok(None)
    }

    /// Sleeps until the turn comes. `None` at the deadline or an interrupt, with the place kept.
    ///
    /// It parks the thread itself, since it first spins, or sleeps through releases if overtaken.
    pub(crate) fn wait(
        &mut self,
        engine: &Engine,
        deadline: Nanos,
        interrupt: Interrupt,
    ) -> Result<Option<Grant>> {
        let parker = self.place.parker(engine);
        let mut woken = Woken::Wake;
        loop {
            let arriving = !self.backstop.is_started();
            if let Some(grant) = self.try_enter(engine, Listener::Thread)? {
                spin::after_entry(&engine.line);
                return Ok(Some(grant));
            }
            let now = sys::now();
            if self.run_timers(engine, now) {
                continue;
            }
            if now >= deadline || (woken != Woken::Wake && interrupt == Interrupt::Allowed) {
                parker.disarm();
                return Ok(None);
            }
            let until = deadline.min(self.next_timer());
            let strict = self.place.entry.is_strict();
            let blocked = spin::Blocked {
                arriving,
                ahead: self.ahead,
                now,
                deadline: until,
            };
            woken = if !strict && self.notified && self.ahead == 0 {
                // It was overtaken. Being woken at every release would only slow the others down.
                parker.sleep_through_releases(until.min(now + OVERTAKEN_SLEEP_NS))
            } else if strict && (arriving || self.notified) {
                spin::before_park(&engine.line, parker, blocked)
                    .unwrap_or_else(|| parker.park(until))
            } else {
                parker.park(until)
            };
            if woken != Woken::Wake {
                // A deadline or a signal may come before the first timer, and so before any check.
                engine.host.check_contents()?;
            }
        }
    }

    /// Before timing out: reclaims from dead holders and waiters, then tries once more.
    pub(super) fn reclaim_and_retry(&mut self, engine: &Engine) -> Result<Option<Grant>> {
        while let Some(front) = engine.line.front() {
            if front.place == self.place.entry.place {
                let _ = recovery::check_holders(engine, front.mode, drop);
                break;
            }
            if recovery::check_front(engine, front, true) != Front::Removed {
                break;
            }
        }
        self.try_enter(engine, Listener::Nobody)
    }

    /// Leaves the line, if still in it.
    pub(crate) fn cancel(&mut self, engine: &Engine) {
        if !std::mem::take(&mut self.in_line) {
            return;
        }
        if !self.place.leave(engine) {
            return self.backstop.forget_watch();
        }
        self.place.wake_next(engine);
        self.backstop.end_watch();
    }

    /// Fails if the file is gone, or the place is not this process's. Precedes any touch of the file.
    pub(crate) fn ensure_in_line(&self, engine: &Engine) -> Result<()> {
        if self.in_line {
            return self.place.check(engine);
        }
        let text = "this ticket has had its turn; take a new number";
        Err(engine.error(ErrorKind::InvalidInput, text))
    }

    /// Arms the place for `listener`, then enters if this is the front and the room has space.
    fn try_enter(&mut self, engine: &Engine, listener: Listener) -> Result<Option<Grant>> {
        self.ensure_in_line(engine)?;
        let (line, place, number) = (
            &engine.line,
            self.place.entry.place,
            self.place.entry.number(),
        );
        self.notified = self.place.arm(engine, listener);
        loop {
            let width = engine.width();
            let front = line.front();
            if front.is_none_or(|front| front.place != place) {
                self.ahead = number.wrapping_sub(front.map_or(0, Entry::number)).max(1);
                return Ok(None);
            }
            self.notified |= std::mem::take(&mut self.ahead) != 0;
            line.set_entering(place, true);
            let entered = entry::enter(engine, self.place.me, self.request);
            if !matches!(entered, Ok(Ok(_))) {
                line.set_entering(place, false);
            }
            match entered? {
                Ok(grant) if line.widened_for_another(width, number) => {
                    line.set_entering(place, false);
                    engine.release(grant);
                }
                Ok(grant) => {
                    self.cancel(engine);
                    return Ok(Some(grant));
                }
                Err(Obstacle::Raced | Obstacle::NoSlots) => {}
                // Whoever is in the way wakes the front when it releases or withdraws (I6).
                Err(Obstacle::Held | Obstacle::Tentative(_) | Obstacle::NoSeat) => return Ok(None),
            }
        }
    }

    fn next_timer(&self) -> Nanos {
        self.backstop.due().min(self.strict_at)
    }

    /// Does what is due after an attempt that failed. True if that calls for another attempt.
    fn run_timers(&mut self, engine: &Engine, now: Nanos) -> bool {
        if !self.backstop.is_started() {
            engine.line.mark_waiting(self.place.entry.place);
            self.backstop.start(self.ahead, now);
            self.place.name.postpone(self.backstop.due());
        }
        if self.ahead == 0 && !self.place.entry.is_strict() {
            self.strict_at = self.strict_at.min(now.saturating_add(self.patience));
        }
        if now >= self.strict_at {
            self.strict_at = NEVER;
            self.place.entry.make_strict();
            return true;
        }
        self.backstop
            .run(engine, self.place.entry, self.ahead, self.notified, now)
    }
}

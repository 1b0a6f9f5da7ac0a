//! One request's time in the line: looking, sleeping, and patrolling for the dead and the stopped.
//!
//! Rings make the line move. Timers are the backstop for a ringer, a holder or a front that died
//! or stopped. They start short and lengthen, so a long wait costs under two wake-ups a second,
//! and only the front, which also has the holders watched, looks more often.

use std::sync::Arc;
use std::task::Waker;

use taketurns_core::seam::Ordering::{Relaxed, SeqCst};

use super::bell::{self, ASLEEP, AWAY, LISTENING, MAILBOX, RUNG};
use super::line::Standing;
use super::linger::Hope;
use super::recovery::Inquiry;
use super::room::{Grant, Obstacle};
use super::{Engine, linger};
use crate::error::{Error, ErrorKind, Result};
use crate::format::identity::Identity;
use crate::format::request::Request;
use crate::host::Watch;
use crate::sys::{self, MICROSECOND, MILLISECOND, NEVER, Nanos, Woken};

/// Longer than the kernel's usual tick, since an earlier timer has to be programmed in hardware.
const FIRST_NAP: Nanos = 5 * MILLISECOND;
/// Added to the first nap for each waiter ahead, so that a line that moves wakes nobody early.
const NAP_PER_WAITER: Nanos = 200 * MICROSECOND;
/// With the roll call and the grace period, this must leave the line moving within a second.
const LONGEST_NAP: Nanos = 600 * MILLISECOND;
/// While the front is stalled, and for a front that cannot have its holders watched.
const SHORT_NAP: Nanos = 20 * MILLISECOND;
/// For a front whose holders are watched. It covers `exec`, which the watcher does not hear.
const WATCHED_NAP: Nanos = 200 * MILLISECOND;
/// The front spends at most one part in this many of its time on probes.
const PROBE_SHARE: Nanos = 200;
/// How long a patient front that was overtaken leaves the others to it.
const DOZE: Nanos = 250 * MICROSECOND;

/// Tasks with more than this many ahead of them share one patrol per process.
const FEW_TASKS: u64 = 16;

/// Waiters with more than this many ahead leave a stalled front to whoever has the patrol. If
/// thousands took short naps, they would themselves keep the front from running.
const FEW_HELPERS: u64 = 128;

/// Whether [`Waiter::wait`] returns early for its caller to look at signals.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Interrupt {
    Never,
    /// After a signal, and at each timer in case one came while it was awake.
    Allowed,
}

/// A place in the line. Its owner must call [`Waiter::cancel`], and pass the same engine each time.
pub(crate) struct Waiter {
    me: Identity,
    request: Request,
    standing: Standing,
    in_line: bool,
    /// At most this many were ahead at the last look.
    ahead: u64,
    /// Whether the last look followed a ring, or was the first at the front.
    stirred: bool,
    patience: Nanos,
    /// When patience runs out; set on reaching the front.
    strict_at: Nanos,
    /// The length of the current nap; 0 before the first.
    nap: Nanos,
    /// When to patrol.
    due: Nanos,
    /// The holders that were last found in the way, and the watch on them.
    watched: Vec<Identity>,
    watch: Option<Watch>,
    /// Its number among the parked tasks, once it has been awaited.
    task: Option<u32>,
}

impl Waiter {
    pub(crate) fn join(engine: &Engine, request: Request) -> Result<Self> {
        let me = engine.vet(request)?;
        let patience = engine.patience.load(Relaxed);
        Ok(Self {
            me,
            request,
            standing: engine.join(me, request.mode(), patience == 0)?,
            in_line: true,
            ahead: u64::MAX,
            stirred: false,
            patience,
            strict_at: NEVER,
            nap: 0,
            due: NEVER,
            watched: Vec::new(),
            watch: None,
            task: None,
        })
    }

    /// Moves the place into the result. What is left is not in the line.
    pub(crate) fn take(&mut self) -> Self {
        Self {
            in_line: std::mem::take(&mut self.in_line),
            watched: std::mem::take(&mut self.watched),
            watch: self.watch.take(),
            ..*self
        }
    }

    /// How many waiters are ahead. This is a scan.
    pub(crate) fn position(&self, engine: &Engine) -> usize {
        let number = self.standing.key.number();
        let ahead = engine.present().filter(|other| other.key.number() < number);
        if self.in_line { ahead.count() } else { 0 }
    }

    /// Looks once, without sleeping.
    pub(crate) fn poll(&mut self, engine: &Engine) -> Result<Option<Grant>> {
        loop {
            let grant = self.look(engine, AWAY)?;
            if grant.is_some() || !self.tend(engine, sys::now()) {
                return Ok(grant);
            }
        }
    }

    /// Looks once, and if the turn has not come has `waker` woken when it is worth looking again.
    pub(crate) fn poll_task(&mut self, engine: &Engine, waker: &Waker) -> Result<Option<Grant>> {
        self.check(engine)?;
        let tasks = engine.host.tasks()?;
        let place = &engine.places[self.standing.place];
        let task = *self.task.get_or_insert_with(|| tasks.number());
        // Relaxed: the store to the bell publishes it.
        place.task.store(task, Relaxed);
        let armed = MAILBOX + tasks.mailbox();
        let due = self.due;
        loop {
            if let Some(grant) = self.look(engine, armed)? {
                return Ok(Some(grant));
            }
            if self.tend(engine, sys::now()) {
                continue;
            }
            // Invariant 1: `cancel` or the host's end takes the bell out of `tasks`.
            let parked = tasks.park(task, waker, self.next_timer(), (&place.bell, armed));
            parked.map_err(|error| Error::io(engine.host.name(), "start a thread for", error))?;
            if self.ahead > FEW_TASKS && self.strict_at == NEVER {
                let patrolled = due != NEVER && due != self.due;
                tasks.share_patrol(task, std::ptr::from_ref(engine.head).addr(), patrolled);
            }
            if place.bell.load(SeqCst) == armed {
                return Ok(None);
            }
        }
    }

    /// Sleeps until the turn comes. `None` at the deadline or an interrupt, with the place kept.
    pub(crate) fn wait(
        &mut self,
        engine: &Engine,
        deadline: Nanos,
        interrupt: Interrupt,
    ) -> Result<Option<Grant>> {
        let bell = &engine.places[self.standing.place].bell;
        let mut woken = Woken::Wake;
        loop {
            let arriving = self.nap == 0;
            if let Some(grant) = self.look(engine, LISTENING)? {
                linger::entered(engine, self.standing.key.number());
                return Ok(Some(grant));
            }
            let now = sys::now();
            if self.tend(engine, now) {
                continue;
            }
            if now >= deadline || (woken != Woken::Wake && interrupt == Interrupt::Allowed) {
                // A ring that this overwrites is answered by the next look.
                bell.store(AWAY, SeqCst);
                return Ok(None);
            }
            let until = deadline.min(self.next_timer());
            let strict = self.standing.key.is_strict();
            let rung = || bell.load(SeqCst) != LISTENING;
            let hope = Hope {
                arriving,
                ahead: self.ahead,
                now,
                deadline: until,
            };
            woken = if !strict && self.stirred && self.ahead == 0 {
                // Being rung at every release would only slow down those who overtake.
                bell.store(RUNG, SeqCst);
                let woken = sys::futex_wait(bell, RUNG, until.min(now + DOZE));
                bell.store(LISTENING, SeqCst);
                woken
            } else if (strict
                && (arriving || self.stirred)
                && linger::near_front(engine, hope, rung))
                || bell
                    .compare_exchange(LISTENING, ASLEEP, SeqCst, SeqCst)
                    .is_err()
            {
                Woken::Wake
            } else {
                sys::futex_wait(bell, ASLEEP, until)
            };
        }
    }

    /// Before giving up: makes sure that it is not for the sake of the dead.
    pub(super) fn last_look(&mut self, engine: &Engine) -> Result<Option<Grant>> {
        while let Some(front) = engine.front() {
            if front.place == self.standing.place {
                let _ = engine.admits_after_burials(front.mode, drop);
                break;
            }
            if engine.inquire(front, true) != Inquiry::Moved {
                break;
            }
        }
        self.look(engine, AWAY)
    }

    /// Leaves the line, if still in it.
    pub(crate) fn cancel(&mut self, engine: &Engine) {
        if !std::mem::take(&mut self.in_line) {
            return;
        }
        if self.me != engine.me() {
            // A forked child: the place is its parent's, and so is the watcher.
            std::mem::forget(self.watch.take());
            return;
        }
        self.watch = None;
        if let (Some(task), Ok(tasks)) = (self.task, engine.host.tasks()) {
            tasks.forget(task);
        }
        engine.leave(self.standing);
        // Killed before this line: the new front sleeps on, until its timer or another's patrol.
        let number = self.standing.key.number();
        if engine
            .front()
            .is_some_and(|front| front.key.number() > number)
        {
            engine.hand_over();
        }
    }

    fn check(&self, engine: &Engine) -> Result<()> {
        let text = match self.in_line {
            true if self.me == engine.me() => return Ok(()),
            true => "this ticket belongs to the process that forked this one; take a new number",
            false => "this ticket has had its turn; take a new number",
        };
        Err(engine.error(ErrorKind::InvalidInput, text))
    }

    /// Sets the bell to `armed`, then enters if this is the front and the room has space.
    fn look(&mut self, engine: &Engine, armed: u32) -> Result<Option<Grant>> {
        self.check(engine)?;
        let Standing { place, key, .. } = self.standing;
        self.stirred = engine.places[place].bell.swap(armed, SeqCst) == RUNG;
        engine.answer(place);
        if engine.key(place) != key {
            // Passed, or out of patience.
            engine.set_key(place, key);
        }
        loop {
            let width = engine.width();
            let front = engine.front();
            if front.is_none_or(|front| front.place != place) {
                let first = front.map_or(0, |front| front.key.number());
                self.ahead = key.number().wrapping_sub(first).max(1);
                return Ok(None);
            }
            self.stirred |= std::mem::take(&mut self.ahead) != 0;
            engine.set_entering(place, true);
            let entered = engine.enter(self.me, self.request);
            if !matches!(entered, Ok(Ok(_))) {
                engine.set_entering(place, false);
            }
            match entered? {
                Ok(grant) if engine.widened_for_another(width, key.number()) => {
                    engine.set_entering(place, false);
                    engine.release(grant);
                }
                Ok(grant) => {
                    self.cancel(engine);
                    return Ok(Some(grant));
                }
                Err(Obstacle::Fleeting | Obstacle::NoSlots) => {}
                // Whoever is in the way rings when it releases or backs out.
                Err(Obstacle::Held | Obstacle::Unsettled(..)) => return Ok(None),
            }
        }
    }

    fn next_timer(&self) -> Nanos {
        self.due.min(self.strict_at)
    }

    /// Does what is due after a look that failed. True if that calls for another look.
    fn tend(&mut self, engine: &Engine, now: Nanos) -> bool {
        if self.nap == 0 {
            let since = &engine.places[self.standing.place].since;
            since.store(sys::wall_clock_ms(), Relaxed);
            self.nap_for(
                now,
                self.ahead
                    .saturating_mul(NAP_PER_WAITER)
                    .saturating_add(FIRST_NAP),
            );
        }
        if self.ahead == 0 && !self.standing.key.is_strict() {
            self.strict_at = self.strict_at.min(now.saturating_add(self.patience));
        }
        if now >= self.strict_at {
            self.strict_at = NEVER;
            self.standing.key = self.standing.key.strict();
            return true;
        }
        let alarmed = self.watch.take_if(|watch| watch.is_spent()).is_some();
        if now < self.due && !alarmed {
            if self.ahead == 0 && self.stirred && self.due > now + FIRST_NAP {
                // Other holders may be in the way than were watched.
                self.nap = FIRST_NAP;
                self.due = now + FIRST_NAP;
            }
            return false;
        }
        if alarmed {
            self.nap = FIRST_NAP / 16;
        }
        let (longest, changed) = match self.ahead {
            0 => self.check_holders(engine, now),
            _ => self.check_front(engine),
        };
        self.nap_for(sys::now(), (4 * self.nap).min(longest));
        changed
    }

    fn nap_for(&mut self, now: Nanos, nap: Nanos) {
        let first = self.nap == 0;
        self.nap = nap.min(LONGEST_NAP);
        self.due = now + self.nap;
        if self.nap == LONGEST_NAP && !first {
            // Neighbours wake together, which costs less than waking an idle core for each.
            let phase = (self.standing.place / 64) as Nanos * 37 * MILLISECOND;
            self.due -= (self.due + phase) % LONGEST_NAP;
        }
    }

    /// The front's patrol. Returns the longest that the next nap may be, and whether to look now.
    fn check_holders(&mut self, engine: &Engine, began: Nanos) -> (Nanos, bool) {
        engine.take_patrol(0);
        let mut holders = Vec::new();
        if engine
            .admits_after_burials(self.request.mode(), |it| holders.push(it))
            .is_ok()
        {
            return (FIRST_NAP, true);
        }
        let probing = sys::now() - began;
        if holders != self.watched {
            let host = Arc::downgrade(&engine.host);
            let place = &engine.places[self.standing.place];
            self.watch = engine.host.watch(&holders, move || {
                // Invariant 1: the place is used only while its host is held.
                if let Some(host) = host.upgrade() {
                    bell::ring(place, &host);
                }
            });
            self.watched = holders;
            // One may have died between the probe and the watch, and its id been taken since.
            return (SHORT_NAP, false);
        }
        let longest = if self.watch.is_some() {
            WATCHED_NAP
        } else {
            SHORT_NAP
        };
        match self.watched.len() {
            ..=8 => (longest, false),
            _ => (longest.max(probing * PROBE_SHARE), false),
        }
    }

    /// The patrol of anybody else, who may be the only one left running.
    fn check_front(&mut self, engine: &Engine) -> (Nanos, bool) {
        let probe = engine.take_patrol((self.nap / 2).min(SHORT_NAP) / MILLISECOND);
        let mut moved = false;
        while let Some(front) = engine.front() {
            if front.place == self.standing.place {
                return (FIRST_NAP, true);
            }
            if !probe && !moved && (self.ahead > FEW_HELPERS || !engine.is_called(front.place)) {
                break;
            }
            match engine.inquire(front, probe || moved) {
                Inquiry::Moved => moved = true,
                Inquiry::Stalled => return (SHORT_NAP, moved),
                Inquiry::Blocked => break,
            }
        }
        (LONGEST_NAP, moved)
    }
}

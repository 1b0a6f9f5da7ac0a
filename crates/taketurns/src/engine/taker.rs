//! Waiting in order to take an amount from a [`Supply`]: a rate limiter's bucket, or a counter.
//!
//! A taker stands in the line with its amount as its permits, and never enters the room. The supply
//! alone decides what may be taken, and the line only who tries next. Nothing is set aside for a
//! waiter, so one that dies or gives up has used nothing.
//!
//! The front sleeps until its amount is due, or until whoever adds to the supply wakes it (I6). Each
//! of the others sets its timer for when it should have become the front (I7). So a death in the
//! line makes nobody much later than they would have been.

use super::handle::Engine;
use super::in_line::InLine;
use super::line::{Entry, Listener};
use super::sleep::Sleep;
use super::{MAX_WIDTH, handover, recovery, spin};
use crate::error::Result;
use crate::format::request::Mode;
use crate::sys::{self, MILLISECOND, Nanos};
use crate::tuning::{
    BLOCKED_TAKER_CHECK_MS, DISTANT_GRANT_INTERVAL_NS, DISTANT_GRANT_NS, HELPING_WAITERS,
    INTERVAL_PER_WAITER_NS, LONGEST_INTERVAL_NS, OVERDUE_TAKER_NS, SELF_CHECKING_TASKS,
    SHORT_INTERVAL_NS, TIMER_GROUP_PLACES, TIMER_GROUP_SPACING_NS,
};

/// Something that is taken in amounts, none of them negative.
pub(crate) trait Supply: Copy {
    /// The gate in whose line its takers stand. One whose amount is above the width blocks nobody.
    fn gate(&self) -> &Engine;

    /// Takes all of `amount` in one step, or nothing.
    fn take(self, amount: i64) -> bool;

    /// How long until `amount` has come by itself: 0 if it is there, and `NEVER` if it will not.
    fn wait_for(self, amount: i64) -> Nanos;

    /// How long before `amount` is due its taker should be awake, since being late would waste some.
    fn head_start(self, _amount: i64) -> Nanos {
        0
    }

    /// The whole of a take with nobody waiting. False means only that it takes more than this.
    #[inline]
    fn try_fast_path(self, amount: i64) -> bool {
        !self.gate().has_waiters() && self.take(amount)
    }

    /// Follows each change that may let the front take sooner than it expects.
    fn wake_front(self) {
        handover::wake_front(self.gate());
    }

    /// As [`Self::wake_front`], if the front's amount is there.
    #[inline]
    fn wake_front_if_ready(self) {
        // If the front changes meanwhile, whoever left wakes the new one.
        let is_ready = |front| self.wait_for(amount_of(front)) == 0;
        if self.gate().has_waiters() && self.gate().line.front().is_some_and(is_ready) {
            self.wake_front();
        }
    }
}

/// Amounts above [`MAX_WIDTH`] are on record as that, which only has their takers woken too early.
fn amount_of(waiter: Entry) -> i64 {
    match waiter.mode {
        Mode::Permits(count) => count.into(),
        Mode::Shared | Mode::Exclusive => 0,
    }
}

/// Removes the dead and the stalled from the front of the line, up to the place `mine`. Only with
/// `probe` does it ask the kernel who is alive. Says whether a live waiter is still ahead.
fn clear_front(supply: impl Supply, mine: Option<usize>, mut probe: bool) -> bool {
    let gate = supply.gate();
    while let Some(front) = gate.line.front().filter(|front| Some(front.place) != mine) {
        if !(probe && recovery::reclaim_place(gate, front.place)) {
            let is_ready = supply.wait_for(amount_of(front)) == 0;
            if !is_ready || !gate.line.pass_if_stalled(front, &gate.host) {
                return true;
            }
            supply.wake_front();
        }
        probe = true;
    }
    false
}

/// One take. Its owner must call [`Taker::leave`], and pass the same supply each time.
pub(crate) struct Taker {
    amount: i64,
    in_line: Option<TakerInLine>,
}

struct TakerInLine {
    place: InLine,
    /// At most this many were ahead at the last attempt.
    ahead: u64,
    /// When to look without being woken.
    due: Nanos,
    /// From when to stay awake for that.
    awake_from: Nanos,
}

impl Taker {
    pub(crate) fn new(amount: i64) -> Self {
        let in_line = None;
        Self { amount, in_line }
    }

    /// Takes one step of the wait. `None` keeps the place.
    pub(crate) fn step(&mut self, supply: impl Supply, sleep: Sleep) -> Result<Option<()>> {
        let waiter = match &mut self.in_line {
            Some(waiter) => waiter,
            None if supply.try_fast_path(self.amount) => return Ok(Some(())),
            None if sleep.is_over() => return Ok(None),
            None => (self.in_line).insert(TakerInLine::join(supply.gate(), self.amount)?),
        };
        let outcome = waiter.wait(supply, self.amount, sleep);
        if !matches!(outcome, Ok(None)) {
            self.leave(supply.gate());
        }
        outcome
    }

    /// A try, or the end of a timed wait. If the amount is there, only the living keep it back.
    pub(crate) fn last_try(&mut self, supply: impl Supply) -> Result<Option<()>> {
        let (gate, amount) = (supply.gate(), self.amount);
        let taken = match &mut self.in_line {
            Some(waiter) => {
                waiter.place.check(gate)?;
                if supply.wait_for(amount) == 0 {
                    clear_front(supply, Some(waiter.place.entry.place), true);
                }
                waiter.attempt(supply, amount, Listener::Nobody)
            }
            None => {
                let may_take = !gate.has_waiters()
                    || (supply.wait_for(amount) == 0 && !clear_front(supply, None, true));
                let taken = may_take && supply.take(amount);
                gate.host.check_before_wait(|| !taken)?;
                taken
            }
        };
        self.leave(gate);
        Ok(taken.then_some(()))
    }

    /// Leaves the line, if in it. In a forked child the place is the parent's, and stays.
    pub(crate) fn leave(&mut self, gate: &Engine) {
        if let Some(TakerInLine { mut place, .. }) = self.in_line.take() {
            if place.leave(gate) {
                place.wake_next(gate);
            }
        }
    }
}

impl TakerInLine {
    fn join(gate: &Engine, amount: i64) -> Result<Self> {
        let mode = Mode::Permits(amount.min(MAX_WIDTH.into()) as u32);
        Ok(Self {
            place: InLine::join(gate, mode, true)?,
            ahead: 0,
            due: sys::NEVER,
            awake_from: sys::NEVER,
        })
    }

    /// Arms the place for `listener`, then takes if this is the front. If not, sets the timer.
    fn attempt(&mut self, supply: impl Supply, amount: i64, listener: Listener) -> bool {
        let (line, place) = (&supply.gate().line, self.place.entry.place);
        // Before the supply is read: either that sees a change, or whoever makes it sees this (I6).
        self.place.arm(supply.gate(), listener);
        let is_due = self.ahead != 0 && sys::now() >= self.due;
        if is_due {
            self.check_front(supply);
        }
        match line.front() {
            Some(front) if front.place == place => {
                if supply.take(amount) {
                    return true;
                }
                self.ahead = 0;
                let wait = supply.wait_for(amount);
                self.due = sys::now() + wait.min(LONGEST_INTERVAL_NS);
                self.awake_from = self.due.saturating_sub(supply.head_start(amount));
            }
            front if is_due || self.ahead == 0 => self.set_timer_behind(supply, front, is_due),
            _ => {}
        }
        false
    }

    /// The check of a waiter behind the front, who may be the only one left running.
    fn check_front(&self, supply: impl Supply) {
        let line = &supply.gate().line;
        let Some(front) = line.front() else { return };
        let is_ready = supply.wait_for(amount_of(front)) == 0;
        let probe = line.take_check(if is_ready {
            OVERDUE_TAKER_NS / 2 / MILLISECOND
        } else {
            BLOCKED_TAKER_CHECK_MS
        });
        if probe || is_ready {
            clear_front(supply, Some(self.place.entry.place), probe);
        }
    }

    /// Sets the timer for just after those ahead should all have taken, guessing that those behind
    /// `front` ask for as much as this one. With no front, this one's amount is above the width.
    fn set_timer_behind(&mut self, supply: impl Supply, front: Option<Entry>, has_checked: bool) {
        let ahead = front.map(|front| self.place.entry.number().wrapping_sub(front.number()));
        // A front with a later number has passed this one, whose amount is above the width.
        self.ahead = ahead.unwrap_or(u64::MAX).clamp(1, MAX_WIDTH.into());
        let first = front.map(amount_of);
        let others = (self.ahead - 1) as i64 * amount_of(self.place.entry);
        let wait = first.map_or(sys::NEVER, |first| supply.wait_for(first + others));
        let is_far = self.ahead > HELPING_WAITERS;
        let longest = if is_far && (DISTANT_GRANT_NS..sys::NEVER).contains(&wait) {
            DISTANT_GRANT_INTERVAL_NS
        } else {
            LONGEST_INTERVAL_NS
        };
        let is_overdue = has_checked && first.is_some_and(|first| supply.wait_for(first) == 0);
        let interval = if !is_overdue {
            let wait = wait.max(self.ahead * INTERVAL_PER_WAITER_NS);
            wait.saturating_add(OVERDUE_TAKER_NS).min(longest)
        } else if is_far {
            longest
        } else {
            SHORT_INTERVAL_NS
        };
        self.due = sys::now() + interval;
        if interval == longest {
            // Neighbours wake together, which costs less than waking an idle core for each.
            let phase =
                (self.place.entry.place / TIMER_GROUP_PLACES) as Nanos * TIMER_GROUP_SPACING_NS;
            self.due -= (self.due + phase) % longest;
        }
        self.awake_from = self.due;
        self.place.name.postpone(self.due);
    }

    fn wait(&mut self, supply: impl Supply, amount: i64, sleep: Sleep) -> Result<Option<()>> {
        let gate = supply.gate();
        self.place.check(gate)?;
        let listener = self.place.listener(gate, sleep)?;
        loop {
            let earlier = self.due;
            if self.attempt(supply, amount, listener) {
                return Ok(Some(()));
            }
            let now = sys::now();
            if now < self.awake_from || sleep.is_over() {
                if !self.place.park(gate, sleep, self.awake_from)? {
                    if self.ahead > SELF_CHECKING_TASKS {
                        (self.place.parking).share_check(gate.address(), earlier <= now, sleep);
                    }
                    return Ok(None);
                }
                self.place.check(gate)?;
            } else if let Some(waker) = sleep.waker {
                waker.wake_by_ref();
                return Ok(None);
            } else {
                spin::stay_awake(self.place.parker(gate), sleep.until.min(self.due));
            }
        }
    }
}

//! A waiter's timer, and the checks that it starts for dead processes and stalled waiters. Upholds
//! I7.
//!
//! Wake-ups make the line move. The timer is for a waker, a holder or a front that died or stopped.
//! Its intervals start short and lengthen, so a long wait costs under two wake-ups a second. Only
//! the front, which also has the holders' processes watched, checks more often.

use std::sync::Arc;

use super::handle::Engine;
use super::line::Entry;
use super::recovery::{self, Front};
use crate::format::identity::Identity;
use crate::host::Watch;
use crate::sys::{self, MILLISECOND, NEVER, Nanos};
use crate::tuning::{
    CHEAP_CHECK_HOLDERS, CHECK_TIME_DIVISOR, EXIT_INTERVAL_NS, FIRST_INTERVAL_NS, HELPING_WAITERS,
    INTERVAL_GROWTH, INTERVAL_PER_WAITER_NS, LONGEST_INTERVAL_NS, SHORT_INTERVAL_NS,
    TIMER_GROUP_PLACES, TIMER_GROUP_SPACING_NS, WATCHED_INTERVAL_NS,
};

pub(super) struct Backstop {
    /// The length of the current interval; 0 before the first.
    interval: Nanos,
    due: Nanos,
    /// The holders that were last found in the way, and the watch on them.
    watched: Vec<Identity>,
    watch: Option<Watch>,
}

/// What a check concludes.
struct CheckResult {
    /// The longest that the next interval may be.
    longest: Nanos,
    /// Whether to try to enter again now.
    retry: bool,
}

impl CheckResult {
    const RETRY: Self = Self {
        longest: FIRST_INTERVAL_NS,
        retry: true,
    };

    fn wait(longest: Nanos) -> Self {
        let retry = false;
        Self { longest, retry }
    }
}

impl Default for Backstop {
    fn default() -> Self {
        Self {
            interval: 0,
            due: NEVER,
            watched: Vec::new(),
            watch: None,
        }
    }
}

impl Backstop {
    pub(super) fn is_started(&self) -> bool {
        self.interval != 0
    }

    /// Starts the timer of a waiter with at most `ahead` before it.
    pub(super) fn start(&mut self, ahead: u64, now: Nanos) {
        let interval = ahead.saturating_mul(INTERVAL_PER_WAITER_NS);
        self.set(now, interval.saturating_add(FIRST_INTERVAL_NS));
    }

    /// When [`Self::run`] must next be called.
    pub(super) fn due(&self) -> Nanos {
        self.due
    }

    pub(super) fn end_watch(&mut self) {
        self.watch = None;
    }

    /// For a forked child, in which the watcher is its parent's.
    pub(super) fn forget_watch(&mut self) {
        std::mem::forget(self.watch.take());
    }

    /// Makes the check if it is due, or a watched holder has ended. True if that calls for another
    /// attempt to enter. `notified` says whether the gate has changed since the last call.
    pub(super) fn run(
        &mut self,
        engine: &Engine,
        me: Entry,
        ahead: u64,
        notified: bool,
        now: Nanos,
    ) -> bool {
        let holder_ended = self.watch.take_if(|watch| watch.is_spent()).is_some();
        if now < self.due && !holder_ended {
            if ahead == 0 && notified && self.due > now + FIRST_INTERVAL_NS {
                // Other holders may be in the way than were watched.
                self.set(now, FIRST_INTERVAL_NS);
            }
            return false;
        }
        if holder_ended {
            self.interval = EXIT_INTERVAL_NS;
        }
        let CheckResult { longest, retry } = match ahead {
            0 => self.check_holders(engine, me, now),
            _ => self.check_front(engine, me, ahead),
        };
        self.set(sys::now(), (INTERVAL_GROWTH * self.interval).min(longest));
        if self.interval == LONGEST_INTERVAL_NS {
            // Neighbours wake together, which costs less than waking an idle core for each.
            let phase = (me.place / TIMER_GROUP_PLACES) as Nanos * TIMER_GROUP_SPACING_NS;
            self.due -= (self.due + phase) % LONGEST_INTERVAL_NS;
        }
        retry
    }

    fn set(&mut self, now: Nanos, interval: Nanos) {
        self.interval = interval.min(LONGEST_INTERVAL_NS);
        self.due = now + self.interval;
    }

    /// The front's check: reclaims from dead holders in its way, and has the live ones watched.
    fn check_holders(&mut self, engine: &Engine, me: Entry, began: Nanos) -> CheckResult {
        engine.line.take_check(0);
        let mut holders = Vec::new();
        if recovery::check_holders(engine, me.mode, |holder| holders.push(holder)).is_ok() {
            return CheckResult::RETRY;
        }
        let took = sys::now() - began;
        if holders != self.watched {
            let (host, parker) = (Arc::downgrade(&engine.host), engine.line.parker(me.place));
            self.watch = engine.host.watch(&holders, move || {
                // I9: the place is used only while its host is held.
                if let Some(host) = host.upgrade() {
                    parker.wake(&host);
                }
            });
            self.watched = holders;
            // One may have died between the check and the watch, and its id been taken since.
            return CheckResult::wait(SHORT_INTERVAL_NS);
        }
        let longest = match self.watch {
            Some(_) => WATCHED_INTERVAL_NS,
            None => SHORT_INTERVAL_NS,
        };
        CheckResult::wait(match self.watched.len() {
            ..=CHEAP_CHECK_HOLDERS => longest,
            _ => longest.max(took * CHECK_TIME_DIVISOR),
        })
    }

    /// The check of any other waiter, who may be the only one left running.
    fn check_front(&self, engine: &Engine, me: Entry, ahead: u64) -> CheckResult {
        let line = &engine.line;
        let probe = line.take_check((self.interval / 2).min(SHORT_INTERVAL_NS) / MILLISECOND);
        let (mut longest, mut retry) = (LONGEST_INTERVAL_NS, false);
        while let Some(front) = line.front() {
            if front.place == me.place {
                return CheckResult::RETRY;
            }
            if !probe && !retry && (ahead > HELPING_WAITERS || !line.is_pinged(front.place)) {
                break;
            }
            match recovery::check_front(engine, front, probe || retry) {
                Front::Removed => retry = true,
                Front::Stalled => {
                    longest = SHORT_INTERVAL_NS;
                    break;
                }
                Front::Blocked => break,
            }
        }
        CheckResult { longest, retry }
    }
}

//! Deciding when a permit becomes a token in the build's pipe, and when it goes back to the gate.
//!
//! A pipe does not say that somebody wants a token. So every free permit is *offered*, and a build
//! whose offers have all been taken stands in the gate's line for another. Offers that nobody takes
//! are withdrawn when others wait.
//!
//! A tool that uses descriptors returns tokens through a second pipe, so each goes back to the gate.
//! One that uses the path writes them into the first, where they are offers again.
//!
//! Invariant: the build's jobs plus its offers never exceed the permits held for it. A permit is
//! taken before its token is written, and released after its token is read.

use std::collections::HashSet;
use std::future::Future;
use std::pin::Pin;
use std::task::{Context, Poll, Waker};

use crate::sys::Wakeup;
use crate::sys::jobserver::{Activity, Fifo};
use crate::sys::{self, Nanos};
use crate::tuning::{
    DEMAND_INTERVAL_NS, LONG_OFFER_NS, LONG_OFFER_PAUSE_NS, MOST_OFFERS, SHORT_OFFER_NS,
    UNUSED_OFFER_PAUSE_NS,
};
use crate::{Gate, Mode, Request, Ticket, Turn};

/// What others need from this build, as of the last look at the gate.
#[derive(Clone, Copy, Debug, Default)]
struct Demand {
    others_wait: bool,
    /// How many permits it has beyond the width, or, while others wait, beyond an even share.
    excess: usize,
}

#[derive(Debug)]
pub(super) struct Proxy {
    gate: Gate,
    offers: Fifo,
    returns: Fifo,
    /// Of `offers`. Without it, a token that was taken is noticed by a timer.
    activity: Option<Activity>,
    waker: Waker,
    ticket: Option<Ticket<'static>>,
    /// The permits that the caller holds for the build.
    own_permits: usize,
    turns: Vec<Turn<'static>>,
    /// The tokens that the build has or is offered, with the one that it starts with.
    tokens: usize,
    demand: Demand,
    /// Whether a program has opened the pipe by its path, as ninja does.
    opened: bool,
    looked_at: Nanos,
    offered_at: Nanos,
    empty_at: Nanos,
    line_pause: Nanos,
    join_line_at: Nanos,
    long_offers_at: Nanos,
}

impl Proxy {
    pub(super) fn new(
        gate: Gate,
        own_permits: u32,
        offers: Fifo,
        returns: Fifo,
        waker: Waker,
    ) -> Self {
        Self {
            gate,
            activity: offers.watch(),
            offers,
            returns,
            waker,
            ticket: None,
            own_permits: own_permits.max(1) as usize,
            turns: Vec::new(),
            tokens: 1,
            demand: Demand::default(),
            opened: false,
            looked_at: 0,
            offered_at: 0,
            empty_at: sys::now(),
            line_pause: 0,
            join_line_at: 0,
            long_offers_at: 0,
        }
    }

    /// Does all that can be done without sleeping.
    pub(super) fn serve(&mut self) {
        let now = sys::now();
        // First, because ninja takes a token again within microseconds of returning it.
        if self.demand.excess > 0 && now >= self.offered_at + SHORT_OFFER_NS {
            self.demand.excess -= self.withdraw(self.demand.excess);
        }
        self.opened |= self.activity.as_ref().is_some_and(Activity::clear);
        // cargo may return the token that it started with, and is then owed one.
        self.tokens = (self.tokens).saturating_sub(self.returns.take(usize::MAX));
        // Without its gate, the build goes on with the permits that it has.
        if !self.gate.is_removed() {
            if now >= self.looked_at + DEMAND_INTERVAL_NS[0] {
                (self.demand, self.looked_at) = (self.look(), now);
            }
            self.withdraw_unused(now);
            self.turns.truncate(self.tokens_beyond_own());
            self.take_permits(now);
        }
        let unoffered = self.permits().saturating_sub(self.tokens);
        if unoffered > 0 {
            self.tokens += self.offers.put(unoffered);
            self.offered_at = now;
        }
    }

    pub(super) fn sleep(&self, wakeup: &Wakeup) {
        let activity = self.activity.as_ref();
        let is_urgent = activity.is_none() || (!self.turns.is_empty() && self.offers.count() > 0);
        let span = DEMAND_INTERVAL_NS[usize::from(!is_urgent)];
        wakeup.sleep(&self.returns, activity, span);
    }

    fn permits(&self) -> usize {
        self.own_permits + self.turns.len()
    }

    fn tokens_beyond_own(&self) -> usize {
        self.tokens.saturating_sub(self.own_permits)
    }

    fn look(&self) -> Demand {
        let status = self.gate.status();
        let waiters = status.waiters.iter().filter(|waiter| !waiter.passed);
        let others_wait = waiters.clone().count() > usize::from(self.ticket.is_some());
        let users = status.holders.iter().chain(waiters);
        let users: HashSet<_> = users.map(|user| (user.pid, &user.label)).collect();
        let held = status.holders.iter().map(|holder| match holder.mode {
            Mode::Permits(count) => count as usize,
            _ => 0,
        });
        let width = status.width as usize;
        let mut excess = held.sum::<usize>().saturating_sub(width);
        if others_wait {
            let share = width.div_ceil(users.len().max(1));
            excess = excess.max(self.permits().saturating_sub(share));
        }
        Demand {
            others_wait,
            excess,
        }
    }

    /// Takes up to `most` offers out of the pipe, and says how many it got.
    fn withdraw(&mut self, most: usize) -> usize {
        let withdrawn = match most.min(self.tokens_beyond_own()) {
            0 => 0,
            most => self.offers.take(most),
        };
        self.tokens -= withdrawn;
        withdrawn
    }

    fn withdraw_unused(&mut self, now: Nanos) {
        let offers = self.offers.count();
        if offers == 0 {
            self.empty_at = now;
            if self.offered_at > self.join_line_at {
                // An offer made since the last pause has been taken.
                self.line_pause = 0;
            }
        }
        let unused_for = now - self.empty_at;
        if !self.demand.others_wait || unused_for < SHORT_OFFER_NS {
            return;
        }
        let is_long = self.opened && self.demand.excess == 0 && now >= self.long_offers_at;
        let kept = usize::from(is_long && unused_for < LONG_OFFER_NS);
        if self.withdraw(offers.saturating_sub(kept)) > 0 && kept == 0 {
            self.line_pause =
                (2 * self.line_pause).clamp(UNUSED_OFFER_PAUSE_NS[0], UNUSED_OFFER_PAUSE_NS[1]);
            self.join_line_at = now + self.line_pause;
            if is_long {
                self.long_offers_at = now + LONG_OFFER_PAUSE_NS;
            }
        }
    }

    /// Takes the permits that are free, and stands in line if the build may want another.
    fn take_permits(&mut self, now: Nanos) {
        let request = Request::permits(1).timed();
        let in_pipe = self.offers.count();
        loop {
            let offers = in_pipe + self.permits().saturating_sub(self.tokens);
            let turn = if let Some(ticket) = &mut self.ticket {
                match Pin::new(ticket).poll(&mut Context::from_waker(&self.waker)) {
                    Poll::Ready(turn) => turn,
                    Poll::Pending => return,
                }
            } else if offers == 0 && now >= self.join_line_at {
                let Ok(ticket) = self.gate.take_a_number(request) else {
                    return;
                };
                self.ticket = Some(ticket.into_owned());
                continue;
            } else if offers < MOST_OFFERS && !self.demand.others_wait {
                self.gate.try_acquire(request).map(Turn::into_owned)
            } else {
                return;
            };
            self.ticket = None;
            // After any failure the build runs on what it has, and the next call asks again.
            let Ok(turn) = turn else { return };
            self.turns.push(turn);
        }
    }
}

impl Drop for Proxy {
    fn drop(&mut self) {
        // Asking makes the turns of an emptied file safe to drop.
        let _ = self.gate.is_removed();
    }
}

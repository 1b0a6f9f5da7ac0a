//! The other users of a gate: holders, and waiters on threads, each with a handle of its own.

use std::sync::mpsc::{self, Receiver};
use std::time::{Duration, Instant};

use crate::executor::block_on;
use crate::ledger::{Ledger, Visit};
use crate::support::DEADLINE;
use taketurns::{Gate, Mode, Ticket, Turn};

use super::script::{self, DOOMED, WIDTH};
use super::trial::Trial;

/// How long a waiter may leave its turn unclaimed before it is passed.
pub const GRACE: Duration = Duration::from_millis(250);

pub struct Others<'a> {
    trial: &'a Trial,
    pub ledger: Ledger,
    pub holders: Vec<Visit<'static>>,
    /// In the order of their numbers.
    waiters: Vec<Waiter>,
    last_user: usize,
}

struct Waiter {
    mode: Mode,
    user: usize,
    joined: Instant,
    /// Until somebody waits on it.
    ticket: Option<Ticket<'static>>,
    news: Option<Receiver<Served>>,
    served: Option<Served>,
}

#[derive(Clone, Copy)]
struct Served {
    clock: u64,
    at: Instant,
}

fn permits(mode: Mode) -> u32 {
    match mode {
        Mode::Permits(count) => count,
        _ => 0,
    }
}

fn fits(mode: Mode, beside: &[Mode], width: u32) -> bool {
    let held: u32 = beside.iter().copied().map(permits).sum();
    match mode {
        _ if beside.contains(&Mode::Exclusive) => false,
        Mode::Exclusive => beside.is_empty(),
        Mode::Permits(count) => held + count <= width,
        _ => true,
    }
}

impl<'a> Others<'a> {
    pub fn new(trial: &'a Trial) -> Self {
        let ledger = Ledger::open(trial.scratch.root());
        ledger.allow(WIDTH);
        Self {
            trial,
            ledger,
            holders: Vec::new(),
            waiters: Vec::new(),
            last_user: DOOMED,
        }
    }

    pub fn open(&self) -> Gate {
        Gate::open(self.trial.file()).unwrap()
    }

    /// Checks `turn` against the ledger, and enters it there.
    pub fn visit(&mut self, turn: Turn<'_>) -> Visit<'static> {
        self.last_user += 1;
        self.ledger.enter(self.last_user, 0, turn.into_owned())
    }

    /// Adds a ticket to the line, which nobody polls yet.
    pub fn queue(&mut self, gate: &Gate, word: &str) {
        self.last_user += 1;
        let joined = Instant::now();
        let ticket = gate.take_a_number(script::request(word)).unwrap();
        self.waiters.push(Waiter {
            mode: script::mode(word),
            user: self.last_user,
            joined,
            ticket: Some(ticket.into_owned()),
            news: None,
            served: None,
        });
    }

    /// Has a thread wait on each unpolled ticket, or await it.
    pub fn attend(&mut self, as_task: bool) {
        for waiter in &mut self.waiters {
            let Some(ticket) = waiter.ticket.take() else {
                continue;
            };
            let (ledger, user, (tell, news)) = (self.ledger, waiter.user, mpsc::channel());
            waiter.news = Some(news);
            let wait = move || {
                let turn = if as_task {
                    block_on(ticket, Instant::now() + 2 * DEADLINE).unwrap()
                } else {
                    ticket.wait()
                };
                let clock = ledger.enter(user, 0, turn.unwrap()).clock;
                let at = Instant::now();
                let _ = tell.send(Served { clock, at });
            };
            self.trial.thread(wait);
        }
    }

    pub fn has_waiters(&self) -> bool {
        self.waiters.iter().any(|waiter| waiter.served.is_none())
    }

    /// Waits for every waiter that neither the holders nor `claims` keep out.
    ///
    /// It leaves the gate alone meanwhile, so the waiters must recover with no help from a
    /// newcomer.
    pub fn serve(&mut self, claims: &[Mode], width: u32) {
        let holders = self.holders.iter().map(|holder| holder.turn.mode());
        let beside: Vec<_> = holders.chain(claims.iter().copied()).collect();
        let waiters = self.waiters.iter_mut();
        for waiter in
            waiters.filter(|waiter| waiter.served.is_none() && permits(waiter.mode) <= width)
        {
            if !fits(waiter.mode, &beside, width) {
                return;
            }
            let served = waiter.news.as_ref().unwrap().recv_timeout(DEADLINE);
            waiter.served = Some(served.unwrap_or_else(|error| {
                let (mode, status) = (waiter.mode, taketurns::status(self.trial.file()));
                panic!(
                    "a waiter for {mode:?} was not served beside {beside:?}: {error}: {status:?}"
                )
            }));
        }
    }

    /// Checks that of two waiters who exclude each other, the earlier went first.
    ///
    /// Those who want more than `narrowest` may be overtaken. So may anybody after the grace
    /// period, which a loaded machine can make a running waiter miss.
    pub fn check_order(&self, narrowest: u32, widest: u32) {
        for (index, early) in self.waiters.iter().enumerate() {
            for late in &self.waiters[index + 1..] {
                let (first, second) = (early.served.unwrap(), late.served.unwrap());
                assert!(
                    first.clock < second.clock
                        || fits(late.mode, &[early.mode], widest)
                        || permits(early.mode) > narrowest
                        || second.at - early.joined >= GRACE,
                    "waiter {index} was overtaken"
                );
            }
        }
    }
}

//! What a victim, or a process that is killed beforehand, does at a gate: a list of acts, separated
//! by commas.
//!
//! A request is `x`, `s`, or a number of permits, which come with slots.

use std::path::PathBuf;
use std::time::Duration;

use crate::ledger::{Ledger, Visit};
use taketurns::{ErrorKind, Gate, Mode, Request, Result, Ticket, Turn};

use super::trace;

/// The width that openers state.
pub const WIDTH: u32 = 3;

// Lines of the ledger.
pub const VICTIM: usize = 0;
pub const DOOMED: usize = 1;

pub fn mode(word: &str) -> Mode {
    match word {
        "x" => Mode::Exclusive,
        "s" => Mode::Shared,
        count => Mode::Permits(count.parse().unwrap()),
    }
}

pub fn request(word: &str) -> Request {
    match mode(word) {
        Mode::Exclusive => Request::exclusive(),
        Mode::Permits(count) => Request::permits(count).with_slots(),
        _ => Request::shared(),
    }
}

pub struct Actor {
    visit: Option<Visit<'static>>,
    ticket: Option<Ticket<'static>>,
    gate: Option<Gate>,
    /// Whether the work of an earlier holder is half done.
    found_torn: bool,
    file: PathBuf,
    ledger: Ledger,
    user: usize,
}

impl Actor {
    pub fn new(file: PathBuf, user: usize) -> Self {
        Self {
            visit: None,
            ticket: None,
            gate: None,
            found_torn: false,
            ledger: Ledger::open(file.parent().unwrap()),
            file,
            user,
        }
    }

    pub fn perform(&mut self, script: &str) {
        script.split_terminator(", ").for_each(|act| self.act(act));
    }

    fn act(&mut self, act: &str) {
        let (verb, word) = act.split_once(' ').unwrap_or((act, ""));
        let (ledger, asked) = (self.ledger, self.ledger.clock());
        let gate = || self.gate.as_ref().unwrap();
        let own = |taken: Result<Turn<'_>>| match taken {
            Err(error) if matches!(error.kind(), ErrorKind::Busy | ErrorKind::TimedOut) => None,
            taken => Some(taken.unwrap().into_owned()),
        };
        let brief = Duration::from_millis(1);
        match verb {
            "open" => self.gate = Some(Gate::options().width(WIDTH).open(&self.file).unwrap()),
            "close" => self.gate = None,
            "remove" => match taketurns::remove(&self.file) {
                Err(error) if error.kind() == ErrorKind::InUse => {}
                removed => removed.unwrap(),
            },
            "patient" => gate().set_patience(brief),
            "take" => self.enter(asked, own(gate().acquire(request(word)))),
            "take-plain" => {
                let request = Request::permits(word.parse().unwrap()).timed();
                self.enter(asked, own(gate().acquire(request)));
            }
            "try" => self.enter(asked, own(gate().try_acquire(request(word)))),
            "time-out" => self.enter(asked, own(gate().acquire_timeout(request(word), brief))),
            "number" => {
                self.ticket = Some(gate().take_a_number(request(word)).unwrap().into_owned());
            }
            "wait" => {
                let turn = self.ticket.take().unwrap().wait().unwrap();
                self.enter(asked, Some(turn));
            }
            "cancel" => self.ticket = None,
            "release" => {
                trace::work();
                let visit = self.visit.take();
                if visit
                    .as_ref()
                    .is_some_and(|held| held.turn.mode() == Mode::Exclusive)
                {
                    ledger.set_torn(self.found_torn);
                }
            }
            "abandon" => self.visit.take().unwrap().abandon(),
            "repair" => {
                self.visit.as_mut().unwrap().turn.mark_repaired().unwrap();
                self.found_torn = false;
            }
            "resize" => ledger.resize(gate(), word.parse().unwrap()),
            "state" => {
                ledger.allow(word.parse().unwrap());
                gate().state_width(word.parse().unwrap()).unwrap();
            }
            _ => panic!("unknown act {act:?}"),
        }
    }

    fn enter(&mut self, asked: u64, turn: Option<Turn<'static>>) {
        let Some(turn) = turn else { return };
        let visit = self.ledger.enter(self.user, asked, turn);
        if visit.turn.mode() == Mode::Exclusive {
            self.found_torn = self.ledger.is_torn();
            self.ledger.set_torn(true);
        }
        self.visit = Some(visit);
    }
}

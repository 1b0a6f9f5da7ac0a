//! A process that uses the gate in every way, as fast as it can, until it is killed.

use std::path::Path;
use std::sync::atomic::Ordering::SeqCst;
use std::time::{Duration, Instant};

use taketurns::{ErrorKind, Gate, Mode, Request, Result, Turn};
use taketurns_processes::block_on;
use taketurns_processes::ledger::Ledger;
use taketurns_processes::support::Random;

pub const WIDEST: u32 = 6;

/// The ledger's counters. After them come the heartbeats, one per user.
#[derive(Clone, Copy)]
pub enum Count {
    Turns,
    Cancels,
    Resizes,
    Repairs,
    Abandons,
    Reopens,
    Heartbeats = 64,
}

pub fn work(directory: &Path, user: usize, seed: u64) -> ! {
    let ledger = Ledger::open(directory);
    let hook = std::panic::take_hook();
    std::panic::set_hook(Box::new(move |panic| {
        ledger.count_fault();
        hook(panic);
    }));
    let random = Random(seed);
    let mut worker = Worker {
        ledger,
        user,
        random,
    };
    loop {
        let gate = Gate::open(directory.join("gate")).unwrap();
        if worker.random.below(4) == 0 {
            gate.set_patience(Duration::from_millis(1));
        }
        for _ in 0..worker.random.below(4000) {
            worker.round(&gate);
            let heartbeat = ledger.counter(Count::Heartbeats as usize + user);
            heartbeat.fetch_add(1, SeqCst);
        }
        worker.count(Count::Reopens);
    }
}

struct Worker {
    ledger: Ledger,
    user: usize,
    random: Random,
}

impl Worker {
    fn count(&self, count: Count) {
        self.ledger.counter(count as usize).fetch_add(1, SeqCst);
    }

    fn round(&mut self, gate: &Gate) {
        // The ledger follows one resizer.
        if self.user == 0 {
            let width = self.random.below(u64::from(WIDEST) + 1) as u32;
            self.ledger.resize(gate, width);
            self.count(Count::Resizes);
            return std::thread::sleep(Duration::from_micros(self.random.below(2000)));
        }
        let request = match self.random.below(8) {
            0 | 1 => Request::exclusive(),
            2 | 3 => Request::shared(),
            4 | 5 => Request::permits(1),
            _ => Request::permits(1 + self.random.below(4) as u32).with_slots(),
        };
        let asked = self.ledger.clock();
        match self.ask(gate, request) {
            Ok(Some(turn)) => self.hold(asked, turn),
            Ok(None) => self.count(Count::Cancels),
            Err(error) => match error.kind() {
                ErrorKind::TimedOut => self.count(Count::Cancels),
                ErrorKind::Busy | ErrorKind::TooWide => {}
                _ => panic!("{error}"),
            },
        }
    }

    fn ask<'a>(&mut self, gate: &'a Gate, request: Request) -> Result<Option<Turn<'a>>> {
        let brief = Duration::from_micros(self.random.below(300));
        let awaited = |span| block_on(gate.acquire_async(request), Instant::now() + span);
        match self.random.below(16) {
            0 | 1 => gate.try_acquire(request).map(Some),
            2 | 3 => gate.acquire_timeout(request, brief).map(Some),
            4 => gate.take_a_number(request)?.poll(),
            5 => awaited(brief).transpose(),
            6 => awaited(Duration::from_secs(3600)).transpose(),
            _ => gate.acquire(request).map(Some),
        }
    }

    fn hold(&mut self, asked: u64, turn: Turn<'_>) {
        let mut visit = self.ledger.enter(self.user, asked, turn);
        self.count(Count::Turns);
        let exclusive = visit.turn.mode() == Mode::Exclusive;
        if exclusive {
            self.ledger.set_torn(true);
            if visit.turn.recovered() {
                self.count(Count::Repairs);
                visit.turn.mark_repaired().unwrap();
            }
        }
        match self.random.below(1024) {
            0 if exclusive => {
                self.count(Count::Abandons);
                return visit.abandon();
            }
            ..32 => std::thread::sleep(Duration::from_micros(self.random.below(200))),
            _ => {}
        }
        if exclusive {
            self.ledger.set_torn(false);
        }
    }
}

//! Kills and stops processes at random while they take turns, cancel and resize.
//!
//! Usage: `soak SECONDS SEED`. The seed fixes each process's choices, but not the scheduler's.

mod worker;

use std::process::ExitCode;
use std::sync::atomic::Ordering::SeqCst;
use std::time::{Duration, Instant};

use taketurns::{ErrorKind, Gate, Request};
use taketurns_processes::ledger::{Ledger, USERS};
use taketurns_processes::support::{Process, Random, Scratch, eventually};
use taketurns_processes::{audit, end_with_parent, myself};

use worker::{Count, WIDEST};

/// More than eight, so that the line has a second level. Worker 0 only resizes.
const WORKERS: usize = 12;
const SUPERVISOR: usize = USERS - 1;
/// Once in this many rounds, everybody is killed and the permits are counted.
const AUDIT_EVERY: u64 = 200;
const REPORT_EVERY: Duration = Duration::from_secs(60);

struct Soak {
    workers: Vec<Option<Process>>,
    gate: Gate,
    scratch: Scratch,
    ledger: Ledger,
    random: Random,
    kills: u64,
    stops: u64,
    audits: u64,
}

impl Soak {
    fn count(&self, count: Count) -> u64 {
        self.ledger.counter(count as usize).load(SeqCst)
    }

    fn start_missing(&mut self) {
        for (user, worker) in self.workers.iter_mut().enumerate() {
            worker.get_or_insert_with(|| {
                let numbers =
                    [user as u64, self.random.below(u64::MAX)].map(|number| number.to_string());
                Process::spawn(myself("worker").arg(self.scratch.root()).args(numbers))
            });
        }
    }

    fn kill(&mut self, user: usize) {
        if let Some(worker) = self.workers[user].take() {
            self.ledger.doom(user);
            worker.kill();
            self.ledger.forget(user);
            self.kills += 1;
        }
    }

    /// Waits until every worker has finished the request that it is making, and one more.
    fn expect_progress(&self) {
        let beats = |user| self.ledger.counter(Count::Heartbeats as usize + user);
        let living = (0..WORKERS).filter(|&user| self.workers[user].is_some());
        let before: Vec<_> = living
            .map(|user| (user, beats(user).load(SeqCst)))
            .collect();
        for (user, before) in before {
            eventually(&format!("worker {user} moves"), || {
                assert_eq!(self.ledger.faults(), 0, "a worker found a fault");
                beats(user).load(SeqCst) > before + 1
            });
        }
    }

    /// With its resizer dead, the gate may be paused or too narrow for a waiter.
    fn widen(&self) {
        self.ledger.resize(&self.gate, WIDEST);
    }

    fn round(&mut self) {
        let victims: Vec<_> = (0..=self.random.below(3))
            .map(|_| self.random.below(WORKERS as u64) as usize)
            .collect();
        // This sleep waits for nothing. It makes the moment of the fault random.
        std::thread::sleep(Duration::from_micros(self.random.below(2000)));
        let (killed, stopped) = victims.split_at(self.random.below(4).min(victims.len() as _) as _);
        killed.iter().for_each(|&user| self.kill(user));
        if !stopped.is_empty() {
            self.stop(stopped);
        }
        if self.workers[0].is_none() {
            self.widen();
        }
        // Before any newcomer, who might get a stuck line going.
        self.expect_progress();
        self.start_missing();
        self.expect_progress();
    }

    fn stop(&mut self, users: &[usize]) {
        let stopped = || users.iter().filter_map(|&user| self.workers[user].as_ref());
        stopped().for_each(Process::stop);
        self.stops += stopped().count() as u64;
        // Now and then for long enough that stopped waiters are passed.
        let longest = if self.random.below(16) == 0 { 600 } else { 10 };
        let span = Duration::from_millis(self.random.below(longest));
        let (start, asked) = (Instant::now(), self.ledger.clock());
        // Whatever they hold, a deadline fires.
        match self.gate.acquire_timeout(Request::exclusive(), span) {
            Ok(turn) => drop(self.ledger.enter(SUPERVISOR, asked, turn)),
            Err(error) => assert_eq!(error.kind(), ErrorKind::TimedOut),
        }
        std::thread::sleep(span.saturating_sub(start.elapsed()));
        stopped().for_each(Process::resume);
        if self.random.below(8) == 0 {
            // Killed just as it comes back to the line.
            self.kill(users[0]);
        }
    }

    fn audit(&mut self) {
        (0..WORKERS).for_each(|user| self.kill(user));
        assert_eq!(self.ledger.faults(), 0, "a worker found a fault");
        self.widen();
        audit(&self.gate);
        assert!(
            self.gate.status().deaths <= self.kills,
            "a death was invented"
        );
        let causes = self.kills + self.count(Count::Abandons);
        assert!(
            self.count(Count::Repairs) <= causes,
            "a recovery was invented"
        );
        self.audits += 1;
    }

    fn report(&self, elapsed: Duration) {
        println!(
            "{} s: {} turns, {} cancels, {} resizes, {} reopens, {} kills ({} holders), \
             {} stops, {} repairs, {} audits, {} faults",
            elapsed.as_secs(),
            self.count(Count::Turns),
            self.count(Count::Cancels),
            self.count(Count::Resizes),
            self.count(Count::Reopens),
            self.kills,
            self.gate.status().deaths,
            self.stops,
            self.count(Count::Repairs),
            self.audits,
            self.ledger.faults(),
        );
    }
}

impl Drop for Soak {
    fn drop(&mut self) {
        if std::thread::panicking() {
            eprintln!("{:#?}", self.gate.status());
        }
    }
}

fn soak(duration: Duration, seed: u64) {
    let scratch = Scratch::new();
    let mut soak = Soak {
        workers: (0..WORKERS).map(|_| None).collect(),
        gate: Gate::open(scratch.path("gate")).unwrap(),
        ledger: Ledger::open(scratch.root()),
        scratch,
        random: Random(seed),
        kills: 0,
        stops: 0,
        audits: 0,
    };
    soak.widen();
    let (start, mut next_report) = (Instant::now(), REPORT_EVERY);
    loop {
        soak.start_missing();
        for _ in (0..AUDIT_EVERY).take_while(|_| start.elapsed() < duration) {
            soak.round();
        }
        soak.audit();
        if start.elapsed() >= duration {
            break;
        }
        if start.elapsed() >= next_report {
            soak.report(start.elapsed());
            next_report += REPORT_EVERY;
        }
    }
    soak.report(start.elapsed());
    assert!(soak.count(Count::Turns) > 0, "no turn was taken");
    println!("seed {seed}: no overlap, no hang, no lost permit");
}

fn main() -> ExitCode {
    let arguments: Vec<_> = std::env::args().skip(1).collect();
    let numbers: Vec<_> = arguments
        .iter()
        .map(|argument| argument.parse::<u64>().ok())
        .collect();
    match numbers[..] {
        [None, None, Some(user), Some(seed)] if arguments[0] == "worker" => {
            end_with_parent();
            worker::work(arguments[1].as_ref(), user as usize, seed)
        }
        [Some(seconds @ 1..), Some(seed)] => soak(Duration::from_secs(seconds), seed),
        _ => {
            eprintln!("usage: soak SECONDS SEED (whole numbers, at least 1 second)");
            return ExitCode::FAILURE;
        }
    }
    ExitCode::SUCCESS
}

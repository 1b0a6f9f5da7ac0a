//! Running many trials at once, since most of them wait for timers, and counting them.

use std::panic::{AssertUnwindSafe, catch_unwind};
use std::process::ExitCode;
use std::sync::atomic::AtomicUsize;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::mpsc::{self, RecvTimeoutError};
use std::time::Instant;

use crate::support::{DEADLINE, setting};

use super::trace::Step;
use super::trial::{Fate, Scenario, Trial};

/// Each sweep is shared among this many threads, each taking every so-many-th step.
const STRIDE: usize = 4;
const FATES: [Fate; 2] = [Fate::Killed, Fate::Stopped];

#[derive(Default)]
struct Tally {
    memory: AtomicUsize,
    calls: AtomicUsize,
    failures: AtomicUsize,
}

/// Cuts at `first` and every `STRIDE` steps after it, until the operation ends or a trial fails.
fn stripe(scenario: &dyn Scenario, fate: Fate, first: usize, tally: &Tally) {
    for steps in (first..).step_by(STRIDE) {
        let name = format!("{}: {fate:?} after {steps} steps", scenario.name());
        let (done, outcome) = mpsc::channel::<()>();
        let cut = std::thread::scope(|scope| {
            // A thread of its own, so that a panic names the trial, and its victims are killed when
            // it ends.
            let thread = std::thread::Builder::new().name(name.clone());
            let thread = thread.spawn_scoped(scope, move || {
                let _done = done;
                let trial = Trial::new(scenario, fate, steps);
                catch_unwind(AssertUnwindSafe(|| scenario.check(&trial))).ok()?;
                trial.cut.get()
            });
            if outcome.recv_timeout(3 * DEADLINE) == Err(RecvTimeoutError::Timeout) {
                eprintln!("{name}: hangs");
                std::process::exit(1);
            }
            thread.unwrap().join().unwrap()
        });
        match cut {
            Some(Step::Memory) => tally.memory.fetch_add(1, Relaxed),
            Some(Step::SystemCall) => tally.calls.fetch_add(1, Relaxed),
            Some(Step::End) => return,
            None => {
                tally.failures.fetch_add(1, Relaxed);
                return;
            }
        };
    }
}

pub fn run(scenarios: &[&dyn Scenario]) -> ExitCode {
    let start = Instant::now();
    let tallies: Vec<[Tally; 2]> = scenarios.iter().map(|_| Default::default()).collect();
    let next = AtomicUsize::new(0);
    let work = || {
        loop {
            let job = next.fetch_add(1, Relaxed);
            let (index, fate) = (job / STRIDE / 2, job / STRIDE % 2);
            let Some(&scenario) = scenarios.get(index) else {
                return;
            };
            let tally = &tallies[index][fate];
            stripe(scenario, FATES[fate], job % STRIDE, tally);
        }
    };
    std::thread::scope(|scope| {
        for _ in 0..setting("TAKETURNS_TEST_TRIALS", 32).max(1) {
            scope.spawn(work);
        }
    });

    println!(
        "{:44}{:>14}{:>14}",
        "cuts at memory + calls", "kills", "stops"
    );
    let (mut cuts, mut failed) = ([0; 2], 0);
    for (scenario, tallies) in scenarios.iter().zip(&tallies) {
        print!("{:44}", scenario.name());
        let mut sound = true;
        for (tally, cuts) in tallies.iter().zip(&mut cuts) {
            let (memory, calls) = (tally.memory.load(Relaxed), tally.calls.load(Relaxed));
            print!("{memory:>8} + {calls:>3}");
            *cuts += memory + calls;
            sound &= tally.failures.load(Relaxed) == 0 && memory + calls > 0;
        }
        println!("{}", if sound { "" } else { "  FAILED" });
        failed += usize::from(!sound);
    }
    let ([kills, stops], seconds) = (cuts, start.elapsed().as_secs());
    let count = scenarios.len();
    println!("{count} scenarios, {kills} kills, {stops} stops, {failed} failed, {seconds} s");
    ExitCode::from(u8::from(failed != 0))
}

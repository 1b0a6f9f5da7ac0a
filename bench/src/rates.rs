//! Rate limiters and counters: what a free grant costs, and what a standing line gets.

use std::num::NonZeroU32;
use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::SeqCst;
use std::time::Duration;

use taketurns::{Gate, Rate, RateLimiter, Request};

use crate::locks::scratch;
use crate::os::{self, Child, Shared};
use crate::report::{Report, Unit::Nanoseconds, medians, three_digits};
use crate::settings::{milliseconds, wants_row};
use crate::uncontended::{ROUNDS, time};

const SECOND: u64 = 1_000_000_000;

pub fn free_grant(report: &mut Report) {
    report.comparisons("A rate limiter with nobody waiting");
    let (_directory, path) = scratch();
    let most = 1_000_000_000;
    let rate = Rate::per_second(most.into()).and_then(|rate| rate.with_burst(most));
    let ours = RateLimiter::open(path, rate.unwrap()).unwrap();
    let quota = governor::Quota::per_second(NonZeroU32::new(most).unwrap());
    let peer = governor::RateLimiter::direct(quota);
    let figures = medians(
        ROUNDS,
        &[
            ("Rust", &|| time(|| ours.acquire(1).unwrap())),
            ("`governor`", &|| time(|| peer.check().unwrap())),
        ],
    );
    let goal = Some(1.0 / 3.0);
    report.compare("free grant", Nanoseconds, &figures[..1], figures[1], goal);
}

pub fn python(report: &mut Report) {
    report.comparisons("A rate limiter and a counter in Python");
    let (_directory, path) = scratch();
    let mut python = crate::programs::python();
    let output = python.args(["-c", include_str!("../rates.py")]).arg(path);
    let output = output.output().unwrap();
    let errors = String::from_utf8_lossy(&output.stderr);
    assert!(output.status.success(), "{errors}");
    let printed = String::from_utf8(output.stdout).unwrap();
    let figures = Vec::from_iter(
        printed
            .split_whitespace()
            .map(|figure| figure.parse().unwrap()),
    );
    let (grant, add) = ("Python free grant", "Python `Counter.add`");
    for (work, ours, peer, theirs, goal) in [
        (grant, 0, "pyrate-limiter, `MultiprocessBucket`", 1, 20.0),
        (
            grant,
            0,
            "pyrate-limiter, `MultiprocessStateStore`",
            2,
            20.0,
        ),
        (grant, 0, "pyrate-limiter, `SQLiteBucket`", 3, 20.0),
        (add, 4, "`multiprocessing.Value`", 5, 5.0),
    ] {
        let (ours, peer) = ([("Python", figures[ours])], (peer, figures[theirs]));
        report.compare(work, Nanoseconds, &ours, peer, Some(goal));
    }
}

/// One grant, as its caller saw it.
struct Grant {
    asked: AtomicU64,
    returned: AtomicU64,
    /// Which of the processes it was. One that is killed has a successor with the same number.
    worker: AtomicU64,
}

/// Processes that ask a limiter, with a burst of 1, for one grant after another.
struct Line {
    limiter: RateLimiter,
    path: std::path::PathBuf,
    count: Shared<AtomicU64>,
    grants: Shared<Grant>,
    workers: Vec<Child>,
    _directory: tempfile::TempDir,
}

impl Line {
    /// Returns once they all wait, at a limiter that is paused.
    fn form(processes: usize, per_second: u32) -> Self {
        let (_directory, path) = scratch();
        let rate = Rate::per_second(per_second.into()).unwrap();
        // SAFETY: both are made of atomics, for which zero is valid.
        let (count, grants) = unsafe { (Shared::zeroed(1), Shared::zeroed(1 << 16)) };
        let mut line = Self {
            limiter: RateLimiter::open(&path, rate).unwrap(),
            path,
            count,
            grants,
            workers: Vec::new(),
            _directory,
        };
        line.limiter.pause(Duration::MAX);
        line.workers = (0..processes).map(|worker| line.start(worker)).collect();
        wait_for_waiters(&line.path, processes);
        line
    }

    fn start(&self, worker: usize) -> Child {
        Child::fork(|| {
            loop {
                let asked = os::now();
                self.limiter.acquire(1).unwrap();
                let returned = os::now();
                let grant = &self.grants[self.count[0].fetch_add(1, SeqCst) as usize];
                grant.asked.store(asked, SeqCst);
                grant.worker.store(worker as u64, SeqCst);
                grant.returned.store(returned, SeqCst);
            }
        })
    }

    /// Replaces the process that has waited longest, or else a random one.
    fn kill(&mut self, front: bool) {
        let victim = if front {
            let pid = self.limiter.status().waiters[0].pid;
            self.workers
                .iter()
                .position(|worker| Some(worker.pid()) == pid)
        } else {
            Some(os::now() as usize / 7 % self.workers.len())
        };
        if let Some(victim) = victim {
            self.workers[victim] = self.start(victim);
        }
    }

    /// When each grant was asked for and returned, and to whom, in the order of their returns.
    fn grants(&self) -> Vec<[u64; 3]> {
        let grants = self.grants[..self.count[0].load(SeqCst) as usize].iter();
        let read = |grant: &Grant| {
            [&grant.asked, &grant.returned, &grant.worker].map(|word| word.load(SeqCst))
        };
        let mut grants = Vec::from_iter(grants.map(read).filter(|grant| grant[1] != 0));
        grants.sort_by_key(|grant| grant[1]);
        grants
    }
}

fn wait_for_waiters(path: &std::path::Path, count: usize) {
    os::wait_until(|| {
        os::sleep_ms(50);
        taketurns::status(path).unwrap().waiters.len() == count
    });
}

fn cpu_time(processes: &[Child]) -> f64 {
    processes
        .iter()
        .map(|process| process.cpu_time().as_nanos() as f64)
        .sum()
}

/// Fails if the grants that were asked for and returned within some span are above the bound.
fn check_bound(grants: &[[u64; 3]], began: u64, interval: u64) {
    for start in grants.iter().map(|grant| grant[0].max(began)) {
        let within = grants.iter().filter(|grant| grant[0].max(began) >= start);
        for (earlier, grant) in within.enumerate() {
            assert!(
                earlier as u64 * interval <= grant[1] - start,
                "the bound was exceeded"
            );
        }
    }
}

pub fn lines(report: &mut Report) {
    let columns = [
        "Line",
        "Kills",
        "Share of the rate",
        "Most in one second",
        "Bound",
        "Least share",
        "Out of order",
    ];
    report.table(
        "A standing line at a rate limiter, with a burst of 1",
        &columns,
    );
    for (processes, per_second, kill_ms, span_ms) in
        [(64, 1000, 50, 15_000), (1000, 2, 170, 30_000)]
    {
        let title = format!("{processes} processes at {per_second}/s");
        if !wants_row(&title) {
            continue;
        }
        let mut line = Line::form(processes, per_second);
        let (began, mut kills) = (os::now(), 0);
        line.limiter.resume();
        while os::now() - began < milliseconds(span_ms) * 1_000_000 {
            os::sleep_ms(kill_ms);
            kills += 1;
            // Chance would seldom pick the front of a long line, and that is the hard case.
            line.kill(kills % 10 == 0 && processes > 100);
        }
        let (grants, ended) = (line.grants(), os::now());
        let interval = SECOND / u64::from(per_second);
        check_bound(&grants, began, interval);

        // The interval that the end of the run cuts short does not count.
        let last = grants[grants.len() - 1][1].max(ended - interval);
        let share = ((grants.len() as u64 - 1) * interval) as f64 / (last - began) as f64;
        let in_a_second = |first: usize| {
            grants[first..].partition_point(|grant| grant[1] <= grants[first][1] + SECOND)
        };
        let most = (0..grants.len()).map(in_a_second).max().unwrap();
        let mut counts = vec![0; processes];
        grants
            .iter()
            .for_each(|grant| counts[grant[2] as usize] += 1);
        // Where the run is shorter than one round of the line, only the order can be judged.
        let least = if grants.len() < processes {
            "under one round".into()
        } else {
            let least = counts.iter().min().unwrap() * processes;
            three_digits(least as f64 / grants.len() as f64)
        };
        // Joining takes a moment, and longer for a process that has just started.
        let is_passed =
            |pair: &&[[u64; 3]]| pair[0][0] > pair[1][0] + SECOND / 20 && pair[0][0] > began;
        let passed = grants.windows(2).filter(is_passed).count();
        println!(
            "| {title} | {kills} | {:.1}% | {most} | {} | {least} | {passed} |",
            100.0 * share,
            per_second + 1,
        );
    }
}

/// The share of one core that `processes` use, once their timers have reached their longest.
fn load(processes: &[Child]) -> f64 {
    os::sleep_ms(1500);
    let (began, before) = (os::now(), cpu_time(processes));
    os::sleep_ms(milliseconds(3600));
    (cpu_time(processes) - before) / (os::now() - began) as f64
}

pub fn idle(report: &mut Report) {
    const WAITERS: usize = 1000;
    let at_limiter = |processes, per_second| {
        let line = Line::form(processes, per_second);
        line.limiter.resume();
        load(&line.workers)
    };
    let at_gate = || {
        let (_directory, path) = scratch();
        let gate = Gate::open(&path).unwrap();
        let _turn = gate.acquire(Request::exclusive()).unwrap();
        let wait = || drop(gate.acquire(Request::exclusive()));
        let waiters = Vec::from_iter((0..WAITERS).map(|_| Child::fork(wait)));
        wait_for_waiters(&path, WAITERS);
        load(&waiters)
    };
    report.table(
        "The cost of waiting for a rate",
        &["Waiters", "Share of one core"],
    );
    let figures = medians(
        3,
        &[
            ("1000 at a rate limiter, at 2/s", &|| at_limiter(WAITERS, 2)),
            ("1000 at a gate that stays held", &at_gate),
            ("64 at a rate limiter, at 1000/s", &|| at_limiter(64, 1000)),
        ],
    );
    for (title, share) in figures {
        println!("| {title} | {}% |", three_digits(100.0 * share));
    }
}

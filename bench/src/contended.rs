//! Throughput and fairness when processes want the lock all the time.

use std::os::unix::fs::MetadataExt;
use std::time::Duration;

use taketurns::Request;

use crate::locks::{
    C, EXCLUSIVE, NoLock, PERMIT, ReadLock, Robust, Rust, SHARED, SystemV, Ticketed,
};
use crate::race::{Fairness, Race, SHORT, five_microseconds};
use crate::report::Unit::{Nanoseconds, PerSecond};
use crate::report::{Contestant, Report, median, medians, three_digits};
use crate::uncontended::time_lock;

const ROUNDS: usize = 5;
const STRICT: Duration = Duration::ZERO;
const PATIENT: Duration = Duration::from_millis(1);

fn race(processes: usize, inside: u32) -> Race {
    Race {
        processes,
        inside,
        exclusive: true,
        neighbours: 0,
        milliseconds: 200,
    }
}

/// Races both faces of taketurns against `peers`, and reports the fastest of those.
fn row<const REQUEST: u32>(
    report: &mut Report,
    work: &str,
    race: Race,
    (width, patience): (u32, Duration),
    peers: &[Contestant],
    goal: Option<f64>,
) {
    if !crate::settings::wants_row(work) {
        return;
    }
    let rust = || race.throughput(&Rust::<REQUEST>::new(width, patience));
    let c = || race.throughput(&C::<REQUEST>::new(width, patience));
    let ours: [Contestant; 2] = [("Rust", &rust), ("C", &c)];
    // Two pinned processes fall into step or out of it, which changes any lock's speed severalfold.
    let rounds = if race.processes == 2 {
        3 * ROUNDS
    } else {
        ROUNDS
    };
    let figures = medians(rounds, &[&ours, peers].concat());
    let best = figures[2..]
        .iter()
        .max_by(|a, b| a.1.total_cmp(&b.1))
        .unwrap();
    report.compare(work, PerSecond, &figures[..2], *best, goal);
}

fn against_fair_peers(report: &mut Report, work: &str, race: Race, patience: Duration, goal: f64) {
    let system_v = || race.throughput(&SystemV::new(1));
    let inheriting = || race.throughput(&Robust::inheriting());
    let peers: [Contestant; 2] = [("System V", &system_v), ("glibc PI mutex", &inheriting)];
    let peers = if race.processes < 1000 {
        &peers[..]
    } else {
        &peers[..1]
    };
    row::<EXCLUSIVE>(report, work, race, (1, patience), peers, Some(goal));
}

fn against_unfair_mutex(
    report: &mut Report,
    work: &str,
    race: Race,
    patience: Duration,
    goal: Option<f64>,
) {
    let robust = || race.throughput(&Robust::plain());
    row::<EXCLUSIVE>(
        report,
        work,
        race,
        (1, patience),
        &[("glibc robust mutex", &robust)],
        goal,
    );
}

/// With long turns the goal is only not to fall behind a fair peer.
fn workload(report: &mut Report, inside: u32, suffix: &str) {
    let short = inside == SHORT;
    let goal = |ratio: f64| if short { ratio } else { 1.0 };
    for (processes, ratio) in [(2, 3.0), (8, 3.0), (64, 1.5), (1000, 1.0)] {
        let work = format!("strict, {processes} processes{suffix}");
        against_fair_peers(report, &work, race(processes, inside), STRICT, goal(ratio));
    }
    let eight = race(8, inside);
    let crowded = Race {
        neighbours: 2,
        ..eight
    };
    against_fair_peers(
        report,
        &format!("strict, 8 beside 2 busy{suffix}"),
        crowded,
        STRICT,
        1.0,
    );

    let wide = Race {
        exclusive: false,
        ..eight
    };
    let system_v = || wide.throughput(&SystemV::new(4));
    let work = format!("width 4, strict, 8 processes{suffix}");
    row::<PERMIT>(
        report,
        &work,
        wide,
        (4, STRICT),
        &[("System V", &system_v)],
        Some(goal(2.0)),
    );

    let work = format!("patience 1 ms, 8 processes{suffix}");
    if short {
        against_unfair_mutex(report, &work, eight, PATIENT, Some(1.2))
    } else {
        against_fair_peers(report, &work, eight, PATIENT, 1.0)
    }

    let sharers = Race {
        processes: 2,
        ..wide
    };
    let rwlock = || sharers.throughput(&ReadLock::new());
    let work = format!("sharers only, 2 processes{suffix}");
    let peers: [Contestant; 1] = [("pthread rwlock", &rwlock)];
    row::<SHARED>(
        report,
        &work,
        sharers,
        (1, STRICT),
        &peers,
        short.then_some(1.0),
    );
    if short {
        let peers: [Contestant; 1] = [("no lock at all", &|| sharers.throughput(&NoLock))];
        row::<SHARED>(report, &work, sharers, (1, STRICT), &peers, None);
    }
}

pub fn short_turns(report: &mut Report) {
    report.comparisons("Contended, short turns");
    workload(report, SHORT, "");
}

pub fn long_turns(report: &mut Report) {
    report.comparisons("Contended, turns of 5 µs");
    workload(report, five_microseconds(), ", 5 µs");
}

pub fn unfair(report: &mut Report) {
    report.comparisons("Strict order against a lock that keeps none");
    for processes in [2, 8, 64] {
        let work = format!("strict, {processes} processes");
        against_unfair_mutex(report, &work, race(processes, SHORT), STRICT, None);
    }
}

pub fn fairness(report: &mut Report) {
    let columns = [
        "Lock",
        "Processes",
        "Throughput",
        "Worst wait",
        "Worst gap between turns",
        "Most overtakes of one waiter",
        "Fewest turns, to the mean",
    ];
    report.table("Fairness", &columns);
    for processes in [8, 64] {
        // Long enough for each process to have many time slices.
        let race = Race {
            milliseconds: 1000,
            ..race(processes, SHORT)
        };
        let both = |name: &str, measure: &dyn Fn() -> (f64, Fairness)| {
            let runs: Vec<_> = (0..3).map(|_| measure()).collect();
            let of = |pick: fn(&(f64, Fairness)) -> f64| median(runs.iter().map(pick).collect());
            let rate = PerSecond.show(of(|run| run.0));
            let wait = Nanoseconds.show(of(|run| run.1.worst_wait_ms) * 1e6);
            let gap = Nanoseconds.show(of(|run| run.1.worst_gap_ms) * 1e6);
            let overtakes = of(|run| run.1.worst_overtakes as f64);
            let share = three_digits(of(|run| run.1.least_share));
            println!("| {name} | {processes} | {rate} | {wait} | {gap} | {overtakes} | {share} |");
        };
        both("taketurns, strict", &|| {
            race.both(|| Rust::<EXCLUSIVE>::new(1, STRICT))
        });
        both("taketurns, strict, by ticket", &|| {
            race.both(|| Ticketed(Rust::new(1, STRICT)))
        });
        both("taketurns, patience 1 ms", &|| {
            race.both(|| Rust::<EXCLUSIVE>::new(1, PATIENT))
        });
        both("System V", &|| race.both(|| SystemV::new(1)));
        both("glibc PI mutex", &|| race.both(Robust::inheriting));
        both("glibc robust mutex", &|| race.both(Robust::plain));
    }
}

pub fn scaling(report: &mut Report) {
    let columns = [
        "Processes",
        "Cost per turn",
        "System V",
        "Uncontended afterwards, to fresh",
        "File",
    ];
    report.table("Long lines", &columns);
    let fresh = Rust::<EXCLUSIVE>::new(1, STRICT);
    for processes in [10, 100, 1000, 10_000] {
        let (race, used) = (race(processes, SHORT), Rust::<EXCLUSIVE>::new(1, STRICT));
        let cost = medians(
            3,
            &[
                ("", &|| 1e9 / race.throughput(&used)),
                ("", &|| 1e9 / race.throughput(&SystemV::new(1))),
            ],
        );
        // The burst also fills the room, which is what an uncontended turn looks at.
        drop(
            (0..processes)
                .map(|_| used.gate.acquire(Request::shared()).unwrap())
                .collect::<Vec<_>>(),
        );
        let after = medians(
            21,
            &[("", &|| time_lock(&used)), ("", &|| time_lock(&fresh))],
        );
        let [ours, peer] = [0, 1].map(|index| Nanoseconds.show(cost[index].1));
        let ratio = three_digits(after[0].1 / after[1].1);
        println!(
            "| {processes} | {ours} | {peer} | {ratio} | {} KiB |",
            committed_kib(&used)
        );
    }
    println!("\nA fresh gate takes {} KiB.", committed_kib(&fresh));
}

fn committed_kib(lock: &Rust<EXCLUSIVE>) -> u64 {
    lock.gate.path().metadata().unwrap().blocks() / 2
}

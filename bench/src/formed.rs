//! Throughput once a line has formed, and waits when arrivals are random.

use std::sync::atomic::Ordering::{Relaxed, SeqCst};
use std::sync::atomic::{AtomicBool, AtomicU64};
use std::time::Duration;

use crate::locks::{C, EXCLUSIVE, Flock, Lock, Robust, SystemV};
use crate::os::{self, Child, Shared};
use crate::race::Padded;
use crate::report::Unit::{Nanoseconds, PerSecond};
use crate::report::{Bar, Report, interleave, median, three_digits, verdict};
use crate::settings;

const ROUNDS: usize = 5;

fn gate() -> C<EXCLUSIVE> {
    C::new(1, Duration::ZERO)
}

/// Keeps the core busy for `span` nanoseconds.
fn work(span: u64) {
    let end = os::now() + span;
    while os::now() < end {}
}

#[derive(Clone, Copy)]
struct RoundResult {
    turns_per_second: f64,
    /// The processor time of all workers, in nanoseconds.
    cpu_per_turn: f64,
    /// The turns of the process that had fewest, as a share of the mean.
    least_share: f64,
}

struct Control {
    done: Padded<AtomicBool>,
    ready: Padded<AtomicU64>,
    /// Raised inside each turn, by a load and a store.
    turns: Padded<AtomicU64>,
}

/// Holds `lock` until every process has queued. Then each loops, with no work outside its turns.
fn formed(lock: &impl Lock, processes: usize, turn_ns: u64) -> RoundResult {
    // SAFETY: both types are made of atomics.
    let (control, scores) = unsafe {
        (
            Shared::<Control>::zeroed(1),
            Shared::<Padded<AtomicU64>>::zeroed(processes),
        )
    };
    let Control { done, ready, turns } = &control[0];
    let all_ready = |times| os::wait_until(|| ready.0.load(SeqCst) == times * processes as u64);
    let mut workers = Vec::new();
    lock.turn(|| {
        workers.extend(scores.iter().map(|score| {
            Child::fork(|| {
                ready.0.fetch_add(1, SeqCst);
                while !done.0.load(Relaxed) {
                    lock.turn(|| {
                        let before = turns.0.load(Relaxed);
                        work(turn_ns);
                        turns.0.store(before + 1, Relaxed);
                    });
                    score.0.store(score.0.load(Relaxed) + 1, Relaxed);
                }
                ready.0.fetch_add(1, SeqCst);
                os::sleep_ms(u64::MAX);
            })
        }));
        all_ready(1);
        os::wait_until(|| workers.iter().all(Child::is_asleep));
    });
    let cpu = || workers.iter().map(Child::cpu_time).sum::<Duration>();
    let count = || (os::now(), turns.0.load(SeqCst));
    let (cpu_before, (began, before)) = (cpu(), count());
    os::sleep_ms(settings::milliseconds(1500));
    let (ended, after) = count();
    done.0.store(true, SeqCst);
    all_ready(2);
    let (used, total) = (cpu() - cpu_before, turns.0.load(SeqCst));
    let scores = || scores.iter().map(|score| score.0.load(SeqCst));
    assert_eq!(scores().sum::<u64>(), total, "turns overlapped");
    RoundResult {
        turns_per_second: (after - before) as f64 * 1e9 / (ended - began) as f64,
        cpu_per_turn: used.as_nanos() as f64 / (total - before) as f64,
        least_share: (scores().min().unwrap() * processes as u64) as f64 / total as f64,
    }
}

pub fn line(report: &mut Report) {
    let columns = [
        "Work",
        "taketurns",
        "Best fair peer",
        "Speed ratio",
        "In the worst round",
        "Ceiling",
        "Goal",
        "CPU a turn, to System V's",
        "Goal",
        "Least share",
    ];
    report.table("A formed line", &columns);
    // Processes, microseconds a turn, the least speed ratio, and the most CPU ratio.
    for (processes, micros, goal, cpu_goal) in [
        (64, 1, 2.0, None),
        (8, 20, 1.5, None),
        (64, 20, 1.5, Some(1.25)),
        (8, 500, 1.0, Some(1.05)),
        (1000, 5, 1.2, None),
    ] {
        let work = format!("{processes} processes, {micros} µs turns");
        if !settings::wants_row(&work) {
            continue;
        }
        let turn_ns = 1000 * micros;
        let runs = interleave(
            ROUNDS,
            &[
                &|| formed(&gate(), processes, turn_ns),
                &|| formed(&SystemV::new(1), processes, turn_ns),
                &|| formed(&Robust::inheriting(), processes, turn_ns),
            ],
        );
        let of = |who: usize, pick: fn(&RoundResult) -> f64| {
            median(runs[who].iter().map(pick).collect())
        };
        let rate = |who| of(who, |round| round.turns_per_second);
        let (peer, peer_rate) = if rate(1) > rate(2) {
            ("System V", rate(1))
        } else {
            ("PI mutex", rate(2))
        };
        let in_round = |round: usize| {
            let rate = |who: usize| runs[who][round].turns_per_second;
            rate(0) / rate(1).max(rate(2))
        };
        let worst = (0..runs[0].len()).map(in_round).fold(f64::MAX, f64::min);
        let speed = rate(0) / peer_rate;
        // The shortest turns can fall into a slow state, so there the goal is for every round.
        let judged = if micros == 1 { worst } else { speed };
        let cpu = of(0, |round| round.cpu_per_turn) / of(1, |round| round.cpu_per_turn);
        // The speed ratio of a lock that left no gap at all between turns.
        let ceiling = 1e9 / turn_ns as f64 / peer_rate;
        println!(
            "| {work} | {} | {peer}, {} | {} | {} | {} | {} | {} | {} | {} |",
            PerSecond.show(rate(0)),
            PerSecond.show(peer_rate),
            three_digits(speed),
            three_digits(worst),
            three_digits(ceiling),
            verdict(Some(goal), |goal| judged >= goal),
            three_digits(cpu),
            verdict(cpu_goal, |goal| cpu <= goal),
            three_digits(of(0, |round| round.least_share)),
        );
        let label = format!("formed line, {work}, against {peer}");
        report.bars.push(Bar { label, speed });
    }
}

const ARRIVING_PROCESSES: usize = 16;
/// The share of the lock's time that the turns fill.
const LOAD: f64 = 0.6;

/// A number in (0, 1], by SplitMix64.
fn uniform(state: &mut u64) -> f64 {
    *state = state.wrapping_add(0x9e37_79b9_7f4a_7c15);
    let mixed = (*state ^ (*state >> 30)).wrapping_mul(0xbf58_476d_1ce4_e5b9);
    let mixed = (mixed ^ (mixed >> 27)).wrapping_mul(0x94d0_49bb_1331_11eb);
    (((mixed ^ (mixed >> 31)) >> 11) + 1) as f64 / (1_u64 << 53) as f64
}

/// The 99th percentile of the wait, in nanoseconds, when processes ask at Poisson times. The times
/// are the same for every lock. A process that is late for one asks at once.
fn random_waits(lock: &impl Lock, turn_ns: u64) -> f64 {
    let mean_gap = (ARRIVING_PROCESSES as u64 * turn_ns) as f64 / LOAD;
    let each = (settings::milliseconds(1500) as f64 * 1e6 / mean_gap) as usize;
    // SAFETY: zero is a valid atomic.
    let waits = unsafe { Shared::<AtomicU64>::zeroed(ARRIVING_PROCESSES * each) };
    let start = os::now() + 50_000_000;
    let spawn = |(seed, waits): (usize, &[AtomicU64])| {
        Child::fork(|| {
            os::use_exact_timers();
            lock.turn(|| ());
            let (mut random, mut next) = (seed as u64, start);
            for wait in waits {
                next += (-uniform(&mut random).ln() * mean_gap) as u64;
                os::sleep_until(next);
                let asked = os::now();
                let mut waited = 0;
                lock.turn(|| {
                    waited = os::now() - asked;
                    work(turn_ns);
                });
                wait.store(waited, Relaxed);
            }
        })
    };
    let workers: Vec<_> = waits.chunks(each).enumerate().map(spawn).collect();
    workers.into_iter().for_each(Child::join);
    let mut waits: Vec<_> = waits.iter().map(|wait| wait.load(SeqCst)).collect();
    waits.sort_unstable();
    waits[waits.len() * 99 / 100] as f64
}

pub fn arrivals(report: &mut Report) {
    report.comparisons("Random arrivals: the 99th percentile of the wait");
    for micros in [20, 200] {
        let work = format!("random arrivals, {micros} µs turns");
        if !settings::wants_row(&work) {
            continue;
        }
        let turn_ns = 1000 * micros;
        let it = crate::report::medians(
            ROUNDS,
            &[
                ("taketurns", &|| random_waits(&gate(), turn_ns)),
                ("System V", &|| random_waits(&SystemV::new(1), turn_ns)),
                ("flock(2)", &|| random_waits(&Flock::new(), turn_ns)),
            ],
        );
        let peer = if it[1].1 < it[2].1 { it[1] } else { it[2] };
        report.compare(&work, Nanoseconds, &it[..1], peer, Some(1.0));
    }
}

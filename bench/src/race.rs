//! Processes contending for one lock.

use std::hint::black_box;
use std::sync::OnceLock;
use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::{Relaxed, SeqCst};

use crate::locks::Lock;
use crate::os::{self, Child, Shared};

/// Dependent multiply-adds between turns.
pub const OUTSIDE: u32 = 60;
/// Dependent multiply-adds inside a short turn.
pub const SHORT: u32 = 20;

#[derive(Clone, Copy)]
pub struct Race {
    pub processes: usize,
    /// Dependent multiply-adds inside a turn.
    pub inside: u32,
    /// Whether a turn is alone, and so works on shared data.
    pub exclusive: bool,
    /// Unrelated processes that keep the cores busy.
    pub neighbours: usize,
    /// How long to measure. Many processes get longer.
    pub milliseconds: u64,
}

#[derive(Clone, Copy, Default)]
pub struct Fairness {
    pub worst_wait_ms: f64,
    /// From one turn of a process to its next, which includes any time without a core.
    pub worst_gap_ms: f64,
    /// The most later arrivals that were served before one waiter.
    pub worst_overtakes: u64,
    /// The turns of the process that had fewest, as a share of the mean.
    pub least_share: f64,
}

#[repr(align(128))]
pub struct Padded<T>(pub T);

struct Control {
    phase: Padded<AtomicU64>,
    ready: Padded<AtomicU64>,
    /// The guarded value and its count of turns.
    data: Padded<[AtomicU64; 2]>,
    arrivals: Padded<AtomicU64>,
    grants: Padded<AtomicU64>,
}

const WARMING: u64 = 0;
const MEASURING: u64 = 1;
const DONE: u64 = 2;

struct Score {
    turns: AtomicU64,
    worst_wait: AtomicU64,
    worst_gap: AtomicU64,
    worst_overtakes: AtomicU64,
}

#[inline(always)]
pub fn multiply_add(mut value: u64, times: u32) -> u64 {
    let factor = black_box(6_364_136_223_846_793_005_u64);
    for _ in 0..times {
        // The second use of `value` keeps the compiler from folding steps together.
        value = value.wrapping_mul(factor).wrapping_add(value >> 32);
    }
    value
}

/// How many multiply-adds take five microseconds here.
pub fn five_microseconds() -> u32 {
    static STEPS: OnceLock<u32> = OnceLock::new();
    *STEPS.get_or_init(|| {
        let time = |_| {
            let start = os::now();
            black_box(multiply_add(black_box(1), 1_000_000));
            os::now() - start
        };
        (5_000 * 1_000_000 / (0..20).map(time).min().unwrap()) as u32
    })
}

impl Race {
    /// Turns per second, by all processes together.
    pub fn throughput(&self, lock: &impl Lock) -> f64 {
        self.run::<false>(lock).0
    }

    /// Throughput and fairness, from separate runs: timing and counting arrivals slows each turn.
    pub fn both<L: Lock>(&self, lock: impl Fn() -> L) -> (f64, Fairness) {
        let (rate, Fairness { least_share, .. }) = self.run::<false>(&lock());
        let observed = self.run::<true>(&lock()).1;
        (
            rate,
            Fairness {
                least_share,
                ..observed
            },
        )
    }

    fn run<const OBSERVED: bool>(&self, lock: &impl Lock) -> (f64, Fairness) {
        // SAFETY: both types are made of atomics.
        let (control, scores) = unsafe {
            (
                Shared::<Control>::zeroed(1),
                Shared::<Padded<Score>>::zeroed(self.processes),
            )
        };
        let control = &control[0];
        // Workers sleep on the pipe until the parent closes it.
        let (start, starter) = std::io::pipe().unwrap();
        let mut starter = Some(starter);
        let mut spawn = |(index, score): (usize, &Padded<Score>)| {
            Child::fork(|| {
                starter = None;
                if self.processes == 2 {
                    os::pin(index);
                }
                lock.turn(|| ());
                control.ready.0.fetch_add(1, SeqCst);
                std::io::read_to_string(&start).unwrap();
                self.work::<OBSERVED>(lock, control, &score.0);
                control.ready.0.fetch_add(1, SeqCst);
                os::sleep_ms(u64::MAX);
            })
        };
        let workers: Vec<_> = scores.iter().enumerate().map(&mut spawn).collect();
        os::wait_until(|| control.ready.0.load(SeqCst) == self.processes as u64);
        // They start against a held lock: until every one has asked, fewer contend than the row says.
        lock.turn(|| {
            drop(starter);
            os::wait_until(|| control.ready.0.load(SeqCst) == 2 * self.processes as u64);
        });
        let busy = |_| Child::fork(|| while black_box(true) {});
        let neighbours: Vec<_> = (0..self.neighbours).map(busy).collect();

        let total = || {
            scores
                .iter()
                .map(|score| score.0.turns.load(Relaxed))
                .sum::<u64>()
        };
        os::sleep_ms(30 + self.processes as u64 / 10);
        control.phase.0.store(MEASURING, SeqCst);
        let (began, before) = (os::now(), total());
        os::sleep_ms(self.milliseconds + self.processes as u64 / 5);
        let rate = (total() - before) as f64 * 1e9 / (os::now() - began) as f64;
        control.phase.0.store(DONE, SeqCst);
        drop(neighbours);
        os::wait_until(|| control.ready.0.load(SeqCst) == 3 * self.processes as u64);
        // One at a time: thousands of siblings that exit together jam the kernel's own locks.
        drop(workers);

        if self.exclusive {
            assert_eq!(control.data.0[1].load(SeqCst), total(), "turns overlapped");
        }
        let worst = |of: fn(&Score) -> &AtomicU64| {
            scores.iter().map(|score| of(&score.0).load(SeqCst)).max()
        };
        let fewest = scores.iter().map(|score| score.0.turns.load(SeqCst)).min();
        let fairness = Fairness {
            least_share: (fewest.unwrap() * self.processes as u64) as f64 / total() as f64,
            worst_wait_ms: worst(|score| &score.worst_wait).unwrap() as f64 / 1e6,
            worst_gap_ms: worst(|score| &score.worst_gap).unwrap() as f64 / 1e6,
            worst_overtakes: worst(|score| &score.worst_overtakes).unwrap(),
        };
        (rate, fairness)
    }

    fn work<const OBSERVED: bool>(&self, lock: &impl Lock, control: &Control, score: &Score) {
        let [data, count] = &control.data.0;
        let (mut own, mut turns, mut last) = (1, 0, os::now());
        control.ready.0.fetch_add(1, SeqCst);
        loop {
            let phase = control.phase.0.load(Relaxed);
            if phase == DONE {
                return;
            }
            let arrive = || OBSERVED.then(|| (os::now(), control.arrivals.0.fetch_add(1, SeqCst)));
            lock.turn_after(arrive, |asked| {
                if let Some((time, arrival)) = asked {
                    let overtakes = control
                        .grants
                        .0
                        .fetch_add(1, SeqCst)
                        .saturating_sub(arrival);
                    let now = os::now();
                    let gap = now - std::mem::replace(&mut last, now);
                    if phase != WARMING {
                        score.worst_gap.fetch_max(gap, Relaxed);
                        score.worst_wait.fetch_max(now - time, Relaxed);
                        score.worst_overtakes.fetch_max(overtakes, Relaxed);
                    }
                }
                if self.exclusive {
                    data.store(multiply_add(data.load(Relaxed) | 1, self.inside), Relaxed);
                    count.store(count.load(Relaxed) + 1, Relaxed);
                } else {
                    own = black_box(multiply_add(black_box(own), self.inside));
                }
            });
            own = black_box(multiply_add(black_box(own), OUTSIDE));
            turns += 1;
            score.turns.store(turns, Relaxed);
        }
    }
}

//! `Mutex<T>` and the catalogue's dispensers, against Rust's locks for threads.

use std::hint::black_box;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::atomic::{AtomicBool, AtomicU64};

use taketurns::catalogue::{NumberDispenser, SimpleDispenser, Spin};

use crate::locks::{Lock, scratch};
use crate::os;
use crate::race::{OUTSIDE, Padded, SHORT, multiply_add};
use crate::report::Unit::{Nanoseconds, PerSecond};
use crate::report::{Report, medians};
use crate::uncontended::{ROUNDS, time, time_lock};

const GOAL: Option<f64> = Some(1.0 / 1.25);

impl Lock for NumberDispenser<u16> {
    #[inline(always)]
    fn turn(&self, work: impl FnOnce()) {
        let _turn = self.take_a_number().unwrap().wait(Spin);
        work();
    }
}

impl Lock for SimpleDispenser<u32> {
    #[inline(always)]
    fn turn(&self, work: impl FnOnce()) {
        let _turn = self.take_a_number().wait(Spin);
        work();
    }
}

impl Lock for spin::mutex::TicketMutex<()> {
    #[inline(always)]
    fn turn(&self, work: impl FnOnce()) {
        let _turn = self.lock();
        work();
    }
}

/// Turns per second of two pinned threads.
fn two_threads<L: Lock + Sync + Default>() -> f64 {
    let (lock, data) = (Padded(L::default()), Padded(AtomicU64::new(1)));
    let done = Padded(AtomicBool::new(false));
    let work = |core| {
        os::pin(core);
        let (start, mut own, mut turns) = (os::now(), 1, 0_u32);
        while !done.0.load(Relaxed) {
            lock.0.turn(|| {
                data.0
                    .store(multiply_add(data.0.load(Relaxed), SHORT), Relaxed)
            });
            own = black_box(multiply_add(black_box(own), OUTSIDE));
            turns += 1;
        }
        f64::from(turns) * 1e9 / (os::now() - start) as f64
    };
    std::thread::scope(|scope| {
        let threads = [0, 1].map(|core| scope.spawn(move || work(core)));
        os::sleep_ms(60);
        done.0.store(true, Relaxed);
        threads
            .into_iter()
            .map(|thread| thread.join().unwrap())
            .sum()
    })
}

pub fn run(report: &mut Report) {
    report.comparisons("Against locks for threads only");
    let (_directory, path) = scratch();
    let ours = taketurns::Mutex::open(path, 0_u64).unwrap();
    let (std, parking_lot) = (std::sync::Mutex::new(0_u64), parking_lot::Mutex::new(0_u64));
    let it = medians(
        ROUNDS,
        &[
            ("Rust", &|| time(|| *ours.lock().unwrap() += 1)),
            ("`std::sync::Mutex`", &|| time(|| *std.lock().unwrap() += 1)),
            ("parking_lot", &|| time(|| *parking_lot.lock() += 1)),
        ],
    );
    for &peer in &it[1..] {
        report.compare("uncontended `Mutex<T>`", Nanoseconds, &it[..1], peer, GOAL);
    }

    type Ticket = spin::mutex::TicketMutex<()>;
    let names = [
        "`NumberDispenser`",
        "`SimpleDispenser`",
        "`spin` ticket lock",
    ];
    let alone = medians(
        ROUNDS,
        &[
            (names[0], &|| time_lock(&NumberDispenser::<u16>::new())),
            (names[1], &|| time_lock(&SimpleDispenser::<u32>::new())),
            (names[2], &|| time_lock(&Ticket::default())),
        ],
    );
    let pair = medians(
        11,
        &[
            (names[0], &two_threads::<NumberDispenser<u16>>),
            (names[1], &two_threads::<SimpleDispenser<u32>>),
            (names[2], &two_threads::<Ticket>),
        ],
    );
    for (threads, unit, it) in [
        ("1 thread", Nanoseconds, alone),
        ("2 threads", PerSecond, pair),
    ] {
        for &ours in &it[..2] {
            report.compare(
                &format!("{}, {threads}", ours.0),
                unit,
                &[ours],
                it[2],
                GOAL,
            );
        }
    }
}

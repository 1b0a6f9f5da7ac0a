//! The cost of a turn that nobody else wants.

use std::hint::black_box;
use std::time::Duration;

use crate::locks::{C, EXCLUSIVE, Lock, PERMIT, Posix, Robust, Rust, SystemV};
use crate::os;
use crate::report::{Report, Unit::Nanoseconds, medians};

pub const ROUNDS: usize = 31;

/// Nanoseconds per call, over about five milliseconds.
#[inline(never)]
pub fn time(mut turn: impl FnMut()) -> f64 {
    let (start, mut turns) = (os::now(), 0);
    while os::now() - start < 5_000_000 {
        (0..5_000).for_each(|_| turn());
        turns += 5_000;
    }
    (os::now() - start) as f64 / f64::from(turns)
}

pub fn time_lock(lock: &impl Lock) -> f64 {
    time(|| lock.turn(|| black_box(())))
}

pub fn run(report: &mut Report) {
    // glibc skips some locked instructions until a process has had a second thread.
    std::thread::spawn(|| ()).join().unwrap();
    report.comparisons("Uncontended");
    let strict = Duration::ZERO;

    let (rust, c) = (
        Rust::<EXCLUSIVE>::new(1, strict),
        C::<EXCLUSIVE>::new(1, strict),
    );
    let robust = Robust::plain();
    let it = medians(
        ROUNDS,
        &[
            ("Rust", &|| time_lock(&rust)),
            ("C", &|| time_lock(&c)),
            ("glibc robust mutex", &|| time_lock(&robust)),
        ],
    );
    report.compare("exclusive turn", Nanoseconds, &it[..2], it[2], Some(1.25));

    let (rust, c) = (Rust::<PERMIT>::new(4, strict), C::<PERMIT>::new(4, strict));
    let (system_v, posix) = (SystemV::new(4), Posix::new(4));
    let it = medians(
        ROUNDS,
        &[
            ("Rust", &|| time_lock(&rust)),
            ("C", &|| time_lock(&c)),
            ("System V", &|| time_lock(&system_v)),
            ("`sem_t`", &|| time_lock(&posix)),
        ],
    );
    report.compare("permit", Nanoseconds, &it[..2], it[2], Some(50.0));
    report.compare("permit", Nanoseconds, &it[..2], it[3], Some(1.0 / 1.5));
}

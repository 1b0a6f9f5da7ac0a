//! What waiting costs, and how soon it ends after a death or a stop.

use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::SeqCst;
use std::time::Duration;

use crate::locks::{C, EXCLUSIVE, Flock, Lock, Rust};
use crate::os::{self, Child, Shared};
use crate::report::{Report, Unit::Nanoseconds, median, medians, three_digits};

fn gate() -> Rust<EXCLUSIVE> {
    Rust::new(1, Duration::ZERO)
}

fn word() -> Shared<AtomicU64> {
    // SAFETY: zero is a valid atomic.
    unsafe { Shared::zeroed(1) }
}

/// A process that holds `lock` until it is killed. `None` if it cannot have a namespace.
fn holder(lock: &impl Lock, own_namespace: bool) -> Option<Child> {
    const HOLDING: u64 = 1;
    const REFUSED: u64 = 2;
    let state = &word()[0];
    let hold = || {
        lock.turn(|| {
            state.store(HOLDING, SeqCst);
            os::sleep_ms(u64::MAX);
        });
    };
    let child = Child::fork(|| {
        if !own_namespace {
            hold();
        } else if os::unshare_pids() {
            // The inner process dies with this one.
            Child::fork(hold).join();
        } else {
            state.store(REFUSED, SeqCst);
        }
    });
    os::wait_until(|| state.load(SeqCst) != 0);
    (state.load(SeqCst) == HOLDING).then_some(child)
}

/// Nanoseconds from killing `holder` until a new waiter, blocked for `wait_ms`, is inside.
fn handover(lock: &impl Lock, holder: Child, wait_ms: u64, meanwhile: impl FnOnce()) -> f64 {
    let entered = &word()[0];
    let waiter = Child::fork(|| lock.turn(|| entered.store(os::now(), SeqCst)));
    // The odd milliseconds keep the kill out of step with any timer.
    os::sleep_ms(wait_ms + os::now() % 23 * wait_ms / 23);
    meanwhile();
    let killed = os::now();
    holder.signal(libc::SIGKILL);
    waiter.join();
    (entered.load(SeqCst) - killed) as f64
}

fn after_death(lock: &impl Lock, wait_ms: u64) -> f64 {
    handover(lock, holder(lock, false).unwrap(), wait_ms, || ())
}

pub fn deaths(report: &mut Report) {
    report.comparisons("From a holder's death to the next one inside");
    for (work, wait_ms, rounds) in [
        ("holder killed, short wait", 10, 51),
        ("holder killed, long wait", 700, 9),
    ] {
        let it = medians(
            rounds,
            &[
                ("Rust", &|| after_death(&gate(), wait_ms)),
                ("C", &|| {
                    after_death(&C::<EXCLUSIVE>::new(1, Duration::ZERO), wait_ms)
                }),
                ("flock(2)", &|| after_death(&Flock::new(), wait_ms)),
            ],
        );
        report.compare(work, Nanoseconds, &it[..2], it[2], Some(1.0 / 3.0));
    }
}

pub fn backstops(report: &mut Report) {
    report.table("Backstops", &["Situation", "Median", "Worst", "Goal"]);
    let row = |situation: &str, delays: Option<Vec<f64>>, goal: &str| match delays {
        Some(delays) => {
            let worst = Nanoseconds.show(delays.iter().copied().fold(0.0, f64::max));
            println!(
                "| {situation} | {} | {worst} | {goal} |",
                Nanoseconds.show(median(delays))
            );
        }
        None => println!("| {situation} | needs root | | {goal} |"),
    };
    let abroad = |_| {
        let lock = gate();
        Some(handover(&lock, holder(&lock, true)?, 200, || ()))
    };
    row(
        "holder killed in another PID namespace",
        (0..15).map(abroad).collect(),
        "50 ms",
    );
    let stopped = |_| {
        let lock = gate();
        let holder = holder(&lock, false)?;
        let stalled = waiters(&lock, 100);
        let stop = || {
            stalled
                .iter()
                .for_each(|waiter| waiter.signal(libc::SIGSTOP))
        };
        Some(handover(&lock, holder, 1200, stop))
    };
    row(
        "holder killed, and the first 100 waiters stopped",
        (0..9).map(stopped).collect(),
        "1 s",
    );
}

fn waiters(lock: &Rust<EXCLUSIVE>, count: usize) -> Vec<Child> {
    let waiters = (0..count)
        .map(|_| Child::fork(|| lock.turn(|| ())))
        .collect();
    os::wait_until(|| lock.gate.status().waiters.len() == count);
    waiters
}

pub fn idle(report: &mut Report) {
    report.table("Idle", &["Situation", "Share of one core", "Goal"]);
    let lock = gate();
    let _holder = holder(&lock, false);
    let waiters = waiters(&lock, 100);
    os::sleep_ms(1500);
    let used = || waiters.iter().map(Child::cpu_time).sum::<Duration>();
    let (start, before) = (os::now(), used());
    os::sleep_ms(6000);
    let share = (used() - before).as_nanos() as f64 / (os::now() - start) as f64;
    println!(
        "| 100 waiters together | {}% | 0.5% |",
        three_digits(100.0 * share)
    );
}

//! Costs that grow with the number of other users: opening a gate, and taking one more permit.

use std::fs::File;
use std::hint::black_box;
use std::os::fd::AsRawFd;
use std::path::Path;
use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::SeqCst;
use std::time::Duration;

use taketurns::{Gate, Request};

use crate::locks::{C, Lock, PERMIT, Rust, SystemV, scratch};
use crate::os::{self, Child, Shared};
use crate::report::{Report, Unit::Nanoseconds, medians};
use crate::settings;
use crate::uncontended::{ROUNDS, time_lock};

/// Starts `count` processes. Each runs `keep`, which calls its argument to sleep until it is killed.
fn others(count: usize, keep: impl Fn(&dyn Fn())) -> Vec<Child> {
    // SAFETY: zero is a valid atomic.
    let ready = &unsafe { Shared::<AtomicU64>::zeroed(1) }[0];
    let sleep = || {
        ready.fetch_add(1, SeqCst);
        os::sleep_ms(u64::MAX);
    };
    let others = (0..count).map(|_| Child::fork(|| keep(&sleep))).collect();
    os::wait_until(|| ready.load(SeqCst) == count as u64);
    others
}

/// Nanoseconds per call, over 50 calls.
fn time_few(call: impl Fn()) -> f64 {
    let start = os::now();
    (0..50).for_each(|_| call());
    (os::now() - start) as f64 / 50.0
}

fn open_file(path: &Path) -> File {
    let mut options = File::options();
    options
        .write(true)
        .create(true)
        .truncate(false)
        .open(path)
        .unwrap()
}

pub fn opening(report: &mut Report) {
    report.comparisons("Open, take a turn, close");
    for (work, count, most) in [
        ("open, turn, close", 0, 10.0),
        (
            "open, turn, close, while 1000 others have it open",
            1000,
            30.0,
        ),
    ] {
        if !settings::wants_row(work) {
            continue;
        }
        let (_directory, gate) = scratch();
        let file = gate.with_file_name("file");
        let _others = others(count, |sleep| {
            let _open = (Gate::open(&gate).unwrap(), open_file(&file));
            sleep();
        });
        let ours = || {
            drop(
                Gate::open(&gate)
                    .unwrap()
                    .acquire(Request::exclusive())
                    .unwrap(),
            )
        };
        let flock = || {
            let file = open_file(&file);
            // SAFETY: takes no pointer.
            assert_eq!(unsafe { libc::flock(file.as_raw_fd(), libc::LOCK_EX) }, 0);
        };
        let it = medians(
            ROUNDS,
            &[
                ("Rust", &|| time_few(ours)),
                ("open, flock(2), close", &|| time_few(flock)),
            ],
        );
        report.compare(work, Nanoseconds, &it[..1], it[1], Some(1.0 / most));
    }
}

pub fn permits(report: &mut Report) {
    report.comparisons("One more permit, beside holders");
    for (held, goal) in [(64, 10.0), (1000, 1.0)] {
        let work = format!("one more permit while {held} are held");
        if !settings::wants_row(&work) {
            continue;
        }
        let width = held as u32 + 1;
        let rust = Rust::<PERMIT>::new(width, Duration::ZERO);
        let c = C::<PERMIT>::new(width, Duration::ZERO);
        let system_v = SystemV::new(width);
        let _holders = others(held, |sleep| {
            rust.turn(|| c.turn(|| system_v.turn(black_box(sleep))))
        });
        let it = medians(
            ROUNDS,
            &[
                ("Rust", &|| time_lock(&rust)),
                ("C", &|| time_lock(&c)),
                ("System V", &|| time_lock(&system_v)),
            ],
        );
        report.compare(&work, Nanoseconds, &it[..2], it[2], Some(goal));
    }
}

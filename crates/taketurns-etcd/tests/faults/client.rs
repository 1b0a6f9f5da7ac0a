//! The processes that take turns while the faults go on.

use std::hash::{BuildHasher, RandomState};
use std::path::Path;
use std::process::Stdio;
use std::time::Duration;

use taketurns_etcd::{ErrorKind, Gate, Request};

use crate::history::{Recorder, now};
use crate::support::{Process, bare};

const TICK: Duration = Duration::from_millis(50);

pub fn random(below: usize) -> usize {
    RandomState::new().hash_one(0) as usize % below
}

/// Its label is `index`. The leases differ, so that a fault outlasts some and not others.
pub fn start(index: usize, name: &str, history: &Path) -> Process {
    let mut command = bare(std::env::current_exe().unwrap());
    command.args(["--exact", "client::take_turns", "--ignored", "--nocapture"]);
    command.env("GATE", name).env("HISTORY", history);
    Process::spawn(
        command
            .env("INDEX", index.to_string())
            .stdout(Stdio::null()),
    )
}

fn variable(name: &str) -> String {
    std::env::var(name).unwrap()
}

fn random_request() -> Request {
    match random(8) {
        0 => Request::exclusive(),
        1 => Request::shared(),
        2 => Request::permits(3),
        3 => Request::permits(2),
        _ => Request::permits(1),
    }
}

/// Some turns outlast a lease.
fn random_ticks() -> usize {
    if random(12) == 0 { 50 } else { 1 + random(10) }
}

#[test]
#[ignore = "the fault test runs it as a process"]
fn take_turns() {
    let Ok(index) = std::env::var("INDEX") else {
        return;
    };
    let ttl = Duration::from_secs(2 + index.parse::<u64>().unwrap() % 3);
    let options = Gate::options().lazy(true).label(index).ttl(ttl);
    let gate = options.open(variable("GATE")).unwrap();
    let recorder = Recorder::open(variable("HISTORY").as_ref());
    loop {
        let (request, asked) = (random_request().with_slots(), now());
        let taken = match random(6) {
            0 => gate.try_acquire(request),
            1 => gate.acquire_timeout(request, TICK * random(20) as u32),
            _ => gate.acquire(request),
        };
        let mut turn = match taken {
            Ok(turn) => turn,
            Err(error) => {
                use ErrorKind::{Busy, TimedOut, TooWide, Unavailable};
                assert!(
                    matches!(error.kind(), Busy | TimedOut | TooWide | Unavailable),
                    "{error}"
                );
                std::thread::sleep(4 * TICK);
                continue;
            }
        };
        let (start, fence) = (now(), turn.fence());
        if turn.is_lost() {
            continue;
        }
        let slots = turn.slots().map(|slot| 1 << slot).sum();
        recorder.begin(fence, turn.mode(), slots, asked, start);
        for _ in 0..random_ticks() {
            // The clock is read first, so the promise is never overstated.
            let (time, left) = (now(), turn.time_left());
            if left.is_zero() {
                break;
            }
            recorder.holds_until(fence, time + left.as_nanos() as u64);
            turn.wait_lost(TICK);
        }
        if turn.recovered() {
            let _ = turn.mark_repaired();
        }
        if turn.is_lost() {
            continue;
        }
        recorder.end(fence);
    }
}

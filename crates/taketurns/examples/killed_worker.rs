//! Six worker processes share a semaphore of width 2. One is killed while it holds a permit, and
//! the rest carry on in the order in which they arrived.
//!
//! `cargo run -p taketurns --example killed_worker`

use std::error::Error;
use std::process::{Child, Command, Stdio};
use std::time::{Duration, Instant};

use taketurns::{Semaphore, Status};

const WORKERS: usize = 6;

type Outcome<T = ()> = Result<T, Box<dyn Error>>;

/// Holds a permit until its input ends.
fn worker(name: &str) -> Outcome {
    let semaphore = Semaphore::open(name, 2)?;
    let _permit = semaphore.acquire()?;
    std::io::read_to_string(std::io::stdin())?;
    Ok(())
}

fn wait_until(semaphore: &Semaphore, condition: impl Fn(&Status) -> bool) -> Outcome<Status> {
    let start = Instant::now();
    while start.elapsed() < Duration::from_secs(60) {
        let status = semaphore.status();
        if condition(&status) {
            return Ok(status);
        }
        std::thread::sleep(Duration::from_millis(1));
    }
    Err("the line did not move".into())
}

fn main() -> Outcome {
    if let Some(name) = std::env::args().nth(1) {
        return worker(&name);
    }
    let directory = tempfile::tempdir()?;
    let name = directory.path().join("workers");
    let semaphore = Semaphore::open(&name, 2)?;
    let settled = |count: usize| {
        let expected = (count.min(2), count.saturating_sub(2));
        wait_until(&semaphore, |status| {
            (status.holders.len(), status.waiters.len()) == expected
        })
    };

    let mut workers: Vec<Child> = Vec::new();
    for count in 1..=WORKERS {
        let mut command = Command::new(std::env::current_exe()?);
        workers.push(command.arg(&name).stdin(Stdio::piped()).spawn()?);
        settled(count)?;
    }
    let pids: Vec<_> = workers.iter().map(|worker| Some(worker.id())).collect();
    let number = |pid| {
        pids.iter()
            .position(|&worker| worker == pid)
            .unwrap_or(WORKERS)
    };

    for (oldest, mut worker) in workers.into_iter().enumerate() {
        let status = settled(WORKERS - oldest)?;
        let mut holders: Vec<_> = status
            .holders
            .iter()
            .map(|holder| number(holder.pid))
            .collect();
        let waiters: Vec<_> = status
            .waiters
            .iter()
            .map(|waiter| number(waiter.pid))
            .collect();
        holders.sort();
        println!("holding: {holders:?}  waiting: {waiters:?}");
        assert!(holders.into_iter().chain(waiters).eq(oldest..WORKERS));

        if oldest == 1 {
            println!("  kill -9 worker {oldest}");
            worker.kill()?;
        } else {
            println!("  worker {oldest} finishes");
        }
        worker.wait()?;
    }
    println!("deaths: {}", semaphore.status().deaths);
    Ok(())
}

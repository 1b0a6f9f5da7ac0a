//! A bounded queue between processes that keeps going as its workers are killed.
//!
//! The producer queues numbers for workers to square, and now and then kills a worker. A job can be
//! lost with its worker, or in a repair, so the producer goes round again until all have results.

#![forbid(unsafe_code)]

use std::error::Error;
use std::process::{Child, Command};
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};
use std::time::Duration;

use taketurns::{Condvar, Mutex, MutexGuard, Region, Shareable, embedded};

const JOBS: usize = 1000;
const CAPACITY: usize = 8;
const WORKERS: usize = 4;
const STOP: u32 = u32::MAX;

#[derive(Shareable)]
#[repr(C)]
struct Shared {
    ring: embedded::Mutex<Ring>,
    not_empty: embedded::Condvar,
    not_full: embedded::Condvar,
    /// 0 until the job is done.
    results: [AtomicU64; JOBS],
}

#[derive(Shareable, Default)]
#[repr(C)]
struct Ring {
    first: u32,
    len: u32,
    jobs: [u32; CAPACITY],
}

impl Ring {
    /// A worker died with the lock, so the fields may disagree. An empty ring is always right.
    fn repair(&mut self) {
        *self = Self::default();
    }
}

struct Queue {
    ring: Mutex<Ring>,
    not_empty: Condvar,
    not_full: Condvar,
}

impl Queue {
    fn new(shared: &Region<Shared>) -> taketurns::Result<Self> {
        Ok(Self {
            ring: shared.handle(|shared| &shared.ring)?,
            not_empty: shared.handle(|shared| &shared.not_empty)?,
            not_full: shared.handle(|shared| &shared.not_full)?,
        })
    }

    /// Locks the ring once it has at most `most` jobs.
    fn wait_for_room(&self, most: usize) -> taketurns::Result<MutexGuard<'_, Ring>> {
        let mut ring = self.ring.lock_or_repair(Ring::repair)?;
        while ring.len as usize > most {
            ring = self.not_full.wait_or_repair(ring, Ring::repair)?;
        }
        Ok(ring)
    }

    fn push(&self, job: u32) -> taketurns::Result<()> {
        let mut ring = self.wait_for_room(CAPACITY - 1)?;
        let last = (ring.first + ring.len) as usize % CAPACITY;
        ring.jobs[last] = job;
        ring.len += 1;
        self.not_empty.notify_one();
        Ok(())
    }

    fn pop(&self) -> taketurns::Result<u32> {
        let mut ring = self.ring.lock_or_repair(Ring::repair)?;
        while ring.len == 0 {
            ring = self.not_empty.wait_or_repair(ring, Ring::repair)?;
        }
        let job = ring.jobs[ring.first as usize];
        ring.first = (ring.first + 1) % CAPACITY as u32;
        ring.len -= 1;
        self.not_full.notify_one();
        Ok(job)
    }
}

fn square(job: usize) -> u64 {
    (job as u64 + 1).pow(2)
}

fn work(shared: &Region<Shared>) -> Result<(), Box<dyn Error>> {
    let queue = Queue::new(shared)?;
    loop {
        let job = match queue.pop()? {
            STOP => return Ok(()),
            job => job as usize,
        };
        std::thread::sleep(Duration::from_micros(200));
        shared.results[job].store(square(job), Relaxed);
    }
}

fn hire(shared: &Region<Shared>) -> Result<Child, Box<dyn Error>> {
    let mut command = Command::new(std::env::current_exe()?);
    shared.share_with(&mut command, "JOB_QUEUE")?;
    Ok(command.spawn()?)
}

fn main() -> Result<(), Box<dyn Error>> {
    if let Some(name) = std::env::var_os("JOB_QUEUE") {
        return work(&Region::open_existing(name)?);
    }
    // All zeros are an empty ring, a free lock and no results.
    let shared = Region::<Shared>::anonymous_with(|_| {})?;
    let queue = Queue::new(&shared)?;
    let mut workers = (0..WORKERS)
        .map(|_| hire(&shared))
        .collect::<Result<Vec<_>, _>>()?;

    let result = |job: usize| shared.results[job].load(Relaxed);
    let (mut queued, mut killed) = (0, 0);
    while (0..JOBS).any(|job| result(job) == 0) {
        for job in (0..JOBS).filter(|&job| result(job) == 0) {
            queue.push(job as u32)?;
            queued += 1;
            if queued % 50 == 0 {
                let victim = &mut workers[killed % WORKERS];
                victim.kill()?;
                victim.wait()?;
                *victim = hire(&shared)?;
                killed += 1;
            }
        }
        drop(queue.wait_for_room(0)?);
    }

    for _ in &workers {
        queue.push(STOP)?;
    }
    for mut worker in workers {
        assert!(worker.wait()?.success());
    }
    assert!((0..JOBS).all(|job| result(job) == square(job)));
    println!(
        "{JOBS} jobs done; {killed} workers killed, {} jobs queued again",
        queued - JOBS
    );
    Ok(())
}

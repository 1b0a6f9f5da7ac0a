//! Producers and consumers of 100 kB messages, killed at random.
//!
//! `TAKETURNS_TEST_KILLS` sets how many kills each test makes.

use std::collections::HashMap;
use std::path::Path;
use std::sync::atomic::Ordering::SeqCst;
use std::sync::atomic::{AtomicU8, AtomicU32};
use std::time::Duration;

use taketurns::{Queue, Region, Shareable};

use crate::support::{self, Process, Random, Scratch, eventually, setting};

const LEN: usize = 100_000;
const SENT: u8 = 1;
/// A consumer has checked it, and may not have finished its claim.
const SEEN: u8 = 2;
/// It is out of the queue for good.
const GONE: u8 = 4;

#[derive(Shareable)]
#[repr(C)]
struct Ledger {
    numbers: AtomicU32,
    /// How many messages each role has handled.
    progress: [AtomicU32; 4],
    fates: [AtomicU8; 1 << 24],
}

fn open(directory: &Path) -> (Queue, Region<Ledger>) {
    let ledger = Region::open_zeroed(directory.join("ledger")).unwrap();
    (Queue::open(directory.join("queue"), 8).unwrap(), ledger)
}

/// Checks a message, and returns its sender and its number.
fn read(message: &[u8], ledger: &Ledger) -> (u32, usize) {
    assert!(
        message.len() == LEN && message[8..] == message[..LEN - 8],
        "torn"
    );
    let field = |at: usize| u32::from_ne_bytes(message[at..at + 4].try_into().unwrap());
    let before = ledger.fates[field(4) as usize].fetch_or(SEEN, SeqCst);
    assert_eq!(before & GONE, 0, "repeated");
    (field(0), field(4) as usize)
}

#[test]
#[ignore = "a role for other tests"]
fn worker() {
    let Some(arguments) = support::arguments() else {
        return;
    };
    let (queue, ledger) = open(arguments[0].as_ref());
    let (role, mut latest) = (arguments[2].parse::<usize>().unwrap(), HashMap::new());
    loop {
        let (number, fate) = if role < 2 {
            let number = ledger.numbers.fetch_add(1, SeqCst);
            let stamp = [std::process::id(), number].map(u32::to_ne_bytes).concat();
            queue.put(&stamp.repeat(LEN / 8)).unwrap();
            (number as usize, SENT)
        } else if arguments[1] == "claim" {
            let claim = queue.claim().unwrap();
            let (_, number) = read(&claim, &ledger);
            claim.finish();
            (number, GONE)
        } else {
            let (sender, number) = read(&queue.get().unwrap(), &ledger);
            assert!(latest.insert(sender, number) < Some(number), "out of order");
            (number, GONE)
        };
        let before = ledger.fates[number].fetch_or(fate, SeqCst);
        assert_eq!(before & fate, 0, "repeated");
        ledger.progress[role].fetch_add(1, SeqCst);
    }
}

/// Returns how many messages were lost, and how many consumers were killed.
fn run(taking: &str) -> (usize, usize) {
    let scratch = Scratch::new();
    let (queue, ledger) = open(scratch.root());
    let start = |role: usize| {
        let arguments = [scratch.root().to_str().unwrap(), taking, &role.to_string()];
        let before = ledger.progress[role].load(SeqCst);
        (Process::role("kills::worker", &arguments), before)
    };
    let mut workers = Vec::from_iter((0..4).map(|role| Some(start(role))));
    let (kills, mut random, mut consumers) = (setting("TAKETURNS_TEST_KILLS", 100), Random(3), 2);
    for _ in 0..kills {
        let role = random.below(4) as usize;
        let (worker, before) = workers[role].take().unwrap();
        eventually("it is at work", || {
            ledger.progress[role].load(SeqCst) != before
        });
        std::thread::sleep(Duration::from_micros(random.below(300)));
        worker.kill();
        consumers += usize::from(role >= 2);
        workers[role] = Some(start(role));
    }
    workers
        .into_iter()
        .flatten()
        .for_each(|worker| worker.0.kill());
    while !queue.is_empty() {
        let (_, number) = read(&queue.get().unwrap(), &ledger);
        ledger.fates[number].fetch_or(GONE, SeqCst);
    }
    let fates = &ledger.fates[..ledger.numbers.load(SeqCst) as usize];
    let lost = fates
        .iter()
        .filter(|fate| fate.load(SeqCst) == SENT)
        .count();
    println!(
        "{taking}: {kills} kills, {} messages, {lost} lost",
        fates.len()
    );
    (lost, consumers)
}

#[test]
fn with_claims_none_is_torn_repeated_or_lost() {
    assert_eq!(run("claim").0, 0);
}

#[test]
fn with_gets_none_is_torn_or_repeated_and_a_consumer_loses_at_most_one() {
    let (lost, consumers) = run("get");
    assert!(lost <= consumers);
}

//! Killing writers of a 64 KiB value at random moments. `TAKETURNS_TEST_KILLS` sets how many.

use std::time::{Duration, Instant};

use taketurns::{ErrorKind, Mutex, RwLock, SharedCell};

use crate::support::{self, DEADLINE, Process, Random, Scratch, reply, setting};

/// Whole if all are equal.
type Block = [u64; 8192];
static ZEROS: Block = [0; 8192];

fn is_whole(block: &Block) -> bool {
    block[1..] == block[..block.len() - 1]
}

fn advance(block: &mut Block) {
    let next = block[0] + 1;
    block.fill(next);
}

#[test]
#[ignore = "a role for other tests"]
fn writer() {
    let Some(arguments) = support::arguments() else {
        return;
    };
    let name = &arguments[1];
    let write: Box<dyn Fn(u64)> = match arguments[0].as_str() {
        "mutex" => {
            let mutex = Mutex::open_existing(name).unwrap();
            Box::new(move |_| advance(&mut mutex.lock().unwrap()))
        }
        "rwlock" => {
            let rwlock = RwLock::open_existing(name).unwrap();
            Box::new(move |_| advance(&mut rwlock.write().unwrap()))
        }
        _ => {
            let cell = SharedCell::<Block>::open_existing(name).unwrap();
            Box::new(move |round| write_cell(&cell, round).unwrap())
        }
    };
    write(0);
    reply("writing");
    (1..u64::MAX).for_each(write);
}

fn write_cell(cell: &SharedCell<Block>, round: u64) -> taketurns::Result<()> {
    let next = || cell.read_with(|block| [block[0] + 1; 8192]);
    match round % 8 {
        0 => cell.write(next()?),
        1 => cell.swap(next()?).map(drop),
        2 => cell.compare_and_swap(&cell.read()?, next()?).map(drop),
        3 => cell.load_and_watch()?.store_conditional(next()?).map(drop),
        _ => cell.update(advance),
    }
}

/// Runs `look` while each writer runs and after it is killed. `look` says whether it met a write
/// that was cut short; without any the test would show nothing, so it goes on until there is one.
fn kill_writers(face: &str, name: &std::ffi::OsStr, mut look: impl FnMut() -> bool) {
    let wanted = setting("TAKETURNS_TEST_KILLS", 100);
    let (mut random, start) = (Random(wanted), Instant::now());
    let (mut kills, mut cut_short) = (0, 0);
    while kills < wanted || cut_short == 0 {
        assert!(
            kills < wanted || start.elapsed() < DEADLINE,
            "no write was cut short"
        );
        let writer = Process::role("kills::writer", &[face, name.to_str().unwrap()]);
        assert_eq!(writer.reply(), "writing");
        assert!(!look());
        std::thread::sleep(Duration::from_micros(random.below(1000)));
        writer.kill();
        kills += 1;
        cut_short += u64::from(look());
    }
    println!("{face}: {kills} kills, {cut_short} in mid-write");
}

/// Judges one read of a lock. If that reports a death, has `repair` run, and says if it was torn.
fn judge(read: taketurns::Result<bool>, repair: impl FnOnce(&mut dyn FnMut(&mut Block))) -> bool {
    let mut torn = false;
    match read {
        Ok(whole) => assert!(whole, "a torn value was not reported"),
        Err(error) => {
            assert_eq!(error.kind(), ErrorKind::NeedsRepair);
            repair(&mut |block| {
                torn = !is_whole(block);
                advance(block);
            });
        }
    }
    torn
}

#[test]
fn a_mutex_reports_every_torn_value() {
    let scratch = Scratch::new();
    let mutex = Mutex::open(scratch.path("block"), ZEROS).unwrap();
    kill_writers("mutex", mutex.name(), || {
        let read = mutex.lock().map(|block| is_whole(&block));
        judge(read, |repair| drop(mutex.lock_or_repair(repair).unwrap()))
    });
}

#[test]
fn an_rwlock_reports_every_torn_value() {
    let scratch = Scratch::new();
    let rwlock = RwLock::open(scratch.path("block"), ZEROS).unwrap();
    kill_writers("rwlock", rwlock.name(), || {
        let read = rwlock.read().map(|block| is_whole(&block));
        judge(read, |repair| drop(rwlock.write_or_repair(repair).unwrap()))
    });
}

#[test]
fn a_cell_is_never_torn_and_never_goes_back() {
    let scratch = Scratch::new();
    let cell = SharedCell::open(scratch.path("block"), ZEROS).unwrap();
    let mut last = 0;
    kill_writers("cell", cell.name(), || {
        let (whole, value) = cell.read_with(|block| (is_whole(block), block[0])).unwrap();
        assert!(whole && value >= last);
        last = value;
        let died_writing = cell.status().recovered;
        if died_writing {
            cell.update(|block| assert!(is_whole(block))).unwrap();
        }
        died_writing
    });
    assert!(last > 0);
}

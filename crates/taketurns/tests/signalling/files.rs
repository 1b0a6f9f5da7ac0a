//! Opening a name at the same moment as others, and after damage.

use std::fs::File;
use std::os::unix::fs::FileExt;
use std::path::Path;
use std::time::Duration;

use taketurns::{Barrier, ErrorKind, Options, Queue};

use crate::actor::kind;
use crate::support::{Random, Scratch, offsets};

/// Where the words of an object begin in its file, and where a queue's messages do.
const WORDS: u64 = offsets::DATA + 4096;
const BLOCKS: u64 = 13_762_560;

fn overwrite(path: &Path, offset: u64, bytes: &[u8]) {
    let file = File::options().write(true).open(path).unwrap();
    file.write_all_at(bytes, offset).unwrap();
}

#[test]
fn creators_that_race_get_one_queue() {
    let scratch = Scratch::new();
    for round in 0..30 {
        let path = scratch.path(&round.to_string());
        std::thread::scope(|scope| {
            for _ in 0..4 {
                scope.spawn(|| <Queue>::open(&path, 9).unwrap().put(b"x").unwrap());
            }
        });
        let queue = <Queue>::open_with(&Options::new().create(false), &path, 0).unwrap();
        assert_eq!((queue.len(), queue.capacity()), (4, 9));
    }
}

#[test]
fn a_queue_that_has_lost_its_end_is_refused() {
    let scratch = Scratch::new();
    let path = scratch.path("queue");
    <Queue>::open(&path, 0).unwrap().put(&[1; 100_000]).unwrap();
    let file = File::options().write(true).open(&path).unwrap();
    file.set_len(file.metadata().unwrap().len() - 1).unwrap();
    assert_eq!(kind(<Queue>::open(&path, 0)), Some(ErrorKind::Damaged));
}

/// Any outcome is right but a crash or a hang.
#[test]
fn no_damage_to_a_queues_words_causes_a_wild_access() {
    let spots = [
        0, 4, 8, 12, 128, 132, 136, 256, 260, 264, 384, 388, 33_152, 33_160, 33_176,
    ];
    let (scratch, mut random, mut refusals) = (Scratch::new(), Random(2), 0);
    for round in 0..200 {
        let path = scratch.path(&round.to_string());
        let queue = <Queue>::open(&path, 0).unwrap();
        (0..3).for_each(|_| queue.put(&[1; 50_000]).unwrap());
        std::mem::drop((queue.claim().unwrap(), queue));
        let spot = spots
            .get(random.below(16) as usize)
            .map_or(BLOCKS, |offset| WORDS + offset);
        let noise = (random.below(1 << 32) >> random.below(32)) as u32;
        overwrite(&path, spot, &noise.to_ne_bytes());
        let use_it = |queue: Queue| {
            queue.status();
            queue.try_put(&[2; 70_000])?;
            (0..4).try_for_each(|_| queue.try_get().map(drop))
        };
        let outcome = Queue::open(&path, 0).and_then(use_it);
        refusals += u32::from(kind(outcome) == Some(ErrorKind::Damaged));
        std::fs::remove_file(path).unwrap();
    }
    assert!(refusals > 20, "the damage missed the words: {refusals}");
}

const DAMAGED: Option<ErrorKind> = Some(ErrorKind::Damaged);

/// A queue of capacity 5 that holds two messages of 8 bytes, with `bytes` written at `offset`.
fn damaged_queue(offset: u64, bytes: &[u8]) -> (Scratch, Queue) {
    let scratch = Scratch::new();
    let queue = <Queue>::open(scratch.path("queue"), 5).unwrap();
    (0..2).for_each(|_| queue.put(&[1; 8]).unwrap());
    overwrite(queue.path(), offset, bytes);
    (scratch, queue)
}

fn cursor(count: u32, address: u32) -> [u8; 8] {
    (u64::from(count) << 32 | u64::from(address)).to_ne_bytes()
}

#[test]
fn an_impossible_tail_is_an_error_at_both_ends() {
    for count in [1 << 30, 1 << 31, u32::MAX] {
        let (_scratch, queue) = damaged_queue(WORDS + 128, &cursor(count, 32));
        assert_eq!(kind(queue.try_get()), DAMAGED, "{count}");
        assert_eq!(kind(queue.try_put(b"x")), DAMAGED, "{count}");
        assert_eq!(kind(queue.put(b"x")), DAMAGED, "{count}");
    }
}

#[test]
fn no_message_is_invented_beyond_the_tail() {
    let spoilt = [
        (128, cursor(0, 32)),
        (128, cursor(9, 32)),
        (256, cursor(2, 16)),
    ];
    for (offset, word) in spoilt {
        let (_scratch, queue) = damaged_queue(WORDS + offset, &word);
        assert_eq!(
            kind((0..3).try_for_each(|_| queue.try_get().map(drop))),
            DAMAGED
        );
    }
    // The consumers' copy of the tail is not needed, so damage to it does no harm.
    let (_scratch, queue) = damaged_queue(WORDS + 264, &cursor(1 << 30, 4096));
    assert_eq!(
        [(); 3].map(|()| kind(queue.try_get())),
        [None, None, Some(ErrorKind::Busy)]
    );
}

#[test]
fn a_length_that_runs_past_the_tail_is_an_error() {
    for len in [25u32, 60_000, 1 << 30] {
        let (_scratch, queue) = damaged_queue(BLOCKS, &len.to_ne_bytes());
        assert_eq!(kind(queue.try_get().map(drop)), DAMAGED, "{len}");
    }
}

#[test]
fn an_impossible_count_at_a_barrier_is_an_error_until_a_reset() {
    let scratch = Scratch::new();
    let barrier = Barrier::open(scratch.path("barrier"), 1).unwrap();
    overwrite(barrier.path(), WORDS, &(9u64 << 34).to_ne_bytes());
    assert_eq!(kind(barrier.wait_timeout(Duration::from_secs(1))), DAMAGED);
    barrier.reset();
    barrier.try_wait().unwrap();
}

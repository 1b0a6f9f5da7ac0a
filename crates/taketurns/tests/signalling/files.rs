//! Opening a name at the same moment as others, and after damage.

use std::fs::File;
use std::os::unix::fs::FileExt;

use taketurns::{ErrorKind, Options, Queue};

use crate::actor::kind;
use crate::support::{Random, Scratch};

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
    const WORDS: u64 = 7_733_248 + 4096;
    const BLOCKS: u64 = 13_762_560;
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
            .map_or(BLOCKS, |it| WORDS + it);
        let noise = (random.below(1 << 32) >> random.below(32)) as u32;
        let file = File::options().write(true).open(&path).unwrap();
        file.write_all_at(&noise.to_ne_bytes(), spot).unwrap();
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

//! Splitting and merging permits.

use std::thread;
use std::time::Duration;

use taketurns::ErrorKind::{Busy, InvalidInput, TimedOut};
use taketurns::{Mode, Request, Semaphore, Turn};

use crate::actor::{freeze, kind, until_waiting};
use crate::support::{self, DEADLINE, Process, Random, Scratch};

fn held(semaphore: &Semaphore) -> u32 {
    let holders = semaphore.status().holders;
    holders.iter().map(|holder| permits(holder.mode)).sum()
}

fn permits(mode: Mode) -> u32 {
    match mode {
        Mode::Permits(count) => count,
        other => panic!("{other:?}"),
    }
}

#[test]
fn any_sequence_of_splits_merges_and_drops_keeps_the_count() {
    let scratch = Scratch::new();
    let semaphore = Semaphore::open(scratch.path("s"), 40).unwrap();
    let (mut random, mut turns) = (Random(17), Vec::<(Turn<'static>, u32)>::new());
    for _ in 0..5000 {
        let sum: u32 = turns.iter().map(|(_, count)| count).sum();
        assert_eq!(held(&semaphore), sum);
        let (step, count) = (random.below(5), 1 + random.below(6) as u32);
        if step < 2 || turns.is_empty() {
            let turn = semaphore.try_acquire_many(count).map(Turn::into_owned);
            assert_eq!(turn.is_ok(), sum + count <= 40);
            turns.extend(turn.map(|turn| (turn, count)));
            continue;
        }
        let (mut turn, had) = turns.swap_remove(random.below(turns.len() as u64) as usize);
        assert_eq!(turn.mode(), Mode::Permits(had));
        match (step, turns.last_mut()) {
            (2, _) if count < had => {
                let part = turn.split(count).unwrap().into_owned();
                turns.extend([(turn, had - count), (part, count)]);
            }
            (3, Some((last, total))) => {
                last.merge(turn).unwrap();
                *total += had;
            }
            _ => {}
        }
    }
    drop(turns);
    assert_eq!(
        kind(semaphore.gate().try_acquire(Request::exclusive())),
        None
    );
}

#[test]
fn a_dropped_part_lets_a_waiter_in_and_the_rest_stays_held() {
    let scratch = Scratch::new();
    let semaphore = Semaphore::open(scratch.path("s"), 5).unwrap();
    let mut rest = semaphore.acquire_many(5).unwrap();
    let part = rest.split(2).unwrap();
    thread::scope(|scope| {
        let waiter = scope.spawn(|| semaphore.acquire_many_timeout(2, DEADLINE).unwrap());
        until_waiting(1, || semaphore.status());
        drop(part);
        let _turn = waiter.join().unwrap();
        assert_eq!(kind(semaphore.try_acquire()), Some(Busy));
    });
}

#[test]
fn waiting_for_a_holder_outlasts_its_parts() {
    let scratch = Scratch::new();
    let name = scratch.path("s");
    let semaphore = Semaphore::open(&name, 100_000).unwrap();
    let mut rest = semaphore.acquire_many(100_000).unwrap();
    let briefly = Some(Duration::from_millis(50));
    thread::scope(|scope| {
        let waiter = scope.spawn(|| taketurns::wait_for_current(&name, briefly));
        while !waiter.is_finished() {
            drop(rest.split(1));
            thread::sleep(Duration::from_millis(1));
        }
        assert_eq!(kind(waiter.join().unwrap()), Some(TimedOut));
    });
}

#[test]
fn what_cannot_be_split_or_merged_is_refused() {
    let scratch = Scratch::new();
    let [semaphore, again] = [(); 2].map(|()| Semaphore::open(scratch.path("s"), 8).unwrap());
    let mut turn = semaphore.acquire_many(2).unwrap();
    for count in [0, 2, 3] {
        assert_eq!(kind(turn.split(count)), Some(InvalidInput));
    }
    assert_eq!(
        kind(turn.merge(again.acquire().unwrap())),
        Some(InvalidInput)
    );
    for request in [Request::shared(), Request::permits(2).with_slots()] {
        let mut other = semaphore.gate().acquire(request).unwrap();
        assert_eq!(kind(other.split(1)), Some(InvalidInput));
        assert_eq!(kind(turn.merge(other)), Some(InvalidInput));
    }
    assert_eq!((turn.mode(), held(&semaphore)), (Mode::Permits(2), 2));
}

#[test]
#[ignore = "a role for other tests"]
fn splitter() {
    let Some(arguments) = support::arguments() else {
        return;
    };
    let semaphore = Semaphore::open(&arguments[0], 8).unwrap();
    let mut turn = semaphore.acquire_many(4).unwrap();
    turn.merge(semaphore.acquire_many(4).unwrap()).unwrap();
    let _part = turn.split(5).unwrap();
    drop(turn.split(1));
    freeze();
}

#[test]
fn all_the_parts_of_a_killed_holder_come_back() {
    let scratch = Scratch::new();
    let name = scratch.path("s");
    let splitter = Process::role("permits::splitter", &[name.to_str().unwrap()]);
    assert_eq!(splitter.reply(), "ok");
    let semaphore = Semaphore::open(&name, 8).unwrap();
    assert_eq!(held(&semaphore), 7);
    splitter.kill();
    assert_eq!(kind(semaphore.acquire_many_timeout(8, DEADLINE)), None);
}

use std::path::PathBuf;
use std::sync::atomic::AtomicU32;
use std::sync::atomic::Ordering::SeqCst;
use std::time::Duration;

use futures_util::FutureExt;
use futures_util::future::join_all;
use taketurns::{Barrier, ErrorKind, ObjectStatus};

use crate::actor::{blocked, kind, told, until_waiting};
use crate::support::{Scratch, eventually};

fn scene(parties: u32) -> (Scratch, PathBuf, Barrier) {
    let scratch = Scratch::new();
    let path = scratch.path("barrier");
    let barrier = Barrier::open(&path, parties).unwrap();
    (scratch, path, barrier)
}

#[track_caller]
fn assert_lost_a_party(barrier: &Barrier) {
    let error = barrier.wait().unwrap_err();
    assert_eq!(error.kind(), ErrorKind::Broken);
    assert!(error.to_string().contains("parties died"), "{error}");
}

#[test]
fn rounds_go_in_step_and_each_has_one_leader() {
    let (_scratch, path, _barrier) = scene(4);
    let (arrivals, leaders) = (AtomicU32::new(0), AtomicU32::new(0));
    std::thread::scope(|scope| {
        for _ in 0..4 {
            scope.spawn(|| {
                let barrier = Barrier::open(&path, 4).unwrap();
                for round in 1..=200 {
                    arrivals.fetch_add(1, SeqCst);
                    leaders.fetch_add(barrier.wait().unwrap().is_leader().into(), SeqCst);
                    assert!((4 * round..4 * round + 4).contains(&arrivals.load(SeqCst)));
                }
            });
        }
    });
    assert_eq!(leaders.into_inner(), 200);
}

#[test]
fn a_death_at_the_barrier_breaks_it_until_a_reset() {
    let (_scratch, path, barrier) = scene(3);
    let [victim, mut survivor] = [(); 2].map(|()| blocked(&path, "arrive 3"));
    victim.kill();
    assert!(survivor.reply().contains("parties died"));
    assert_lost_a_party(&barrier);

    barrier.reset();
    assert!(!barrier.is_broken());
    let newcomer = told(&path, "arrive 3");
    survivor.tell("arrive 3");
    barrier.wait().unwrap();
    assert_eq!([survivor.reply(), newcomer.reply()], ["ok", "ok"]);
}

#[test]
fn the_waits_that_a_reset_fails_can_wait_again_at_once() {
    let (_scratch, _path, barrier) = scene(4);
    for _ in 0..200 {
        std::thread::scope(|scope| {
            let again = || {
                (
                    kind(barrier.wait()),
                    barrier.is_broken(),
                    kind(barrier.wait()),
                )
            };
            let parties = [(); 3].map(|()| scope.spawn(again));
            until_waiting(3, || barrier.status());
            barrier.reset();
            let ended = || parties.iter().any(|party| party.is_finished());
            eventually("they wait again", || barrier.arrived() == 3 || ended());
            if barrier.try_wait().is_err() {
                barrier.abort();
            }
            for party in parties {
                assert_eq!(
                    party.join().unwrap(),
                    (Some(ErrorKind::Broken), false, None)
                );
            }
        });
    }
}

#[test]
fn the_dead_do_not_make_up_the_number() {
    let (_scratch, path, barrier) = scene(2);
    blocked(&path, "arrive 2").kill();
    let object = taketurns::status(&path).unwrap().object;
    assert!(matches!(
        object,
        Some(ObjectStatus::Barrier { broken: true, .. })
    ));
    assert_lost_a_party(&barrier);
}

#[test]
fn a_death_between_rounds_breaks_it() {
    let (_scratch, path, barrier) = scene(2);
    let party = told(&path, "arrive 2");
    barrier.wait().unwrap();
    assert_eq!(party.reply(), "ok");
    party.kill();
    assert_lost_a_party(&barrier);
}

#[test]
fn one_that_has_left_or_missed_a_round_is_no_party() {
    let (_scratch, path, barrier) = scene(2);
    let meet = || {
        let party = told(&path, "arrive 2");
        barrier.wait().unwrap();
        assert_eq!(party.reply(), "ok");
        party
    };
    let early = meet();
    meet().finish();
    early.kill();
    assert!(!barrier.is_broken());
    meet().finish();
}

#[test]
fn one_that_timed_out_is_a_party_until_that_round_ends() {
    let (_scratch, path, barrier) = scene(2);
    let gave_up = || {
        let party = told(&path, "give-up 2");
        assert!(party.reply().contains("timed out"));
        party
    };
    let replaced = gave_up();
    let both = join_all([barrier.wait_async(), barrier.wait_async()]);
    assert!(futures_executor::block_on(both).iter().all(Result::is_ok));
    replaced.kill();
    assert!(!barrier.is_broken());
    gave_up().kill();
    assert_lost_a_party(&barrier);
}

#[test]
fn a_panic_counts_as_a_death() {
    let (_scratch, path, barrier) = scene(2);
    let party = std::thread::spawn(move || {
        let barrier = Barrier::open(path, 2).unwrap();
        barrier.wait().unwrap();
        std::panic::resume_unwind(Box::new(()));
    });
    barrier.wait().unwrap();
    party.join().unwrap_err();
    assert_lost_a_party(&barrier);
}

#[test]
fn a_stopped_waiter_learns_how_its_own_round_ended() {
    let (_scratch, path, barrier) = scene(2);
    let [passed, broken] = [true, false].map(|passes| {
        let party = blocked(&path, "arrive 2");
        party.stop();
        if passes {
            _ = barrier.wait().unwrap()
        } else {
            barrier.abort()
        }
        party
    });
    barrier.reset();
    for _ in 0..3 {
        let both = join_all([barrier.wait_async(), barrier.wait_async()]);
        assert!(futures_executor::block_on(both).iter().all(Result::is_ok));
    }
    passed.resume();
    broken.resume();
    assert_eq!(passed.reply(), "ok");
    assert!(broken.reply().contains("aborted"));
}

#[test]
fn a_try_a_timeout_and_a_dropped_future_leave_it_whole() {
    let (_scratch, path, barrier) = scene(2);
    assert_eq!(kind(barrier.try_wait()), Some(ErrorKind::Busy));
    let timed = barrier.wait_timeout(Duration::from_millis(5));
    assert_eq!(kind(timed), Some(ErrorKind::TimedOut));
    assert!(barrier.wait_async().now_or_never().is_none());
    assert_eq!((barrier.arrived(), barrier.is_broken()), (0, false));

    let other = blocked(&path, "arrive 2");
    assert_eq!(barrier.arrived(), 1);
    assert!(barrier.try_wait().unwrap().is_leader());
    assert_eq!(other.reply(), "ok");
}

#[test]
fn the_number_of_parties_must_be_possible_and_agreed() {
    let (scratch, path, _barrier) = scene(2);
    let error = Barrier::open(&path, 3).unwrap_err().to_string();
    assert!(error.contains("for 2 parties, but this program expects 3"));
    for parties in [0, 1025] {
        let opened = Barrier::open(scratch.path("other"), parties);
        assert_eq!(kind(opened), Some(ErrorKind::InvalidInput));
    }
    assert!(!scratch.path("other").exists());
}

use std::collections::VecDeque;
use std::path::PathBuf;
use std::time::Duration;

use futures_util::FutureExt;
use futures_util::future::{join, join_all};
use taketurns::{ErrorKind, ObjectStatus, Queue, Shareable};

use crate::actor::{blocked, kind, told};
use crate::support::{Random, Scratch};

fn scene(capacity: u32) -> (Scratch, PathBuf, Queue) {
    let scratch = Scratch::new();
    let path = scratch.path("queue");
    let queue = Queue::open(&path, capacity).unwrap();
    (scratch, path, queue)
}

/// Against a model, with lengths around those of a block.
#[test]
fn random_puts_gets_and_claims_keep_every_message_whole_and_in_order() {
    let (_scratch, _, queue) = scene(0);
    let mut random = Random(1);
    let noise = Vec::from_iter((0..300_000).map(|_| random.below(256) as u8));
    let (mut queued, mut claims) = (VecDeque::new(), Vec::new());
    for number in 0..6000 {
        match random.below(9) {
            0..3 => {
                let len = match random.below(3) {
                    0 => random.below(20),
                    1 => 65_500 + random.below(50),
                    _ => random.below(200_000),
                };
                let message = &noise[number..][..len as usize];
                queue.put(message).unwrap();
                queued.push_back((number, message));
            }
            3..5 => {
                assert!(queue.try_get().ok().as_deref() == queued.pop_front().map(|entry| entry.1))
            }
            5..7 => match queued.pop_front() {
                Some(expected) => claims.push((expected, queue.try_claim().unwrap())),
                None => assert_eq!(kind(queue.try_claim()), Some(ErrorKind::Busy)),
            },
            _ if claims.is_empty() => {}
            ending => {
                let chosen = random.below(claims.len() as u64) as usize;
                let (expected, claim) = claims.swap_remove(chosen);
                assert!(*claim == expected.1);
                match ending {
                    7 => _ = claim.finish(),
                    _ => queued.insert(
                        queued.partition_point(|entry| entry.0 < expected.0),
                        expected,
                    ),
                }
            }
        }
        assert_eq!(queue.len(), queued.len());
    }
}

#[test]
fn values_keep_their_type() {
    #[derive(Shareable, Clone, Copy, Debug, PartialEq)]
    #[repr(C)]
    struct Padded(u8, u32);

    let queue = Queue::<Padded>::anonymous(0).unwrap();
    queue.put(&Padded(1, 2)).unwrap();
    assert_eq!(queue.get().unwrap(), Padded(1, 2));
    let units = Queue::<()>::anonymous(0).unwrap();
    units.put(&()).unwrap();
    assert_eq!(
        [units.try_get(), units.try_get()].map(kind),
        [None, Some(ErrorKind::Busy)]
    );
}

#[test]
fn tries_timeouts_and_dropped_futures_change_nothing() {
    let (_scratch, _, queue) = scene(1);
    let moment = Duration::from_millis(5);
    assert_eq!(kind(queue.try_get()), Some(ErrorKind::Busy));
    assert_eq!(kind(queue.get_timeout(moment)), Some(ErrorKind::TimedOut));
    assert_eq!(kind(queue.claim_timeout(moment)), Some(ErrorKind::TimedOut));
    assert!(queue.get_async().now_or_never().is_none());
    queue.try_put(b"one").unwrap();
    assert!(queue.is_full());
    assert_eq!(kind(queue.try_put(b"two")), Some(ErrorKind::Busy));
    assert_eq!(
        kind(queue.put_timeout(b"two", moment)),
        Some(ErrorKind::TimedOut)
    );
    assert!(queue.put_async(b"two").now_or_never().is_none());
    assert!(queue.status().waiters.is_empty());
    assert_eq!(queue.get_timeout(Duration::ZERO).unwrap(), b"one");
    assert!(queue.is_empty());
}

#[test]
fn blocked_consumers_are_served_in_order_and_a_try_does_not_pass_them() {
    let (_scratch, path, queue) = scene(0);
    let [first, dead, second, third] = [(); 4].map(|()| blocked(&path, "get"));
    dead.kill();
    let object = taketurns::status(&path).unwrap().object;
    assert!(matches!(
        object,
        Some(ObjectStatus::Queue { consumers: 3, .. })
    ));
    queue.put(b"a").unwrap();
    assert_eq!(kind(queue.try_get()), Some(ErrorKind::Busy));
    assert_eq!(first.reply(), "a");
    [b"b", b"c", b"d"]
        .iter()
        .for_each(|message| queue.put(*message).unwrap());
    assert_eq!(queue.get().unwrap(), b"d");
    assert_eq!([second.reply(), third.reply()], ["b", "c"]);
}

#[test]
fn blocked_producers_are_served_in_order() {
    let (_scratch, path, queue) = scene(1);
    queue.put(b"a").unwrap();
    let [_b, dead, _c, last] =
        ["put b", "put x", "put c", "put d"].map(|order| blocked(&path, order));
    dead.kill();
    for expected in [b"a", b"b"] {
        assert_eq!(queue.get().unwrap(), expected);
    }
    queue.set_capacity(2);
    assert_eq!(last.reply(), "ok");
    last.kill();
    assert_eq!([queue.get().unwrap(), queue.get().unwrap()], [b"c", b"d"]);
}

#[test]
fn a_stopped_consumer_is_passed_and_keeps_its_place() {
    let (_scratch, path, queue) = scene(0);
    let [stopped, running] = [(); 2].map(|()| blocked(&path, "get"));
    stopped.stop();
    queue.put(b"a").unwrap();
    assert_eq!(running.reply(), "a");
    stopped.resume();
    queue.put(b"b").unwrap();
    assert_eq!(stopped.reply(), "b");
}

#[test]
fn a_dead_consumers_claim_comes_out_first() {
    let (_scratch, path, queue) = scene(0);
    [b"a", b"b"]
        .iter()
        .for_each(|message| queue.put(*message).unwrap());
    let consumer = told(&path, "claim");
    assert_eq!(consumer.reply(), "a");
    assert_eq!(queue.len(), 1);
    assert_eq!(queue.status().holders[0].pid, Some(consumer.pid()));
    consumer.kill();
    assert_eq!(queue.len(), 2);
    assert_eq!([queue.get().unwrap(), queue.get().unwrap()], [b"a", b"b"]);
}

#[test]
fn a_dead_consumers_claim_reaches_a_thread_or_a_task_that_is_blocked() {
    let (_scratch, path, queue) = scene(0);
    queue.put(b"a").unwrap();
    let consumer = told(&path, "claim");
    assert_eq!(consumer.reply(), "a");
    let heir = blocked(&path, "claim");
    consumer.kill();
    assert_eq!(heir.reply(), "a");
    let (message, ()) = futures_executor::block_on(join(queue.get_async(), async { heir.kill() }));
    assert_eq!(message.unwrap(), b"a");
}

#[test]
fn a_try_does_not_fail_because_others_are_at_work() {
    let queue = Queue::<u32>::anonymous(0).unwrap();
    std::thread::scope(|scope| {
        for _ in 0..3 {
            scope.spawn(|| {
                for number in 0..2000 {
                    queue.try_put(&number).unwrap();
                    queue.try_get().unwrap();
                }
            });
        }
    });
}

#[test]
fn tasks_share_a_queue() {
    let queue = Queue::<u32>::anonymous(2).unwrap();
    let numbers = Vec::from_iter(0..100);
    let puts = join_all(numbers.iter().map(|number| queue.put_async(number)));
    let claims = join_all(numbers.iter().map(|_| queue.claim_async()));
    let (claims, puts) = futures_executor::block_on(join(claims, puts));
    assert!(puts.iter().all(Result::is_ok));
    let mut got = Vec::from_iter(claims.into_iter().map(|claim| claim.unwrap().finish()));
    got.sort_unstable();
    assert_eq!(got, numbers);
}

#[test]
fn claims_have_a_limit() {
    let queue = Queue::<u32>::anonymous(0).unwrap();
    (0..4097).for_each(|number| queue.put(&number).unwrap());
    let mut claims = Vec::from_iter((0..4096).map(|_| queue.claim().unwrap()));
    assert_eq!(kind(queue.claim()), Some(ErrorKind::TooManyRequests));
    claims.pop().unwrap().finish();
    assert_eq!(*queue.claim().unwrap(), 4096);
}

#[test]
fn the_claims_of_the_dead_do_not_count_against_that_limit() {
    let (_scratch, path, queue) = scene(0);
    (0..4095).for_each(|_| queue.put(b"held").unwrap());
    let _claims = Vec::from_iter((0..4095).map(|_| queue.claim().unwrap()));
    [b"a", b"b"]
        .iter()
        .for_each(|message| queue.put(*message).unwrap());
    let consumer = told(&path, "claim");
    assert_eq!(consumer.reply(), "a");
    consumer.kill();
    assert_eq!(*queue.claim().unwrap(), b"a");
}

#[test]
fn a_provisional_get_can_be_undone_until_it_is_counted() {
    use taketurns::steps::Wait;
    let queue = Queue::<u32>::anonymous(0).unwrap();
    let get = |may_fail| {
        queue
            .provisional_get_fast_path(|_| may_fail)
            .unwrap()
            .unwrap()
    };
    (0..4098).for_each(|message| queue.put(&message).unwrap());
    drop(get(true));
    assert!(queue.task_done().is_err());
    assert_eq!(get(true).finish_counted(), 0);
    // The last is final, since there are too many claims.
    drop(Vec::from_iter((0..4097).map(|_| get(true))));
    assert_eq!(queue.len(), 4096);
    (0..4096).for_each(|_| drop(get(false)));
    (0..4098).for_each(|_| queue.task_done().unwrap());
    assert_eq!(queue.begin_join().last_try().unwrap(), Some(()));
}

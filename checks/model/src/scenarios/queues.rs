//! The protocol of the queue. Message `n` is `n` words, each of them `n`, and a block has four.

use std::sync::atomic::Ordering::Relaxed;
use std::task::Waker;

use super::signals::{is_dead, script, with_objects};
use crate::ends::{Attempt, EndWait, Ends, Side};
use crate::engine::Sleep;
use crate::objects::Bytes;
use crate::scenario::Scenario;
use crate::stream::{Piece, Receipt, Stream, Taking};
use crate::sys::{MICROSECOND, NEVER};
use crate::user::User;

fn with_ends<R>(user: &User, work: impl FnOnce(&Ends<Bytes>) -> R) -> R {
    let objects = user.objects();
    work(&Ends {
        stream: Stream {
            words: &objects.queue,
            claims: &objects.claims,
            blocks: &objects.blocks,
            storage: &objects.storage,
            host: &user.engine.host,
        },
        producers: &user.other_gate(0),
        consumers: &user.other_gate(1),
        gate: &user.engine,
    })
}

#[derive(Clone, Copy, PartialEq, Eq)]
enum Way {
    Block,
    Task,
    Try,
    /// Blocks until user 1 is dead and has left nothing to wait for.
    WhileThereIsHope,
}

fn perform<R>(
    ends: &Ends<Bytes>,
    side: Side,
    mut attempt: impl Attempt<Bytes, R>,
    way: Way,
) -> Option<R> {
    let (mut wait, gate) = (EndWait::default(), ends.gate_of(side));
    let mut output = ends.try_fast_path(side, &mut attempt).unwrap();
    while output.is_none() {
        output = match way {
            Way::Try => wait.last_try(ends, side, &mut attempt),
            Way::Task => wait.step(ends, side, &mut attempt, Sleep::task(Waker::noop())),
            _ => wait.step(ends, side, &mut attempt, Sleep::until(NEVER)),
        }
        .unwrap();
        let is_hopeless = || is_dead(1) && !ends.is_ready(side);
        match way {
            Way::Try => break,
            Way::WhileThereIsHope if is_hopeless() => break,
            Way::Task if output.is_none() => gate.host.sleep_as_task(),
            _ => {}
        }
    }
    wait.cancel(gate);
    output
}

fn addresses(piece: Piece) -> impl Iterator<Item = u32> {
    (piece.address..piece.address + piece.len as u32).step_by(8)
}

fn put_by(user: &User, message: u64, way: Way) {
    let write = |piece| {
        addresses(piece).for_each(|address| user.objects().storage.word(address).set(message));
        Ok(())
    };
    let attempt = |stream: &Stream<_>| Ok(stream.put(8 * message as u32, write)?.then_some(()));
    if with_ends(user, |ends| perform(ends, Side::Producers, attempt, way)).is_some() {
        user.objects().record("sent", message);
    }
}

fn put(user: &User, message: u64) {
    put_by(user, message, Way::Block);
}

fn take(user: &User, taking: Taking, way: Way) -> Option<(u64, Option<Receipt>)> {
    with_ends(user, |ends| {
        let read = |record| {
            let mut words = Vec::new();
            ends.stream.walk(record, |piece| {
                words.extend(
                    addresses(piece).map(|address| ends.stream.storage.word(address).get()),
                );
                Ok(())
            })?;
            let message = words.len() as u64;
            assert!(
                message > 0 && words.iter().all(|&word| word == message),
                "a torn message"
            );
            let gone = user.objects().recorded("gone");
            assert!(!gone.contains(&message), "a repeated message");
            user.objects().record("seen", message);
            Ok((message, taking))
        };
        let attempt = |stream: &Stream<_>| stream.take(read);
        perform(ends, Side::Consumers, attempt, way)
    })
}

fn get_by(user: &User, way: Way) -> Option<u64> {
    let (message, _) = take(user, Taking::Nothing, way)?;
    user.objects().record("gone", message);
    Some(message)
}

fn get(user: &User) -> u64 {
    get_by(user, Way::Block).unwrap()
}

/// Claims a message, runs `work`, and finishes the claim or gives it back.
fn claim(user: &mut User, finishes: bool, work: impl FnOnce(&mut User)) {
    let (message, receipt) = take(user, Taking::Claim, Way::Block).unwrap();
    work(user);
    if finishes {
        user.objects().record("done", message);
    }
    with_ends(user, |ends| {
        ends.end_claim(receipt.unwrap(), finishes.then_some(Taking::Nothing))
    });
    if finishes {
        user.objects().record("gone", message);
    }
}

/// A queue that starts with `messages`. At the end, all but `may_lose` of the messages sent must
/// have been got or worked on, and the queue must still work.
fn queue(name: &str, capacity: u32, messages: &'static [u64], may_lose: usize) -> Scenario {
    let fill = move |u: &mut User| {
        u.objects().queue.settings.capacity.store(capacity, Relaxed);
        messages.iter().for_each(|&message| put(u, message));
    };
    with_objects(name).first(0, script(fill)).finally(move |u| {
        while get_by(u, Way::Try).is_some() {}
        let received = [u.objects().recorded("gone"), u.objects().recorded("done")].concat();
        let sent = u.objects().recorded("sent");
        let lost = sent
            .iter()
            .filter(|message| !received.contains(message))
            .count();
        assert!(lost <= may_lose, "a lost message");
        put_by(u, 7, Way::Try);
        assert_eq!(get_by(u, Way::Try), Some(7), "the queue is blocked");
    })
}

fn producer(messages: &'static [u64]) -> impl Fn(&mut User) -> &mut User + Send + Sync {
    script(move |u| messages.iter().for_each(|&message| put(u, message)))
}

fn consumer(messages: &'static [u64]) -> impl Fn(&mut User) -> &mut User + Send + Sync {
    script(move |u| {
        messages
            .iter()
            .for_each(|&message| assert_eq!(get(u), message, "out of order"))
    })
}

pub(super) fn all() -> Vec<Scenario> {
    let any = script(|u| _ = get(u));
    vec![
        queue("queue-one-message", 0, &[], 0)
            .user(consumer(&[1]))
            .user(producer(&[1]))
            .loom(),
        // The last message goes into a block that the first has had.
        queue("queue-reuse", 1, &[3], 0)
            .user(consumer(&[3, 4]))
            .user(producer(&[4]))
            .loom(),
        queue("queue-stream", 1, &[], 0)
            .user(consumer(&[2, 3, 1]))
            .user(producer(&[2, 3, 1])),
        queue("queue-tasks", 1, &[1], 0)
            .user(script(|u| {
                assert_eq!([1, 2].map(|_| get_by(u, Way::Task)), [Some(1), Some(2)])
            }))
            .user(script(|u| put_by(u, 2, Way::Task))),
        queue("queue-two-of-each", 1, &[], 0)
            .user(any)
            .user(any)
            .user(producer(&[1]))
            .user(producer(&[2])),
        // A late producer can open the gate of an empty queue.
        queue("queue-order-of-waiters", 0, &[], 0)
            .user(consumer(&[1]))
            .user(script(|u| {
                assert_eq!(get(u.pause(MICROSECOND)), 2, "out of order")
            }))
            .user(script(|u| {
                u.pause(2 * MICROSECOND)
                    .other_gate(1)
                    .resize(|_| 1)
                    .unwrap();
                [1, 2].into_iter().for_each(|message| put(u, message));
            })),
        queue("queue-claim-beside-traffic", 0, &[3], 0)
            .user(script(|u| claim(u, false, |u| _ = u.pause(MICROSECOND))))
            .user(script(|u| {
                put(u, 4);
                put(u, 2);
            })),
        queue("queue-trim", 0, &[6, 5], 0)
            .user(consumer(&[6, 5, 4]))
            .user(producer(&[4])),
        queue("queue-producer-killed", 0, &[], 0)
            .user(script(|u| _ = get_by(u, Way::WhileThereIsHope)))
            .user(producer(&[5]))
            .killing(1, &[1]),
        queue("queue-producer-killed-beside-another", 1, &[], 0)
            .user(script(|u| {
                if get(u) == 2 {
                    get_by(u, Way::WhileThereIsHope);
                } else {
                    get(u);
                }
            }))
            .user(producer(&[3]))
            .user(producer(&[2]))
            .killing(1, &[1]),
        queue("queue-consumer-killed", 1, &[2], 1)
            .user(script(|u| put_by(u, 3, Way::WhileThereIsHope)))
            .user(any)
            .killing(1, &[1]),
        queue("queue-claimant-killed", 0, &[2, 3], 0)
            .user(any)
            .user(script(|u| claim(u, true, |_| {})))
            .killing(1, &[1]),
        // Nothing but its timer can tell the waiter.
        queue("queue-claim-comes-back", 0, &[2], 0)
            .user(script(|u| assert_eq!(get(u.pause(MICROSECOND)), 2)))
            .user(script(|u| {
                claim(u, false, |u| _ = u.pause(2 * MICROSECOND))
            }))
            .killing(1, &[1]),
        queue("queue-trimmer-killed", 0, &[6, 5], 1)
            .first(0, consumer(&[6]))
            .user(producer(&[4]))
            .user(any)
            .killing(1, &[1]),
        queue("queue-consumer-stopped", 1, &[], 0)
            .user(any)
            .user(any)
            .user(producer(&[1, 2]))
            .stopping(1, &[1]),
    ]
}

//! The scenarios with events, conditions, barriers and queues.

use std::path::Path;
use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::SeqCst;
use std::sync::mpsc;
use std::time::Duration;

use taketurns::steps::{Condition, Wait};
use taketurns::{Barrier, ErrorKind, Event, Gate, Options, Queue, Request, Turn};

use super::trace::{self, Tracee};
use super::trial::{Fate, Trial};
use super::typed::{Note, Typed, meanwhile, note};
use crate::support::{DEADLINE, eventually};

#[rustfmt::skip]
pub const OBJECTS: &[Typed] = &[
    Typed("event: set", |file| traced(file, event(file), Event::set), check_set),
    Typed("event: wait", |file| traced(file, event(file), |event| event.wait().unwrap()), check_event_wait),
    Typed("condition: notify", notify, check_notify),
    Typed("condition: wait", wait_and_notify, check_condition_wait),
    Typed("barrier: arrive first", arrive, |trial| check_arrival(trial, false)),
    Typed("barrier: arrive last", arrive, |trial| check_arrival(trial, true)),
    Typed("barrier: reset", |file| traced(file, barrier(file), Barrier::reset), check_reset),
    Typed("queue: create", |file| traced(file, (), |()| put(&queue(file), 1)), check_create),
    Typed("queue: put", |file| traced(file, queue(file), |queue| put(queue, 1)), check_put),
    Typed("queue: get", |file| traced(file, queue(file), |queue| _ = get(queue)), check_get),
    Typed("queue: claim and finish", claim, check_claim),
];

/// Set once the victim's operation has returned, or once its claim's work is done.
pub fn done(file: &Path) -> &'static AtomicU64 {
    note(file, Note::Done)
}

pub fn traced<T>(file: &Path, object: T, operation: impl FnOnce(&T)) {
    let done = done(file);
    trace::begin();
    operation(&object);
    done.store(1, SeqCst);
    trace::end();
}

/// Starts `work` in a thread, and returns a wait for its result.
pub fn started<R: Send + 'static>(
    trial: &Trial,
    work: impl FnOnce() -> R + Send + 'static,
) -> impl FnOnce() -> R + Send + 'static {
    let (tell, news) = mpsc::channel();
    trial.thread(move || _ = tell.send(work()));
    move || news.recv_timeout(DEADLINE).expect("a waiter was left")
}

/// As [`started`], once `work` waits at the trial's file.
pub fn blocked<R: Send + 'static>(
    trial: &Trial,
    work: impl FnOnce() -> R + Send + 'static,
) -> impl FnOnce() -> R + Send + 'static {
    let waiting = || taketurns::status(trial.file()).unwrap().waiters.len();
    let (before, result) = (waiting(), started(trial, work));
    eventually("it waits", || waiting() > before);
    result
}

/// Runs a victim to its cut, and has `wake` called once: when it first sleeps, or else afterwards.
pub fn with_wake_up(trial: &Trial, wake: impl FnOnce()) -> Tracee {
    let (mut victim, mut wake) = (trial.victim(), Some(wake));
    trial.advance(&mut victim, || _ = wake.take().map(|wake| wake()));
    wake.into_iter().for_each(|wake| wake());
    victim
}

pub fn cut(trial: &Trial) -> Tracee {
    with_wake_up(trial, || {})
}

fn event(file: &Path) -> Event {
    Event::open(file).unwrap()
}

fn check_set(trial: &Trial) {
    let [setter, first, second] = [(); 3].map(|()| event(&trial.file()));
    let waits = [first, second].map(|event| blocked(trial, move || event.wait().unwrap()));
    let killed = trial.fate == Fate::Killed;
    meanwhile(trial, cut(trial), move || {
        // Once the victim has set it, the waiters get no other help.
        if killed && !setter.is_set() {
            setter.set();
        }
        waits.into_iter().for_each(|wait| wait());
    });
}

fn check_event_wait(trial: &Trial) {
    let [setter, other] = [(); 2].map(|()| event(&trial.file()));
    let wait = blocked(trial, move || other.wait().unwrap());
    meanwhile(trial, with_wake_up(trial, || setter.set()), wait);
}

/// The lock's name begins with the file's, so that its steps are traced too.
fn condition(file: &Path) -> (Gate, Condition) {
    let condition = Condition::open_with(&Options::new(), file).unwrap();
    (Gate::open(file.with_extension("lock")).unwrap(), condition)
}

fn lock(gate: &Gate) -> Turn<'_> {
    gate.acquire(Request::exclusive()).unwrap()
}

/// Waits as Python does, and then notifies the next waiter.
fn relay((gate, condition): &(Gate, Condition)) {
    let mut turn = lock(gate);
    let mut wait = condition.begin_wait(Some(gate.clone())).unwrap();
    while !wait.accept() {
        drop(turn);
        while wait.wait_interruptible(Duration::MAX).unwrap().is_none() {}
        turn = lock(gate);
    }
    condition.notify(1);
}

fn notify(file: &Path) {
    let ((gate, condition), done) = (condition(file), done(file));
    let turn = lock(&gate);
    trace::begin();
    condition.notify(1);
    drop(turn);
    done.store(1, SeqCst);
    trace::end();
}

fn check_notify(trial: &Trial) {
    let condition = condition(&trial.file());
    let wait = blocked(trial, move || relay(&condition));
    meanwhile(trial, cut(trial), wait);
}

fn wait_and_notify(file: &Path) {
    let ((gate, condition), done) = (condition(file), done(file));
    let turn = lock(&gate);
    let mut wait = condition.begin_wait(None).unwrap();
    drop(turn);
    trace::begin();
    while wait.wait_interruptible(Duration::MAX).unwrap().is_none() {}
    let turn = lock(&gate);
    wait.accept();
    condition.notify(1);
    drop((turn, wait));
    done.store(1, SeqCst);
    trace::end();
}

/// There is one notification. If the victim gets it and dies, the other waiter must still wake.
fn check_condition_wait(trial: &Trial) {
    let [(gate, notifier), other] = [(); 2].map(|()| condition(&trial.file()));
    let mut victim = trial.victim();
    let wait = blocked(trial, move || relay(&other));
    let turn = lock(&gate);
    notifier.notify(1);
    drop(turn);
    trial.advance(&mut victim, || {});
    meanwhile(trial, victim, wait);
}

fn barrier(file: &Path) -> Barrier {
    Barrier::open(file, 2).unwrap()
}

fn arrive(file: &Path) {
    let barrier = barrier(file);
    // So that it is a party before its first step.
    barrier.wait_timeout(Duration::ZERO).unwrap_err();
    traced(file, barrier, |barrier| _ = barrier.wait().unwrap());
}

fn check_mended(trial: &Trial) {
    let [one, other] = [(); 2].map(|()| barrier(&trial.file()));
    one.reset();
    let wait = blocked(trial, move || other.wait().unwrap());
    assert!(one.try_wait().unwrap().is_leader() && !wait().is_leader());
}

fn check_arrival(trial: &Trial, victim_is_last: bool) {
    let (mut victim, party) = (trial.victim(), barrier(&trial.file()));
    let (tell, news) = mpsc::channel();
    let mut arrive = Some(party.clone()).map(|party| move || tell.send(party.wait()));
    let mut start = || {
        _ = arrive
            .take()
            .map(|arrive| trial.thread(move || _ = arrive()))
    };
    if victim_is_last {
        start();
        eventually("it has arrived", || party.arrived() == 1);
    }
    trial.advance(&mut victim, &mut start);
    start();
    let killed = trial.fate == Fate::Killed;
    meanwhile(trial, victim, move || {
        let first = news.recv_timeout(DEADLINE).expect("a party was left");
        assert!(first.is_ok() || killed, "{first:?}");
        if killed {
            let error = first.and_then(|_| party.wait()).unwrap_err();
            assert!(error.to_string().contains("died"), "{error}");
        }
    });
    check_mended(trial);
}

fn check_reset(trial: &Trial) {
    let [party, other] = [(); 2].map(|()| barrier(&trial.file()));
    let wait = blocked(trial, move || party.wait().unwrap_err().kind());
    let killed = trial.fate == Fate::Killed;
    meanwhile(trial, cut(trial), move || {
        if killed && other.arrived() == 1 {
            other.abort();
        }
        assert_eq!(wait(), ErrorKind::Broken);
    });
    check_mended(trial);
}

fn queue(file: &Path) -> Queue {
    Queue::open(file, 1).unwrap()
}

const LEN: usize = 40;

fn put(queue: &Queue, message: u8) {
    queue.put(&[message; LEN]).unwrap();
}

#[track_caller]
fn whole(message: &[u8]) -> u8 {
    assert!(message == [message[0]; LEN], "torn: {message:?}");
    message[0]
}

fn get(queue: &Queue) -> u8 {
    whole(&queue.get().unwrap())
}

/// An empty queue, whose next message will run from one block into another.
fn near_a_blocks_end(trial: &Trial) -> Queue {
    let queue = queue(&trial.file());
    queue.put(&[0; 65_536 - 32]).unwrap();
    queue.get().unwrap();
    queue
}

/// Message 1, the victim's, must come out once if its put returned, and never twice.
fn check_ones(trial: &Trial, queue: &Queue, mut got: Vec<u8>) {
    while let Ok(message) = queue.try_get() {
        got.push(whole(&message));
    }
    got.sort_unstable();
    let sent = done(&trial.file()).load(SeqCst) != 0;
    assert!(got == [1, 2] || (got == [2] && !sent), "got {got:?}");
}

fn check_create(trial: &Trial) {
    let (file, (tell, news)) = (trial.file(), mpsc::channel());
    meanwhile(trial, cut(trial), move || {
        let queue = queue(&file);
        queue.set_capacity(0);
        queue.put(&[2; LEN]).unwrap();
        tell.send(get(&queue)).unwrap();
    });
    let queue = Queue::open(trial.file(), 0).unwrap();
    check_ones(trial, &queue, vec![news.recv().unwrap()]);
}

fn check_put(trial: &Trial) {
    let (producer, consumer) = (near_a_blocks_end(trial), queue(&trial.file()));
    let first = blocked(trial, move || get(&consumer));
    let (killed, (tell, news)) = (trial.fate == Fate::Killed, mpsc::channel());
    meanwhile(trial, cut(trial), move || {
        // Once the victim has committed, the consumer gets no other help.
        let helped = killed && producer.is_empty();
        if helped {
            put(&producer, 2);
        }
        tell.send((first(), helped)).unwrap();
    });
    let (queue, (first, helped)) = (queue(&trial.file()), news.recv().unwrap());
    if !helped {
        put(&queue, 2);
    }
    check_ones(trial, &queue, vec![first]);
}

fn check_get(trial: &Trial) {
    let (consumer, producer) = (near_a_blocks_end(trial), queue(&trial.file()));
    put(&consumer, 1);
    let sent = blocked(trial, move || put(&producer, 2));
    let (killed, done) = (trial.fate == Fate::Killed, done(&trial.file()));
    meanwhile(trial, cut(trial), move || {
        // A stopped victim has the first message yet to take.
        while !killed && done.load(SeqCst) == 0 {
            std::thread::sleep(Duration::from_millis(5));
        }
        let first = get(&consumer);
        if first == 1 {
            assert_eq!(done.load(SeqCst), 0, "a message was repeated");
            assert_eq!(get(&consumer), 2);
        }
        sent();
        assert!(consumer.is_empty());
    });
}

fn claim(file: &Path) {
    let (queue, done) = (queue(file), done(file));
    trace::begin();
    let claim = queue.claim().unwrap();
    whole(&claim);
    done.store(1, SeqCst);
    trace::work();
    claim.finish();
    done.store(2, SeqCst);
    trace::end();
}

fn check_claim(trial: &Trial) {
    let (queue, producer) = (near_a_blocks_end(trial), queue(&trial.file()));
    put(&queue, 1);
    meanwhile(trial, cut(trial), move || {
        // It needs a block, and must not be given the claimed message's.
        producer.set_capacity(0);
        producer.put(&[2; 70_000]).unwrap();
    });
    let lengths = Vec::from_iter(std::iter::from_fn(|| queue.try_get().ok()).map(|message| {
        assert!(message == [1; LEN] || message == [2; 70_000], "torn");
        message.len()
    }));
    match done(&trial.file()).load(SeqCst) {
        0 => assert_eq!(lengths, [LEN, 70_000], "a message was lost or repeated"),
        1 => assert!(lengths == [LEN, 70_000] || lengths == [70_000]),
        _ => assert_eq!(lengths, [70_000], "a finished message came back"),
    }
}

//! More requests than an embedded gate has places or seats.

use std::thread;
use std::time::{Duration, Instant};

use futures_executor::block_on;
use taketurns::ErrorKind::{Busy, Removed, TimedOut};
use taketurns::{Gate, Region, Request, embedded};

use crate::actor::{freeze, kind, until_waiting};
use crate::support::{self, DEADLINE, Process, Scratch, eventually, reply};
use crate::tasks::begin;

const BRIEFLY: Duration = Duration::from_millis(20);

fn small_gate(name: impl AsRef<std::ffi::OsStr>) -> Gate {
    let region = Region::<embedded::Gate<2>>::open_zeroed(name).unwrap();
    region.handle(|gate| gate).unwrap()
}

#[test]
fn many_threads_and_tasks_all_get_their_turns_at_a_lock_with_two_places() {
    let region = Region::anonymous(embedded::Mutex::<u32, 2>::new(0)).unwrap();
    let mutex = region.handle(|mutex| mutex).unwrap();
    let first = mutex.lock().unwrap();
    let runtime = tokio::runtime::Runtime::new().unwrap();
    let tasks = [(); 200].map(|()| {
        let mutex = mutex.clone();
        runtime.spawn(async move { *mutex.lock_async().await.unwrap() += 1 })
    });
    thread::scope(|scope| {
        for _ in 0..12 {
            scope.spawn(|| (0..50).for_each(|_| *mutex.lock().unwrap() += 1));
        }
        until_waiting(2, || mutex.status());
        drop(first);
    });
    eventually("all end", || tasks.iter().all(|task| task.is_finished()));
    assert_eq!(*mutex.lock().unwrap(), 200 + 12 * 50);
}

#[test]
fn a_sharer_waits_for_a_seat() {
    let scratch = Scratch::new();
    let gate = small_gate(scratch.path("r"));
    let [first, _second] = [(); 2].map(|()| gate.acquire(Request::shared()).unwrap());
    assert_eq!(kind(gate.try_acquire(Request::shared())), Some(Busy));
    assert_eq!(
        kind(gate.acquire_timeout(Request::shared(), BRIEFLY)),
        Some(TimedOut)
    );
    thread::scope(|scope| {
        scope.spawn(|| {
            gate.acquire_timeout(Request::shared(), DEADLINE)
                .map(drop)
                .unwrap()
        });
        until_waiting(1, || gate.status());
        drop(first);
    });
}

#[test]
fn a_wait_for_a_place_times_out_is_cancelled_and_passes_stalled_tickets() {
    let scratch = Scratch::new();
    let (gate, request) = (small_gate(scratch.path("r")), Request::exclusive());
    let turn = gate.acquire(request).unwrap();
    let _tickets = [(); 2].map(|()| gate.take_a_number(request).unwrap());
    let began = Instant::now();
    assert_eq!(kind(gate.acquire_timeout(request, BRIEFLY)), Some(TimedOut));
    assert!(began.elapsed() >= BRIEFLY);
    begin(Box::pin(gate.acquire_async(request)).as_mut());
    assert_eq!(gate.status().waiters.len(), 2);
    // Nobody polls the tickets, so they keep their places.
    drop(turn);
    assert_eq!(kind(gate.acquire_timeout(request, DEADLINE)), None);
}

#[test]
fn a_wait_for_a_place_learns_that_its_file_was_deleted() {
    let scratch = Scratch::new();
    let (name, request) = (scratch.path("r"), Request::exclusive());
    let gate = small_gate(&name);
    let _turn = gate.acquire(request).unwrap();
    let _tickets = [(); 2].map(|()| gate.take_a_number(request).unwrap());
    let mut task = Box::pin(gate.acquire_async(request));
    begin(task.as_mut());
    let thread = Process::role("overflow::outsider", &[name.to_str().unwrap()]);
    assert_eq!(thread.reply(), "ok");
    eventually("it sleeps", || thread.is_asleep());
    std::fs::remove_file(&name).unwrap();
    assert_eq!(thread.reply(), "Some(Removed)");
    assert_eq!(kind(block_on(task)), Some(Removed));
}

#[test]
#[ignore = "a role for other tests"]
fn outsider() {
    if let Some(arguments) = support::arguments() {
        let gate = small_gate(&arguments[0]);
        reply("ok");
        reply(format!("{:?}", kind(gate.acquire(Request::exclusive()))));
    }
}

#[test]
#[ignore = "a role for other tests"]
fn filler() {
    let Some(arguments) = support::arguments() else {
        return;
    };
    let gate = small_gate(&arguments[0]);
    let _seats = [(); 2].map(|()| gate.acquire(Request::shared()).unwrap());
    let _places = (arguments[1] == "places")
        .then(|| [(); 2].map(|()| gate.take_a_number(Request::exclusive()).unwrap()));
    freeze();
}

#[test]
fn the_seats_and_places_of_a_killed_process_go_to_those_who_wait_for_one() {
    let scratch = Scratch::new();
    let name = scratch.path("r");
    let gate = small_gate(&name);
    for filled in ["seats", "places"] {
        let filler = Process::role("overflow::filler", &[name.to_str().unwrap(), filled]);
        assert_eq!(filler.reply(), "ok");
        let mut waiting = Box::pin(gate.acquire_async(Request::shared()));
        begin(waiting.as_mut());
        filler.kill();
        assert_eq!(kind(block_on(waiting)), None);
    }
}

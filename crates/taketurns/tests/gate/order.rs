//! Exclusion, arrival order, patience and cancelling.

use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::SeqCst;
use std::time::{Duration, Instant};

use taketurns::{ErrorKind, Gate, Mode, Request};

use crate::actor::{ONE, S, Scene, X, kind};
use crate::support::{self, Random, eventually};

#[test]
fn modes_conflict_as_documented() {
    let scene = Scene::new(3);
    for (held, busy) in [
        ("x", [true, true, true, true]),
        ("s", [true, false, false, false]),
        ("2", [true, false, false, true]),
        ("3", [true, false, true, true]),
    ] {
        let holder = scene.holder(held);
        let asked = [X, S, ONE, Request::permits(2)];
        assert_eq!(
            asked.map(|request| scene.is_busy(request)),
            busy,
            "beside {held}"
        );
        holder.finish();
    }
}

#[test]
fn waiters_are_served_in_arrival_order_and_a_releaser_passes_none() {
    let scene = Scene::new(1);
    let turn = scene.take(X);
    let waiters: Vec<_> = (0..12)
        .map(|n| scene.passer(["x", "1", "x", "s"][n % 4]))
        .collect();
    let listed: Vec<_> = scene
        .gate
        .status()
        .waiters
        .iter()
        .map(|waiter| waiter.pid)
        .collect();
    assert_eq!(
        listed,
        waiters
            .iter()
            .map(|waiter| Some(waiter.pid()))
            .collect::<Vec<_>>()
    );
    drop(turn);
    let _again = scene.take(X);
    assert_eq!(scene.passed(), 12);
    for (number, waiter) in waiters.iter().enumerate() {
        assert_eq!(waiter.reply(), number.to_string());
    }
}

#[test]
fn sharer_exclusive_sharer_are_served_in_that_order() {
    let scene = Scene::new(1);
    let mut first = scene.holder("s");
    let (writer, second) = (scene.passer("x"), scene.passer("s"));
    assert!(scene.is_busy(S));
    first.ask("release");
    assert_eq!([writer.reply(), second.reply()], ["0", "1"]);
}

#[test]
fn neighbouring_sharers_enter_together() {
    let scene = Scene::new(1);
    let turn = scene.take(X);
    let sharers = [(); 3].map(|()| scene.waiter("s"));
    drop(turn);
    assert_eq!(sharers.each_ref().map(|sharer| sharer.reply()), ["in"; 3]);
}

#[test]
fn a_small_request_does_not_pass_a_large_one() {
    let scene = Scene::new(3);
    let turn = scene.take(ONE);
    let (large, small) = (scene.passer("3"), scene.passer("1"));
    assert!(scene.is_busy(ONE));
    drop(turn);
    assert_eq!([large.reply(), small.reply()], ["0", "1"]);
}

#[test]
fn a_loop_of_tries_passes_none_of_twenty_waiters() {
    let scene = Scene::new(1);
    let turn = scene.take(X);
    let _waiters: Vec<_> = (0..20).map(|_| scene.passer("x")).collect();
    drop(turn);
    let start = Instant::now();
    while scene.is_busy(X) {
        assert!(start.elapsed() < support::DEADLINE);
    }
    assert_eq!(scene.passed(), 20);
}

#[test]
fn tries_that_fit_never_refuse_each_other() {
    let scene = Scene::new(4);
    std::thread::scope(|scope| {
        for request in [ONE, ONE, Request::permits(2), S] {
            let gate = Gate::open(&scene.path).unwrap();
            scope.spawn(move || (0..50_000).for_each(|_| drop(gate.try_acquire(request).unwrap())));
        }
    });
}

#[test]
fn thousands_of_tickets_keep_their_order_through_cancels() {
    let scene = Scene::new(1);
    let turn = scene.take(X);
    let mut random = Random(1);
    let mut tickets = Vec::new();
    for _ in 0..6000 {
        tickets.push(scene.gate.take_a_number(X).unwrap());
        if random.below(3) == 0 {
            drop(tickets.remove(random.below(tickets.len() as u64) as usize));
        }
    }
    assert_eq!(tickets[1234].position(), 1234);
    drop(turn);
    for mut ticket in tickets {
        assert!(ticket.poll().unwrap().is_some());
    }
    assert!(scene.gate.status().waiters.is_empty());
}

#[test]
fn cancelled_places_are_reused_behind_a_front_that_never_moves() {
    let scene = Scene::new(1);
    let _turn = scene.take(X);
    let _front = scene.gate.take_a_number(X).unwrap();
    let before = crate::files::committed(&scene.path);
    for _ in 0..50_000 {
        assert_eq!(scene.gate.take_a_number(X).unwrap().position(), 1);
    }
    assert_eq!(crate::files::committed(&scene.path), before);
}

#[test]
fn a_patient_waiter_is_overtaken_only_while_nobody_strict_waits() {
    let scene = Scene::new(1);
    let sharing = scene.take(S);
    let mut patient = scene.actor();
    patient.tell("patience 3600000");
    let patient = scene.queue(patient, "take x");
    assert!(!scene.is_busy(S));
    let strict = scene.gate.take_a_number(X).unwrap();
    assert!(scene.is_busy(S));
    drop(strict);
    assert!(!scene.is_busy(S));
    drop(sharing);
    assert_eq!(patient.reply(), "in");
}

#[test]
fn patience_runs_out() {
    let scene = Scene::new(1);
    let _sharing = scene.take(S);
    let mut patient = scene.actor();
    patient.tell("patience 20");
    let _patient = scene.queue(patient, "take x");
    eventually("newcomers are refused", || scene.is_busy(S));
}

#[test]
fn cancels_that_race_with_the_grant_lose_no_permit() {
    let scene = Scene::new(2);
    let done = AtomicBool::new(false);
    std::thread::scope(|scope| {
        for _ in 0..2 {
            scope.spawn(|| {
                while !done.load(SeqCst) {
                    let _turn = scene.take(Request::permits(2));
                    std::thread::yield_now();
                }
            });
        }
        let mut random = Random(2);
        for _ in 0..10_000 {
            let timeout = Duration::from_nanos(1 + random.below(20_000));
            let timed_out = kind(scene.gate.acquire_timeout(ONE, timeout));
            assert!(matches!(timed_out, None | Some(ErrorKind::TimedOut)));
            drop(scene.gate.take_a_number(ONE).unwrap());
        }
        done.store(true, SeqCst);
    });
    let _all = scene.gate.try_acquire(Request::permits(2)).unwrap();
    assert!(scene.is_busy(ONE));
}

#[test]
fn signals_neither_end_nor_extend_a_timed_wait() {
    extern "C" fn ignore(_: libc::c_int) {}
    let scene = Scene::new(1);
    let _holder = scene.holder("x");
    // SAFETY: the handler does nothing, and no other test uses this signal.
    let waiting = unsafe {
        libc::signal(libc::SIGUSR1, ignore as *const () as libc::sighandler_t);
        libc::pthread_self()
    };
    let done = AtomicBool::new(false);
    std::thread::scope(|scope| {
        let rain = scope.spawn(|| {
            let start = Instant::now();
            while !done.load(SeqCst) && start.elapsed() < support::DEADLINE {
                // SAFETY: the waiting thread outlives this scope.
                unsafe { libc::pthread_kill(waiting, libc::SIGUSR1) };
                std::thread::yield_now();
            }
            done.load(SeqCst)
        });
        let (start, timeout) = (Instant::now(), Duration::from_millis(200));
        let outcome = kind(scene.gate.acquire_timeout(X, timeout));
        let waited = start.elapsed();
        done.store(true, SeqCst);
        assert!(
            rain.join().unwrap(),
            "the wait lasted as long as the signals"
        );
        assert_eq!(outcome, Some(ErrorKind::TimedOut));
        assert!(waited >= timeout);
    });
    assert!(scene.gate.status().waiters.is_empty());
}

#[test]
fn a_ticket_keeps_its_place_over_a_timeout_and_gives_one_turn() {
    let scene = Scene::new(1);
    let turn = scene.take(X).into_owned();
    let mut ticket = scene.gate.take_a_number(X).unwrap().into_owned();
    let _behind = scene.waiter("s");
    assert!(
        ticket
            .wait_timeout(Duration::from_millis(5))
            .unwrap()
            .is_none()
    );
    assert_eq!(ticket.position(), 0);
    drop(turn);
    let turn = ticket.poll().unwrap().unwrap();
    assert_eq!(turn.mode(), Mode::Exclusive);
    assert_eq!(kind(ticket.poll()), Some(ErrorKind::InvalidInput));
}

#[test]
fn status_shows_labels_modes_and_ages() {
    let scene = Scene::new(4);
    let label = format!("\"quoted\"\n{}", "é".repeat(200));
    let gate = Gate::options().label(&label).open(&scene.path).unwrap();
    let _timed = gate.acquire(Request::permits(3).timed()).unwrap();
    let _plain = gate.acquire(S).unwrap();
    let _waiter = scene.waiter("x");
    let status = taketurns::status(&scene.path).unwrap();
    let holders: Vec<_> = status
        .holders
        .iter()
        .map(|user| (user.mode, user.age.is_some()))
        .collect();
    assert_eq!(holders, [(Mode::Permits(3), true), (Mode::Shared, false)]);
    assert_eq!(status.holders[0].label, label[..223]);
    assert!(status.waiters[0].label.starts_with("gate-"));
    assert_eq!((status.width, status.deaths), (4, 0));
}

#[test]
fn waiting_for_current_users_ignores_later_ones() {
    let scene = Scene::new(1);
    let mut holder = scene.holder("x");
    let mut waiter = scene.waiter("x");
    let briefly = Some(Duration::from_millis(20));
    let waits = || kind(taketurns::wait_for_current(&scene.path, briefly));
    assert_eq!(waits(), Some(ErrorKind::TimedOut));
    holder.ask("release");
    assert_eq!(waiter.reply(), "in");
    assert_eq!(waits(), Some(ErrorKind::TimedOut));
    std::thread::scope(|scope| {
        let wait = scope.spawn(|| taketurns::wait_for_current(&scene.path, None));
        // The gate is hardly ever free, but every turn ends.
        eventually("the wait ends", || {
            waiter.tell("release");
            waiter.tell("take x");
            assert_eq!([waiter.reply(), waiter.reply()], ["released", "in"]);
            wait.is_finished()
        });
        wait.join().unwrap().unwrap();
    });
    taketurns::wait_for_current(scene.scratch.path("missing"), None).unwrap();
}

//! Sleeping on the catalogue's primitives, with real threads, processes and signals.
#![cfg(not(loom))]

use std::os::unix::thread::JoinHandleExt;
use std::sync::mpsc;
use std::thread::{self, JoinHandle};
use std::time::{Duration, Instant};

use taketurns_testing as support;

use support::fork::{USERS, Witness, in_processes, until};
use support::{DEADLINE, eventually, is_asleep};
use taketurns::Shareable;
use taketurns::catalogue::{
    Funnel, Futex, NumberDispenser, SeLock, SimpleDispenser, Sleep, WaitingSwitch, Word,
};

/// Starts a thread, and returns once it has gone to sleep.
fn sleeper<T: Send + 'static>(wait: impl FnOnce() -> T + Send + 'static) -> JoinHandle<T> {
    static STARTED: Word<u32> = Word::new(0);
    let name = format!("sleeper {}", STARTED.fetch_increment());
    let (tell, told) = mpsc::channel();
    let handle = thread::Builder::new().name(name.clone()).spawn(move || {
        tell.send(()).unwrap();
        wait()
    });
    told.recv().unwrap();
    eventually("the thread sleeps", || {
        let threads = support::threads(std::process::id());
        threads
            .iter()
            .any(|thread| thread.name == name && thread.is_asleep)
    });
    handle.unwrap()
}

fn outcome<T>(handle: JoinHandle<T>) -> T {
    eventually("the thread ends", || handle.is_finished());
    handle.join().unwrap()
}

#[test]
fn more_sleepers_than_lanes_are_served_in_order() {
    static DESK: NumberDispenser<u8, 21, Futex> = NumberDispenser::new();
    static SERVED: Word<u8> = Word::new(0);

    let holder = DESK.may_proceed_immediately().unwrap();
    let sleepers = [(); 20].map(|()| {
        let ticket = DESK.take_a_number().unwrap();
        sleeper(|| {
            ticket
                .wait(Sleep)
                .map(|_turn| SERVED.fetch_increment())
                .unwrap()
        })
    });
    assert_eq!(SERVED.read(), 0);
    holder.am_done();
    assert_eq!(
        sleepers.map(outcome),
        std::array::from_fn(|index| index as u8)
    );
}

#[test]
fn widening_wakes_the_front() {
    static FUNNEL: Funnel<u8, 4, Futex> = Funnel::new(0);

    let sleepers = [(); 2].map(|()| {
        let ticket = FUNNEL.take_a_number().unwrap();
        sleeper(|| ticket.wait(Sleep::at_most(Duration::MAX)))
    });
    let _turns = sleepers.map(|sleeper| {
        FUNNEL.widen().unwrap();
        outcome(sleeper).unwrap()
    });
    assert_eq!(FUNNEL.inside(), 2);
}

#[test]
fn a_writer_that_times_out_wakes_the_readers_behind_it() {
    static LOCK: SeLock<u8, 4, Futex> = SeLock::new();

    let _reader = LOCK.may_proceed_shared_immediately().unwrap();
    let writer = LOCK.take_a_number().unwrap();
    let readers = [(); 2].map(|()| {
        let ticket = LOCK.take_a_number().unwrap();
        sleeper(|| ticket.wait_shared(Sleep).unwrap())
    });

    let deadline = Instant::now() + Duration::from_millis(20);
    assert!(writer.wait_exclusive(Sleep::until(deadline)).is_err());
    assert!(Instant::now() >= deadline);
    let _turns = readers.map(outcome);
    assert_eq!(LOCK.numbers_out(), 0);
}

#[test]
fn a_deadline_in_the_past_still_takes_a_free_turn() {
    let switch = WaitingSwitch::<Futex>::down();
    for too_late in [Sleep::until(Instant::now()), Sleep::at_most(Duration::ZERO)] {
        assert!(switch.wait_for_up_with(too_late).is_ok());
        assert!(switch.wait_for_up_with(too_late).is_err());
        assert!(switch.set_to_down());
    }
}

#[test]
fn signals_neither_end_nor_extend_a_wait() {
    static SWITCH: WaitingSwitch<Futex> = WaitingSwitch::up();
    static SIGNALS: Word<u32> = Word::new(0);
    const TIMEOUT: Duration = Duration::from_millis(300);

    extern "C" fn count(_: libc::c_int) {
        SIGNALS.fetch_increment();
    }
    // SAFETY: the handler only increments an atomic.
    unsafe { libc::signal(libc::SIGUSR1, count as *const () as libc::sighandler_t) };

    let start = Instant::now();
    let waiter = thread::spawn(|| {
        until(|| SIGNALS.read() > 0);
        let start = Instant::now();
        (
            SWITCH.wait_for_up_with(Sleep::at_most(TIMEOUT)),
            start.elapsed(),
        )
    });
    // The rain lasts as long as the wait, so a wait that starts over at each signal never ends.
    while !waiter.is_finished() {
        assert!(start.elapsed() < DEADLINE);
        // SAFETY: the thread has not been joined.
        unsafe { libc::pthread_kill(waiter.as_pthread_t() as _, libc::SIGUSR1) };
        thread::sleep(Duration::from_millis(1));
    }
    let (result, waited) = outcome(waiter);
    assert!(result.is_err() && waited >= TIMEOUT);
}

/// One of each primitive that can be slept on. It also shows the derive at work for a program that
/// depends on `taketurns`.
#[derive(Default, Shareable)]
#[repr(C)]
struct Locks {
    switch: WaitingSwitch<Futex>,
    simple: SimpleDispenser<u8, Futex>,
    dispenser: NumberDispenser<u8, 5, Futex>,
    funnel: Funnel<u16, 5, Futex>,
    se_lock: SeLock<u32, 5, Futex>,
    witnesses: [Witness; 5],
    sleepers: [Word<u32>; USERS as usize],
}

#[test]
fn a_process_wakes_those_asleep_at_other_addresses() {
    in_processes(
        None,
        |locks: &Locks, index| {
            if index == 0 {
                let asleep = |id: &Word<u32>| id.read() != 0 && is_asleep(id.read());
                until(|| locks.sleepers[1..].iter().all(asleep));
                locks.funnel.widen().unwrap();
            } else {
                let ticket = locks.funnel.take_a_number().unwrap();
                locks.sleepers[index as usize].write(std::process::id());
                let Ok(_turn) = ticket.wait(Sleep);
                locks.witnesses[0].visit(1, 1);
            }
        },
        |locks| assert_eq!(locks.witnesses[0].visits(), USERS - 1),
    );
}

#[test]
fn contending_processes_lose_no_wake_up() {
    const ROUNDS: u32 = 1000;

    let locks = Locks {
        funnel: Funnel::new(2),
        ..Locks::default()
    };
    in_processes(
        Some(locks),
        |locks, index| {
            let [switch, simple, dispenser, funnel, se_lock] = &locks.witnesses;
            for _ in 0..ROUNDS {
                let Ok(()) = locks.switch.wait_for_up_with(Sleep);
                switch.visit(1, 1);
                locks.switch.set_to_down();
            }
            for _ in 0..ROUNDS {
                let _turn = locks.simple.take_a_number().wait(Sleep);
                simple.visit(1, 1);
            }
            for _ in 0..ROUNDS {
                let _turn = locks.dispenser.take_a_number().unwrap().wait(Sleep);
                dispenser.visit(1, 1);
            }
            for _ in 0..ROUNDS {
                let _turn = locks.funnel.take_a_number().unwrap().wait(Sleep);
                funnel.visit(1, 2);
            }
            for round in 0..ROUNDS {
                let ticket = locks.se_lock.take_a_number().unwrap();
                let (_turn, weight) = match (round + index) % 3 {
                    0 => (ticket.wait_exclusive(Sleep), USERS),
                    _ => (ticket.wait_shared(Sleep), 1),
                };
                se_lock.visit(weight, USERS);
            }
        },
        |locks| {
            assert_eq!(
                locks.witnesses.each_ref().map(Witness::visits),
                [USERS * ROUNDS; 5]
            )
        },
    );
}

#[test]
fn timeouts_that_race_with_the_grant_lose_no_place() {
    in_processes(
        None,
        |Racers(funnel, witness, done), index| {
            if index == 0 {
                // This one has no deadline to hide a lost wake-up.
                funnel.widen().unwrap();
                while done.read() < USERS - 1 {
                    let _turn = funnel
                        .take_a_number()
                        .map(|ticket| (ticket.wait(Sleep), witness.visit(1, 1)));
                }
                return;
            }
            for round in 0..5000 {
                let briefly = Sleep::at_most(Duration::from_micros(round % 40));
                if let Ok(Ok(_turn)) = funnel.take_a_number().map(|ticket| ticket.wait(briefly)) {
                    witness.visit(1, 1);
                }
            }
            done.fetch_increment();
        },
        |Racers(funnel, ..)| {
            assert_eq!(
                (funnel.width(), funnel.inside(), funnel.numbers_out()),
                (1, 0, 0)
            )
        },
    );
}

#[derive(Shareable)]
#[repr(C)]
struct Racers(Funnel<u8, 32, Futex>, Witness, Word<u32>);

//! Every change that lets a waiter in rings the bell for that waiter's place. A sleeper that nobody
//! wakes shows as a deadlock. Each scenario runs on a strict bell and on the futex bell.

use std::convert::Infallible;
use std::sync::Mutex;

use loom::thread::{self, Thread};
use taketurns_core::*;

use crate::harness::given;
use crate::sleep::{Futex, Sleep};

/// Wakes those who wait for exactly the place that was rung, and nobody else.
#[derive(Default)]
struct ExactBell(Mutex<Vec<(usize, Thread)>>);

// SAFETY: under loom nothing is mapped or zeroed.
unsafe impl Shareable for ExactBell {
    const LAYOUT: Layout = Layout::of_struct::<Self>(&[]);
}

impl Bell for ExactBell {
    fn ring(&self, place: impl FnOnce() -> Option<usize>) {
        barrier();
        let place = place();
        let sleepers = self.0.lock().unwrap().clone();
        let rung = sleepers.iter().filter(|sleeper| Some(sleeper.0) == place);
        rung.for_each(|sleeper| sleeper.1.unpark());
    }
}

#[derive(Default)]
struct Park;

impl Wait<ExactBell> for Park {
    type Error = Infallible;

    fn wait<T>(
        self,
        bell: &ExactBell,
        place: usize,
        mut poll: impl FnMut() -> Option<T>,
    ) -> Result<T, Infallible> {
        let me = thread::current();
        bell.0.lock().unwrap().push((place, me.clone()));
        loop {
            barrier();
            if let Some(done) = poll() {
                bell.0
                    .lock()
                    .unwrap()
                    .retain(|sleeper| sleeper.1.id() != me.id());
                return Ok(done);
            }
            thread::park();
        }
    }
}

fn a_switch_wakes_its_waiters<B: Bell, W: Wait<B> + Default>() {
    given(WaitingSwitch::<B>::down).with_preemptions(2).explore(
        [|switch| switch.wait_for_up_with(W::default()).is_ok() && switch.set_to_down(); 3],
        |_, moved| assert_eq!(moved, [true; 3]),
    );
}

fn a_simple_dispenser_wakes_the_next_number<B: Bell, W: Wait<B, Error = Infallible> + Default>() {
    given(SimpleDispenser::<u8, B>::new).explore(
        [|dispenser| dispenser.take_a_number().wait(W::default()).number(); 3],
        |_, numbers| assert!((0..3).all(|number| numbers.contains(&number))),
    );
}

fn a_dispenser_wakes_the_waiter_behind_numbers_given_back<B: Bell, W: Wait<B> + Default>() {
    given(NumberDispenser::<u8, 3, B>::new).explore(
        [
            |dispenser| drop(dispenser.take_a_number().unwrap()),
            |dispenser| drop(dispenser.take_a_number().unwrap()),
            |dispenser| drop(dispenser.take_a_number().unwrap().wait(W::default())),
        ],
        |dispenser, _| assert_eq!(dispenser.numbers_out(), 0),
    );
}

/// The leader leaves with a plain store, and may ring for a number that is being given back.
fn a_leader_and_the_number_behind_it_wake_the_third<B: Bell, W: Wait<B> + Default>() {
    type Three<B> = NumberDispenser<u8, 3, B>;
    fn ticket<B: Bell>(dispenser: &Three<B>, number: u8) -> Ticket<'_, u8, 3, B> {
        // SAFETY: each of the three numbers is turned back once.
        unsafe { dispenser.ticket_from_raw(number) }
    }
    given(|| {
        let dispenser = Three::<B>::new();
        let numbers = [(); 3].map(|()| dispenser.take_a_number().unwrap().into_raw());
        assert_eq!(numbers, [0, 1, 2]);
        dispenser
    })
    .with_preemptions(2)
    .explore(
        [
            |dispenser| drop(ticket(dispenser, 0)),
            |dispenser| drop(ticket(dispenser, 1)),
            |dispenser| drop(ticket(dispenser, 2).wait(W::default())),
        ],
        |dispenser, _| assert_eq!(dispenser.numbers_out(), 0),
    );
}

fn widening_and_leaving_wake_a_funnels_front<B: Bell, W: Wait<B> + Default>() {
    let pass = |funnel: &Funnel<u8, 2, B>| drop(funnel.take_a_number().unwrap().wait(W::default()));
    given(|| Funnel::new(0)).explore(
        [pass, |funnel| assert_eq!(funnel.widen(), Ok(0))],
        |funnel, _| assert_eq!(funnel.inside(), 0),
    );
    given(|| Funnel::new(1))
        .with_preemptions(4)
        .explore([pass; 2], |funnel, _| assert_eq!(funnel.inside(), 0));
}

fn a_sharer_wakes_its_neighbour_while_it_stays<B: Bell, W: Wait<B> + Default>() {
    given(SeLock::<u8, 2, B>::new).explore(
        [|lock| {
            lock.take_a_number()
                .unwrap()
                .wait_shared(W::default())
                .map(FifoTurn::into_raw)
                .is_ok()
        }; 2],
        |lock, _| assert!(lock.may_proceed_exclusive_immediately().is_none()),
    );
}

macro_rules! on_both_bells {
    ($($scenario:ident),* $(,)?) => {$(
        mod $scenario {
            use super::{ExactBell, Futex, Park, Sleep};

            #[test]
            fn exactly() {
                super::$scenario::<ExactBell, Park>();
            }

            #[test]
            fn on_a_futex() {
                super::$scenario::<Futex, Sleep>();
            }
        }
    )*};
}

on_both_bells!(
    a_switch_wakes_its_waiters,
    a_simple_dispenser_wakes_the_next_number,
    a_dispenser_wakes_the_waiter_behind_numbers_given_back,
    a_leader_and_the_number_behind_it_wake_the_third,
    widening_and_leaving_wake_a_funnels_front,
    a_sharer_wakes_its_neighbour_while_it_stays
);

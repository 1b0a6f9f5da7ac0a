//! Every change that lets a waiter in rings the bell for that waiter's place. A sleeper that nobody
//! wakes shows as a deadlock.

use std::convert::Infallible;
use std::sync::Mutex;

use loom::thread::{self, Thread};
use taketurns_core::*;

use crate::harness::given;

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

#[test]
fn a_switch_wakes_its_waiters() {
    given(WaitingSwitch::<ExactBell>::down).explore(
        [|switch| switch.wait_for_up_with(Park).is_ok() && switch.set_to_down(); 3],
        |_, moved| assert_eq!(moved, [true; 3]),
    );
}

#[test]
fn a_simple_dispenser_wakes_the_next_number() {
    given(SimpleDispenser::<u8, ExactBell>::new).explore(
        [|dispenser| dispenser.take_a_number().wait(Park).number(); 3],
        |_, numbers| assert!((0..3).all(|number| numbers.contains(&number))),
    );
}

#[test]
fn a_dispenser_wakes_the_waiter_behind_numbers_given_back() {
    given(NumberDispenser::<u8, 3, ExactBell>::new).explore(
        [
            |dispenser| drop(dispenser.take_a_number().unwrap()),
            |dispenser| drop(dispenser.take_a_number().unwrap()),
            |dispenser| drop(dispenser.take_a_number().unwrap().wait(Park)),
        ],
        |dispenser, _| assert_eq!(dispenser.numbers_out(), 0),
    );
}

#[test]
fn widening_and_leaving_wake_a_funnels_front() {
    let pass = |funnel: &Funnel<u8, 2, ExactBell>| drop(funnel.take_a_number().unwrap().wait(Park));
    given(|| Funnel::new(0)).explore(
        [pass, |funnel| assert_eq!(funnel.widen(), Ok(0))],
        |funnel, _| assert_eq!(funnel.inside(), 0),
    );
    given(|| Funnel::new(1)).explore([pass; 2], |funnel, _| assert_eq!(funnel.inside(), 0));
}

#[test]
fn a_sharer_wakes_its_neighbour_while_it_stays() {
    given(SeLock::<u8, 2, ExactBell>::new).explore(
        [|lock| {
            lock.take_a_number()
                .unwrap()
                .wait_shared(Park)
                .map(FifoTurn::into_raw)
        }; 2],
        |lock, _| assert!(lock.may_proceed_exclusive_immediately().is_none()),
    );
}

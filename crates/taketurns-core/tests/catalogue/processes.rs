//! Each type between processes, both from all-zero memory and built before they start.

use std::convert::Infallible;

use taketurns_core::*;

use taketurns_testing::fork::{USERS, Witness, in_processes, until};

/// Enough for `u8` numbers to wrap a few times.
const ROUNDS: u32 = 400;
const TOTAL: u32 = USERS * ROUNDS;

/// Spinning would waste whole time slices on a loaded machine.
struct Yield;

impl Wait<NoBell> for Yield {
    type Error = Infallible;

    fn wait<T>(
        self,
        _: &NoBell,
        _: usize,
        mut poll: impl FnMut() -> Option<T>,
    ) -> Result<T, Infallible> {
        let mut done = None;
        until(|| {
            done = poll();
            done.is_some()
        });
        Ok(done.unwrap())
    }
}

fn eventually<T>(attempt: impl FnMut() -> Option<T>) -> T {
    let Ok(done) = Yield.wait(&NoBell, 0, attempt);
    done
}

#[derive(Shareable)]
#[repr(C)]
struct Observed<T>(T, Witness);

/// Has each process run `round` many times, on zeros and then on `built`. Each round visits once.
fn both_ways<T: Shareable>(built: T, round: impl Fn(&T, &Witness, u32), finally: impl Fn(&T)) {
    for start in [None, Some(Observed(built, Witness::default()))] {
        in_processes(
            start,
            |Observed(object, witness), index| {
                (0..ROUNDS).for_each(|n| round(object, witness, n + index))
            },
            |Observed(object, witness)| {
                assert_eq!(witness.visits(), TOTAL);
                finally(object);
            },
        );
    }
}

#[test]
fn words_lose_no_update() {
    #[derive(Shareable)]
    #[repr(C)]
    struct Words(Word<u64>, Watched<u32>, WaitingCell<[u32; 4]>);

    both_ways(
        Words(Word::new(0), Watched::new(0), WaitingCell::new([0; 4])),
        |Words(word, watched, cell), witness, _| {
            word.fetch_increment();
            // The visit lies between the load and the store, where it does most harm.
            let mut watch = watched.load_and_watch();
            let mut seen = cell.read();
            witness.visit(0, 0);
            until(|| {
                let old = std::mem::replace(&mut watch, watched.load_and_watch());
                let next = old.value() + 1;
                old.store_conditional(next)
            });
            until(|| {
                let expected = seen;
                seen = cell.compare_and_swap(expected, expected.map(|n| n + 1));
                seen == expected
            });
        },
        |words| {
            assert_eq!(
                (words.0.read(), words.1.read(), words.2.read()),
                (TOTAL.into(), TOTAL, [TOTAL; 4])
            )
        },
    );
}

#[test]
fn counters_stop_exactly_at_their_bound() {
    fn count<W: CounterWord<i8> + Shareable>(built: Result<BoundedCounter<i8, W>, Error>) {
        both_ways(
            Observed(built.unwrap(), Witness::default()),
            |Observed(counter, granted), witness, _| {
                witness.visit(0, 0);
                if counter.increment().is_ok() {
                    granted.visit(0, 0);
                }
            },
            |Observed(counter, granted)| {
                assert_eq!((counter.value(), granted.visits()), (127, 127))
            },
        );
    }
    count(BoundedCounter::new(0, -5..=127));
    count(BoundedCounter::on_watched(0, -5..=127));
    count(BoundedCounter::on_waiting_cell(0, -5..=127));
}

#[test]
fn a_binary_switch_excludes() {
    let round = |switch: &BinarySwitch, witness: &Witness, _| {
        until(|| switch.set_to_up());
        witness.visit(1, 1);
        assert!(switch.set_to_down());
    };
    both_ways(BinarySwitch::down(), round, |switch| {
        assert!(!switch.is_up())
    });
}

#[test]
fn a_waiting_switch_excludes() {
    let round = |switch: &WaitingSwitch, witness: &Witness, _| {
        switch.wait_for_up();
        witness.visit(1, 1);
        assert!(switch.set_to_down());
    };
    both_ways(WaitingSwitch::down(), round, |switch| {
        assert!(!switch.is_up())
    });
}

#[test]
fn both_dispensers_serve_in_number_order() {
    both_ways(
        NumberDispenser::<u8, 4>::new(),
        |dispenser, witness, _| {
            let Ok(turn) = dispenser.take_a_number().unwrap().wait(Yield);
            assert_eq!(witness.visit(1, 1) as u8, turn.number());
        },
        |dispenser| assert_eq!(dispenser.numbers_out(), 0),
    );
    both_ways(
        SimpleDispenser::<u8>::new(),
        |dispenser, witness, _| {
            let turn = dispenser.take_a_number().wait(Yield);
            assert_eq!(witness.visit(1, 1) as u8, turn.number());
        },
        |dispenser| assert!(dispenser.take_a_number().may_proceed()),
    );
}

#[test]
fn numbers_given_back_stall_nobody() {
    both_ways(
        NumberDispenser::<u8, 5>::new(),
        |dispenser, witness, round| {
            let mut tickets = Vec::from_iter((0..3).flat_map(|_| dispenser.take_a_number()));
            let kept = tickets
                .len()
                .checked_sub(round as usize % 4 + 1)
                .map(|index| tickets.remove(index));
            drop(tickets);
            let _turn = match kept {
                Some(ticket) => ticket.wait(Yield).unwrap(),
                None => eventually(|| dispenser.may_proceed_immediately()),
            };
            witness.visit(1, 1);
        },
        |dispenser| assert_eq!(dispenser.numbers_out(), 0),
    );
}

#[test]
fn a_funnel_keeps_to_a_changing_width() {
    #[derive(Shareable)]
    #[repr(C)]
    struct Opened(Funnel<u8>, [BinarySwitch; 2]);

    both_ways(
        Opened(Funnel::new(0), Default::default()),
        |Opened(funnel, [first_place, second_place]), witness, round| {
            // The first place stays. The second comes and goes.
            if first_place.set_to_up() {
                funnel.widen().unwrap();
            }
            let widened = round % 5 == 0 && second_place.set_to_up() && funnel.widen().is_ok();
            let immediate = funnel.may_proceed_immediately();
            let turn =
                immediate.unwrap_or_else(|| funnel.take_a_number().unwrap().wait(Yield).unwrap());
            witness.visit(1, 2);
            turn.am_done();
            if widened {
                until(|| funnel.width() == 2 && funnel.narrow().is_ok());
                second_place.set_to_down();
            }
        },
        |Opened(funnel, _)| {
            assert_eq!(
                (funnel.width(), funnel.inside(), funnel.numbers_out()),
                (1, 0, 0)
            )
        },
    );
}

/// One request in three is exclusive, and weighs as much as all sharers.
fn mode_and_weight(round: u32) -> (SeMode, u32) {
    if round % 3 == 0 {
        (SeMode::Exclusive, USERS)
    } else {
        (SeMode::Shared, 1)
    }
}

#[test]
fn a_simple_se_lock_keeps_exclusive_holders_alone() {
    both_ways(
        SimpleSeLock::new(),
        |lock, witness, round| {
            let (mode, weight) = mode_and_weight(round);
            let _turn = eventually(|| {
                if mode == SeMode::Shared {
                    lock.try_shared()
                } else {
                    lock.try_exclusive()
                }
            });
            witness.visit(weight, USERS);
        },
        |lock| assert!(lock.try_exclusive().is_some()),
    );
}

#[test]
fn an_se_lock_and_a_fifo_keep_exclusive_holders_alone() {
    let wait_and_visit = |ticket: FifoTicket<'_, SimpleSeLock, u8>, witness: &Witness, round| {
        let (mode, weight) = mode_and_weight(round);
        let Ok(_turn) = ticket.wait_with(mode, Yield);
        witness.visit(weight, USERS);
    };
    both_ways(
        SeLock::new(),
        |lock, witness, round| wait_and_visit(lock.take_a_number().unwrap(), witness, round),
        |lock| assert!(lock.may_proceed_exclusive_immediately().is_some()),
    );
    both_ways(
        Fifo::new(SimpleSeLock::new()),
        |fifo, witness, round| wait_and_visit(fifo.take_a_number().unwrap(), witness, round),
        |fifo| {
            assert!(
                fifo.may_proceed_immediately_with(SeMode::Exclusive)
                    .is_some()
            )
        },
    );
}

//! Exclusion, order and giving back in the types that have a line.

use taketurns_core::*;

use crate::harness::{Guarded, given};

type Dispenser<const CAPACITY: usize> = NumberDispenser<u8, CAPACITY>;

#[test]
fn both_dispensers_serve_in_number_order() {
    given(Guarded::<Dispenser<2>>::default).explore(
        [|it| {
            let Ok(turn) = it.lock.take_a_number().unwrap().wait(Spin);
            assert_eq!(it.write(), turn.number().into());
        }; 2],
        |it, _| assert_eq!((it.read(), it.lock.numbers_out()), (2, 0)),
    );
    given(Guarded::<SimpleDispenser<u8>>::default).explore(
        [|it| {
            let turn = it.lock.take_a_number().wait(Spin);
            assert_eq!(it.write(), turn.number().into());
        }; 2],
        |it, _| assert!(it.read() == 2 && it.lock.take_a_number().may_proceed()),
    );
}

#[test]
fn entering_races_with_giving_back() {
    fn poll_once(it: &Guarded<Dispenser<3>>) -> Option<u32> {
        it.lock
            .take_a_number()
            .unwrap()
            .proceed()
            .ok()
            .map(|_turn| it.write())
    }
    given(Guarded::default).explore(
        [poll_once, poll_once, |it| {
            it.lock.may_proceed_immediately().map(|_turn| it.write())
        }],
        |it, _| assert!(it.read() > 0 && it.lock.numbers_out() == 0),
    );
}

/// A dispenser with the numbers `0..out` out, for users to pick up with [`ticket`].
fn with_numbers<const CAPACITY: usize>(out: u8) -> Dispenser<CAPACITY> {
    let dispenser = Dispenser::new();
    for number in 0..out {
        assert_eq!(dispenser.take_a_number().unwrap().into_raw(), number);
    }
    dispenser
}

fn ticket<const CAPACITY: usize>(
    dispenser: &Dispenser<CAPACITY>,
    number: u8,
) -> Ticket<'_, u8, CAPACITY> {
    // SAFETY: each test picks up each number from `with_numbers` once.
    unsafe { dispenser.ticket_from_raw(number) }
}

#[test]
fn numbers_given_back_at_once_do_not_stall_the_last() {
    given(|| with_numbers::<4>(4)).explore(
        [
            |d| drop(ticket(d, 0)),
            |d| drop(ticket(d, 1)),
            |d| drop(ticket(d, 2)),
        ],
        |d, _| assert!(d.numbers_out() == 1 && ticket(d, 3).may_proceed()),
    );
}

#[test]
fn a_line_that_shrinks_from_both_ends_ends_up_empty() {
    given(|| with_numbers::<3>(3)).explore(
        [
            |d| drop(ticket(d, 0)),
            |d| drop(ticket(d, 1)),
            |d| drop(ticket(d, 2)),
        ],
        |d, _| assert_eq!(d.numbers_out(), 0),
    );
}

/// One user calls number 1 and is delayed before it looks at that place's mark. Meanwhile number 4,
/// which has the same place, is given back from the middle of the line.
#[test]
fn a_mark_from_a_later_lap_does_not_skip_the_front() {
    given(|| with_numbers::<3>(3)).explore(
        [
            |d| (drop(ticket(d, 0)), None).1,
            |d| {
                let second = ticket(d, 1);
                if !second.may_proceed() {
                    return None;
                }
                drop((second, ticket(d, 2)));
                let [front, middle, back] = [(); 3].map(|()| d.take_a_number().unwrap());
                drop(middle);
                Some([front.into_raw(), back.into_raw()])
            },
        ],
        |d, [_, kept]| {
            if let Some(numbers) = kept {
                let [front, back] = numbers.map(|number| ticket(d, number));
                assert!(front.may_proceed() && !back.may_proceed());
                drop(front);
                assert!(back.may_proceed());
            }
        },
    );
}

#[test]
fn a_funnel_of_width_one_excludes() {
    given(|| Guarded::new(Funnel::<u8, 2>::new(1))).explore(
        [
            |it| {
                it.lock
                    .take_a_number()
                    .unwrap()
                    .wait(Spin)
                    .map(|_turn| it.write())
                    .ok()
            },
            |it| it.lock.may_proceed_immediately().map(|_turn| it.write()),
        ],
        |it, _| assert_eq!((it.lock.inside(), it.lock.numbers_out()), (0, 0)),
    );
}

#[test]
fn a_place_goes_to_an_entrant_or_to_narrow_and_not_to_both() {
    given(|| Funnel::<u8, 1>::new(1)).explore(
        [
            |funnel| funnel.narrow().is_ok(),
            |funnel| {
                funnel
                    .may_proceed_immediately()
                    .map(FifoTurn::into_raw)
                    .is_some()
            },
            |funnel| {
                funnel
                    .take_a_number()
                    .unwrap()
                    .may_proceed()
                    .map(FifoTurn::into_raw)
                    .is_ok()
            },
        ],
        |funnel, won| {
            assert_eq!(won.iter().filter(|&&won| won).count(), 1);
            assert_eq!(funnel.inside(), funnel.width());
        },
    );
}

#[test]
fn widening_and_narrowing_hand_a_place_over() {
    given(|| Guarded::new(Funnel::<u8, 1>::new(0))).explore(
        [
            |it| {
                it.write();
                it.lock.widen().unwrap();
                it.lock.narrow().ok().map(|_| it.write())
            },
            |it| it.lock.may_proceed_immediately().map(|_turn| it.write()),
        ],
        |it, _| assert!(it.read() >= 2),
    );
}

#[test]
fn an_se_lock_orders_a_reader_and_a_writer() {
    given(Guarded::<SeLock<u8, 2>>::default).explore(
        [
            |it| {
                it.lock
                    .take_a_number()
                    .unwrap()
                    .wait_shared(Spin)
                    .map(|_turn| it.read())
            },
            |it| {
                it.lock
                    .take_a_number()
                    .unwrap()
                    .wait_exclusive(Spin)
                    .map(|_turn| it.write())
            },
        ],
        |it, _| assert!(it.lock.may_proceed_exclusive_immediately().is_some()),
    );
}

#[test]
fn nobody_passes_a_waiter_of_a_fifo() {
    given(|| {
        let fifo = Fifo::<_, u8, 2>::new(SimpleSeLock::new());
        let writer = fifo.take_a_number().unwrap().into_raw();
        (Guarded::new(fifo), writer)
    })
    .explore(
        [
            |(it, writer)| {
                // SAFETY: the number is turned back once.
                let ticket = unsafe { it.lock.ticket_from_raw(*writer) };
                let _turn = ticket.may_proceed_with(SeMode::Exclusive).unwrap();
                it.write();
            },
            |(it, _)| {
                let turn = it.lock.may_proceed_immediately_with(SeMode::Shared);
                let turn = turn.or_else(|| {
                    it.lock
                        .take_a_number()
                        .unwrap()
                        .may_proceed_with(SeMode::Shared)
                        .ok()
                });
                assert!(turn.is_none() || it.read() == 1);
            },
        ],
        |(it, _), _| assert_eq!(it.lock.numbers_out(), 0),
    );
}

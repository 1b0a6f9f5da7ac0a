//! Exclusion, order and giving back in the types that have a line.

use taketurns_core::*;

use crate::harness::{Guarded, given};

type Dispenser<const CAPACITY: usize> = NumberDispenser<u8, CAPACITY>;

#[test]
fn both_dispensers_serve_in_number_order() {
    given(Guarded::<Dispenser<2>>::default).explore(
        [|guarded| {
            let Ok(turn) = guarded.lock.take_a_number().unwrap().wait(Spin);
            assert_eq!(guarded.write(), turn.number().into());
        }; 2],
        |guarded, _| assert_eq!((guarded.read(), guarded.lock.numbers_out()), (2, 0)),
    );
    given(Guarded::<SimpleDispenser<u8>>::default).explore(
        [|guarded| {
            let turn = guarded.lock.take_a_number().wait(Spin);
            assert_eq!(guarded.write(), turn.number().into());
        }; 2],
        |guarded, _| assert!(guarded.read() == 2 && guarded.lock.take_a_number().may_proceed()),
    );
}

#[test]
fn entering_races_with_giving_back() {
    fn poll_once(guarded: &Guarded<Dispenser<3>>) -> Option<u32> {
        guarded
            .lock
            .take_a_number()
            .unwrap()
            .proceed()
            .ok()
            .map(|_turn| guarded.write())
    }
    given(Guarded::default).explore(
        [poll_once, poll_once, |guarded| {
            guarded
                .lock
                .may_proceed_immediately()
                .map(|_turn| guarded.write())
        }],
        |guarded, _| assert!(guarded.read() > 0 && guarded.lock.numbers_out() == 0),
    );
}

/// A dispenser with numbers out, which users pick up by their position in the line.
///
/// If `LED`, the first is a leader: it found the line empty, and leaves with a plain store.
struct Lined<const CAPACITY: usize, const LED: bool>(Dispenser<CAPACITY>);

impl<const CAPACITY: usize, const LED: bool> Lined<CAPACITY, LED> {
    const FIRST: u8 = if LED { 0 } else { 1 };

    fn new(out: u8) -> Self {
        let dispenser = Dispenser::new();
        let mut leader = (!LED).then(|| dispenser.take_a_number().unwrap());
        for number in Self::FIRST..Self::FIRST + out {
            assert_eq!(dispenser.take_a_number().unwrap().into_raw(), number);
            drop(leader.take());
        }
        drop(leader);
        Self(dispenser)
    }

    fn ticket(&self, position: u8) -> Ticket<'_, u8, CAPACITY> {
        // SAFETY: each test picks up each number once.
        unsafe { self.0.ticket_from_raw(Self::FIRST + position) }
    }

    /// Users that drop the first three tickets.
    const LEAVERS: [fn(&Self); 3] = [
        |d| drop(d.ticket(0)),
        |d| drop(d.ticket(1)),
        |d| drop(d.ticket(2)),
    ];
}

#[test]
fn numbers_given_back_at_once_do_not_stall_the_last() {
    fn scenario<const LED: bool>() {
        given(|| Lined::<4, LED>::new(4)).explore(Lined::LEAVERS, |d, _| {
            assert!(d.0.numbers_out() == 1 && d.ticket(3).may_proceed())
        });
    }
    scenario::<true>();
    scenario::<false>();
}

#[test]
fn a_line_that_shrinks_from_both_ends_ends_up_empty() {
    fn scenario<const LED: bool>() {
        given(|| Lined::<3, LED>::new(3)).explore(Lined::LEAVERS, |d, _| {
            assert_eq!(d.0.numbers_out(), 0);
            assert!(d.0.may_proceed_immediately().is_some());
        });
    }
    scenario::<true>();
    scenario::<false>();
}

/// One user calls the second number and is delayed before it looks at that place's mark. Meanwhile
/// the fifth, which has the same place, is given back from the middle of the line.
#[test]
fn a_mark_from_a_later_lap_does_not_skip_the_front() {
    fn scenario<const LED: bool>() {
        given(|| Lined::<3, LED>::new(3)).explore(
            [
                |d| (drop(d.ticket(0)), None).1,
                |d| {
                    let second = d.ticket(1);
                    if !second.may_proceed() {
                        return None;
                    }
                    // Taken while the line is not empty, so that it does not lead.
                    let front = d.0.take_a_number().unwrap();
                    drop((second, d.ticket(2)));
                    let [middle, back] = [(); 2].map(|()| d.0.take_a_number().unwrap());
                    drop(middle);
                    Some([front.into_raw(), back.into_raw()])
                },
            ],
            |d, [_, kept]| {
                if let Some(numbers) = kept {
                    // SAFETY: each number is turned back once.
                    let [front, back] = numbers.map(|raw| unsafe { d.0.ticket_from_raw(raw) });
                    assert!(front.may_proceed() && !back.may_proceed());
                    drop(front);
                    assert!(back.may_proceed());
                }
            },
        );
    }
    scenario::<true>();
    scenario::<false>();
}

#[test]
fn a_leaders_work_is_seen_past_a_number_given_back() {
    given(|| Guarded::new(Lined::<3, true>::new(3)))
        .with_preemptions(2)
        .explore(
            [
                |guarded| {
                    let _turn = guarded.lock.ticket(0).proceed().unwrap();
                    guarded.write();
                },
                |guarded| drop(guarded.lock.ticket(1)),
                |guarded| {
                    let _turn = guarded.lock.ticket(2).wait(Spin);
                    assert_eq!(guarded.write(), 1);
                },
            ],
            |guarded, _| assert_eq!(guarded.lock.0.numbers_out(), 0),
        );
}

#[test]
fn a_line_is_neither_overfilled_nor_falsely_full_while_its_leader_leaves() {
    let take = |d: &Lined<2, true>| d.0.take_a_number().map(Ticket::into_raw).ok();
    given(|| Lined::new(1)).with_preemptions(2).explore(
        [|d| (drop(d.ticket(0)), None).1, take, take],
        |d, [_, one, other]| {
            let mut taken = [one, other];
            taken.sort();
            assert!(matches!(taken, [None, Some(1)] | [Some(1), Some(2)]));
            assert_eq!(d.0.numbers_out(), taken.iter().flatten().count());
        },
    );
    // Never more than two are out, although the leader is still in the line's word.
    given(|| Lined::<2, true>::new(1))
        .with_preemptions(4)
        .explore(
            [
                |d| {
                    drop(d.ticket(0));
                    drop(d.0.take_a_number().unwrap());
                },
                |d| drop(d.0.take_a_number().unwrap()),
            ],
            |d, _| assert_eq!(d.0.numbers_out(), 0),
        );
}

#[test]
fn a_line_that_is_never_empty_is_never_counted_as_empty() {
    given(|| Lined::<2, true>::new(1)).explore(
        [
            |d| {
                let _second = d.0.take_a_number().unwrap().into_raw();
                drop(d.ticket(0));
            },
            |d| assert!(d.0.numbers_out() > 0 && d.0.may_proceed_immediately().is_none()),
        ],
        |d, _| assert!(d.ticket(1).may_proceed()),
    );
}

#[test]
fn a_funnel_of_width_one_excludes() {
    given(|| Guarded::new(Funnel::<u8, 2>::new(1))).explore(
        [
            |guarded| {
                guarded
                    .lock
                    .take_a_number()
                    .unwrap()
                    .wait(Spin)
                    .map(|_turn| guarded.write())
                    .ok()
            },
            |guarded| {
                guarded
                    .lock
                    .may_proceed_immediately()
                    .map(|_turn| guarded.write())
            },
        ],
        |guarded, _| assert_eq!((guarded.lock.inside(), guarded.lock.numbers_out()), (0, 0)),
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
            |guarded| {
                guarded.write();
                guarded.lock.widen().unwrap();
                guarded.lock.narrow().ok().map(|_| guarded.write())
            },
            |guarded| {
                guarded
                    .lock
                    .may_proceed_immediately()
                    .map(|_turn| guarded.write())
            },
        ],
        |guarded, _| assert!(guarded.read() >= 2),
    );
}

#[test]
fn an_se_lock_orders_a_reader_and_a_writer() {
    given(Guarded::<SeLock<u8, 2>>::default).explore(
        [
            |guarded| {
                guarded
                    .lock
                    .take_a_number()
                    .unwrap()
                    .wait_shared(Spin)
                    .map(|_turn| guarded.read())
            },
            |guarded| {
                guarded
                    .lock
                    .take_a_number()
                    .unwrap()
                    .wait_exclusive(Spin)
                    .map(|_turn| guarded.write())
            },
        ],
        |guarded, _| assert!(guarded.lock.may_proceed_exclusive_immediately().is_some()),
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
            |(guarded, writer)| {
                // SAFETY: the number is turned back once.
                let ticket = unsafe { guarded.lock.ticket_from_raw(*writer) };
                let _turn = ticket.may_proceed_with(SeMode::Exclusive).unwrap();
                guarded.write();
            },
            |(guarded, _)| {
                let turn = guarded.lock.may_proceed_immediately_with(SeMode::Shared);
                let turn = turn.or_else(|| {
                    guarded
                        .lock
                        .take_a_number()
                        .unwrap()
                        .may_proceed_with(SeMode::Shared)
                        .ok()
                });
                assert!(turn.is_none() || guarded.read() == 1);
            },
        ],
        |(guarded, _), _| assert_eq!(guarded.lock.numbers_out(), 0),
    );
}

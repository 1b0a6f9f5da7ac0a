//! Both dispensers against a plain queue.

use std::collections::VecDeque;

use proptest::prelude::*;
use taketurns_core::{Error, Number, NumberDispenser, SimpleDispenser, Spin, Ticket};

use crate::seeded::{ModelLine, check, from_bytes, pick, script};

fn follows_the_model<N: Number + Into<u64>, const CAPACITY: usize>(period: u64, least_wraps: u32) {
    follows_the_model_from(NumberDispenser::<N, CAPACITY>::new, period, least_wraps);
}

/// An empty dispenser that has served `count` numbers, of which the last was a leader.
fn after<N: Number, const CAPACITY: usize>(count: u64) -> NumberDispenser<N, CAPACITY> {
    let stamp = count << (2 * (CAPACITY.ilog2() + 1));
    let mut state = [stamp; 2].map(u64::to_ne_bytes).concat();
    state.resize(size_of::<NumberDispenser<N, CAPACITY>>(), 0);
    from_bytes(&state)
}

fn follows_the_model_from<N: Number + Into<u64>, const CAPACITY: usize>(
    start: fn() -> NumberDispenser<N, CAPACITY>,
    period: u64,
    least_wraps: u32,
) {
    check(4, script(8, 16_000).no_shrink(), |steps| {
        let dispenser = start();
        let mut model = ModelLine::new(CAPACITY, period);
        let (mut tickets, mut turn) = (Vec::new(), None);
        for (step, (action, choice)) in steps.into_iter().enumerate() {
            // Long stretches of arrivals fill the line, and the others empty it.
            let filling = step / 1000 % 4 == 0;
            match action {
                0..3 | 7 if filling || action < 2 => {
                    let ticket = dispenser.take_a_number();
                    assert_eq!(
                        ticket.as_ref().map(|t| t.number().into()),
                        model.take().as_ref().copied()
                    );
                    tickets.extend(ticket);
                }
                3 => {
                    let entered = dispenser.may_proceed_immediately();
                    let expected = (model.out() == 0).then(|| model.take().unwrap());
                    assert_eq!(entered.as_ref().map(|turn| turn.number().into()), expected);
                    turn = turn.or(entered);
                }
                4 => {
                    if let Some(ticket) = pick(&mut tickets, choice) {
                        model.remove(ticket.number().into());
                    }
                }
                _ => match turn.take() {
                    Some(turn) => model.remove(turn.number().into()),
                    None => turn = pick(&mut tickets, 0).map(|ticket| ticket.proceed().unwrap()),
                },
            }
            assert_eq!(dispenser.numbers_out(), model.out());
            for ticket in tickets.iter().take(2).chain(tickets.last()) {
                assert_eq!(
                    ticket.may_proceed(),
                    model.front() == Some(ticket.number().into())
                );
            }
        }
        assert!(model.wraps >= least_wraps, "only {} wraps", model.wraps);
    });
}

#[test]
fn u8_numbers_wrap_many_times_at_any_capacity() {
    follows_the_model::<u8, 1>(256, 5);
    follows_the_model::<u8, 3>(255, 5);
    follows_the_model::<u8, 32>(256, 5);
    follows_the_model::<u8, 200>(200, 5);
    follows_the_model::<u8, 256>(256, 5);
}

#[test]
fn wider_numbers_follow_the_model() {
    follows_the_model::<u16, 7>(65_534, 0);
    follows_the_model::<u32, 300>(4_294_967_100, 0);
    // So large a capacity leaves no room for leaders.
    follows_the_model::<u16, 5_000>(65_000, 0);
}

/// Each starts one lap before the last that its count has room for.
#[test]
fn numbers_go_on_wrapping_when_leaders_are_used_up() {
    follows_the_model_from::<u8, 1>(|| after((1 << 62) - 3 * 256), 256, 5);
    follows_the_model_from::<u8, 3>(|| after(((1 << 60) / 255 - 2) * 255), 255, 5);
    follows_the_model_from::<u8, 256>(|| after((1 << 46) - 3 * 256), 256, 5);
}

#[test]
fn the_whole_range_can_be_out_at_once() {
    let dispenser = Box::new(NumberDispenser::<u16, 65_536>::new());
    let tickets = Vec::from_iter((0..65_536).map(|_| dispenser.take_a_number().unwrap()));
    assert_eq!(
        dispenser.take_a_number().unwrap_err(),
        Error::TooManyNumbers
    );
    assert_eq!(
        tickets.iter().filter(|ticket| ticket.may_proceed()).count(),
        1
    );
    drop(tickets);
    assert_eq!(dispenser.take_a_number().unwrap().number(), 0);
}

#[test]
fn the_largest_u32_is_followed_by_zero() {
    let dispenser = after::<u32, 8>(u32::MAX.into());
    let [last, first] = [(); 2].map(|()| dispenser.take_a_number().unwrap());
    assert_eq!((last.number(), first.number()), (u32::MAX, 0));
    assert!(!first.may_proceed());
    drop(last);
    assert!(first.may_proceed());
}

#[test]
fn tickets_are_given_back_in_every_order() {
    for order in 0..720 {
        let dispenser = NumberDispenser::<u8, 6>::new();
        let mut tickets = Vec::from_iter((0..6).map(|_| dispenser.take_a_number().unwrap()));
        let mut order = order;
        for left in (1..=6).rev() {
            let called = Vec::from_iter(tickets.iter().map(Ticket::may_proceed));
            assert_eq!(called, Vec::from_iter((0..left).map(|index| index == 0)));
            drop(tickets.remove(order % left));
            order /= left;
        }
        assert_eq!(dispenser.numbers_out(), 0);
    }
}

#[test]
fn giving_up_again_and_again_does_not_fill_the_line() {
    let dispenser = NumberDispenser::<u8, 2>::new();
    let _turn = dispenser.may_proceed_immediately().unwrap();
    for _ in 0..1000 {
        assert!(!dispenser.take_a_number().unwrap().may_proceed());
    }
}

#[test]
fn raw_numbers_keep_their_place() {
    let dispenser = NumberDispenser::<u8>::new();
    let holder = dispenser.may_proceed_immediately().unwrap().into_raw();
    let waiter = dispenser.take_a_number().unwrap().into_raw();
    // SAFETY: each number is turned back once.
    let (turn, ticket) = unsafe {
        (
            dispenser.turn_from_raw(holder),
            dispenser.ticket_from_raw(waiter),
        )
    };
    assert!(!ticket.may_proceed());
    turn.am_done();
    assert!(ticket.may_proceed());
}

#[test]
fn the_simple_dispenser_serves_in_order_up_to_its_limit() {
    check(4, script(8, 16_000).no_shrink(), |steps| {
        let dispenser = SimpleDispenser::<u8>::new();
        let mut tickets = VecDeque::from_iter((0..256).map(|_| dispenser.take_a_number()));
        let mut served = 0u32;
        for (action, choice) in steps {
            if action < 4 && tickets.len() < 256 {
                tickets.push_back(dispenser.take_a_number());
            } else if let Some(ticket) = tickets.pop_front() {
                assert_eq!(ticket.number(), served as u8);
                assert!(
                    !tickets
                        .get(choice % 255)
                        .is_some_and(|later| later.may_proceed())
                );
                match action {
                    4 => drop(ticket),
                    5 => ticket.wait(Spin).am_done(),
                    // SAFETY: the number is turned back once.
                    6 => drop(unsafe {
                        dispenser.ticket_from_raw(ticket.proceed().unwrap().into_raw())
                    }),
                    _ => ticket.proceed().unwrap().am_done(),
                }
                served += 1;
            }
        }
        assert!(served > 10 * 256);
    });
}

#[test]
fn a_simple_ticket_dropped_early_lets_nobody_in() {
    let dispenser = SimpleDispenser::<u64>::new();
    let [first, second, third] = [(); 3].map(|()| dispenser.take_a_number());
    drop(second);
    assert!(first.may_proceed());
    drop(first);
    assert!(!third.may_proceed());
}

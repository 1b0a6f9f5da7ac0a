//! `Fifo`, `Funnel` and the shared/exclusive locks against a plain queue and a count.

use std::cell::Cell;

use proptest::collection::vec;
use proptest::prelude::*;
use taketurns_core::SeMode::{Exclusive, Shared};
use taketurns_core::{
    Error, Fifo, FifoTicket, FifoTurn, Funnel, Number, Resource, SeLock, SeMode, SimpleSeLock,
};

use crate::seeded::{ModelLine, check, from_bytes, pick, script};

const CAPACITY: usize = 5;

type Ticket<'a, R> = FifoTicket<'a, R, u8, CAPACITY>;
type Turn<'a, R> = FifoTurn<'a, R, u8, CAPACITY>;

/// Runs a script on anything built from `Fifo`. `fits` is the model of the resource: whether a
/// request can join those that are held. `meanwhile` is any further action.
fn follows_the_model<'a, R: Resource + 'a>(
    steps: Vec<(u8, usize)>,
    requests: &[R::Request],
    take: impl Fn() -> Result<Ticket<'a, R>, Error>,
    immediately: impl Fn(R::Request) -> Option<Turn<'a, R>>,
    poll: impl Fn(Ticket<'a, R>, R::Request) -> Result<Turn<'a, R>, Ticket<'a, R>>,
    fits: impl Fn(R::Request, &[R::Request]) -> bool,
    meanwhile: impl Fn(usize, &[R::Request]),
) {
    let mut line = ModelLine::new(CAPACITY, 255);
    let (mut tickets, mut turns, mut held) = (Vec::new(), Vec::new(), Vec::new());
    for (action, choice) in steps {
        let request = requests[choice / 256 % requests.len()];
        let turn = match action {
            0 | 1 => {
                let ticket = take();
                assert_eq!(
                    ticket.as_ref().map(|t| t.number().into()),
                    line.take().as_ref().copied()
                );
                tickets.extend(ticket);
                None
            }
            2 => {
                let turn = immediately(request);
                assert_eq!(turn.is_some(), line.out() == 0 && fits(request, &held));
                turn
            }
            3..6 => pick(&mut tickets, choice).and_then(|ticket| {
                let number = ticket.number().into();
                let turn = poll(ticket, request)
                    .map_err(|again| tickets.push(again))
                    .ok();
                assert_eq!(
                    turn.is_some(),
                    line.front() == Some(number) && fits(request, &held)
                );
                turn.inspect(|_| line.remove(number))
            }),
            6 => {
                pick(&mut tickets, choice).inspect(|ticket| line.remove(ticket.number().into()));
                None
            }
            7 => {
                drop((pick(&mut turns, choice), pick(&mut held, choice)));
                None
            }
            _ => {
                meanwhile(choice, &held);
                None
            }
        };
        held.extend(turn.as_ref().map(|_| request));
        turns.extend(turn);
    }
    assert!(line.wraps >= 3, "only {} wraps", line.wraps);
}

fn steps() -> impl Strategy<Value = Vec<(u8, usize)>> {
    script(9, 24_000).no_shrink()
}

#[test]
fn a_funnel_admits_in_order_while_it_is_resized() {
    check(8, (0..4u8, steps()), |(width, steps)| {
        let (funnel, width) = (Funnel::<u8, CAPACITY>::new(width), Cell::new(width));
        follows_the_model(
            steps,
            &[()],
            || funnel.take_a_number(),
            |()| funnel.may_proceed_immediately(),
            |ticket, ()| ticket.may_proceed(),
            |(), held| held.len() < width.get().into(),
            |choice, held| {
                let (found, inside) = (width.get(), held.len() as u8);
                assert_eq!((funnel.width(), funnel.inside()), (found, inside));
                if choice % 6 > found.into() {
                    assert_eq!(funnel.widen(), Ok(width.replace(found + 1)));
                } else if inside < found {
                    assert_eq!(funnel.narrow(), Ok(width.replace(found - 1)));
                } else {
                    assert_eq!(funnel.narrow(), Err(Error::NoFreePlace));
                }
            },
        );
    });
}

fn compatible(request: SeMode, held: &[SeMode]) -> bool {
    held.iter()
        .all(|&holder| (holder, request) == (Shared, Shared))
}

#[test]
fn an_se_lock_admits_in_order() {
    check(8, steps(), |steps| {
        let lock = SeLock::<u8, CAPACITY>::new();
        follows_the_model(
            steps,
            &[Shared, Shared, Exclusive],
            || lock.take_a_number(),
            |mode| match mode {
                Shared => lock.may_proceed_shared_immediately(),
                Exclusive => lock.may_proceed_exclusive_immediately(),
            },
            |ticket, mode| match mode {
                Shared => ticket.may_proceed_shared(),
                Exclusive => ticket.may_proceed_exclusive(),
            },
            compatible,
            |_, _| (),
        );
    });
}

/// A resource of a user's own: so many units to lend.
struct Stock(Cell<u32>);

impl Resource for Stock {
    type Request = u32;

    fn try_enter(&self, units: u32) -> bool {
        self.0
            .get()
            .checked_sub(units)
            .map(|left| self.0.set(left))
            .is_some()
    }

    unsafe fn leave(&self, units: u32) {
        self.0.set(self.0.get() + units);
    }
}

#[test]
fn a_fifo_lends_a_users_resource_in_order() {
    check(8, steps(), |steps| {
        let fifo = Fifo::<_, u8, CAPACITY>::new(Stock(Cell::new(10)));
        follows_the_model(
            steps,
            &[1, 2, 7],
            || fifo.take_a_number(),
            |units| fifo.may_proceed_immediately_with(units),
            FifoTicket::may_proceed_with,
            |units, held| held.iter().sum::<u32>() + units <= 10,
            |_, held| assert_eq!(held.iter().sum::<u32>() + fifo.resource().0.get(), 10),
        );
    });
}

#[test]
fn a_simple_se_lock_refuses_only_for_a_conflicting_holder() {
    check(64, script(4, 200), |steps| {
        let (lock, mut turns, mut held) = (SimpleSeLock::new(), Vec::new(), Vec::new());
        for (action, choice) in steps {
            let (mode, turn) = match action {
                0 => (Shared, lock.try_shared()),
                1 => (Exclusive, lock.try_exclusive()),
                _ => {
                    drop((pick(&mut turns, choice), pick(&mut held, choice)));
                    continue;
                }
            };
            assert_eq!(turn.is_some(), compatible(mode, &held));
            held.extend(turn.as_ref().map(|_| mode));
            turns.extend(turn);
        }
    });
}

#[test]
fn the_count_of_sharers_does_not_overflow() {
    let lock: SimpleSeLock = from_bytes(&(u32::MAX - 2).to_ne_bytes());
    let last = lock.try_shared().unwrap();
    assert!(lock.try_shared().is_none() && lock.try_exclusive().is_none());
    last.am_done();
    assert!(lock.try_shared().is_some());
}

#[test]
fn a_funnel_widens_to_its_types_maximum_and_no_further() {
    fn at<N: Number>(almost: N, maximum: N) {
        let funnel = Funnel::<N>::new(almost);
        assert_eq!(
            (funnel.widen(), funnel.widen()),
            (Ok(almost), Err(Error::WidthAtMaximum))
        );
        assert_eq!((funnel.width(), funnel.inside()), (maximum, N::default()));
    }
    at(u8::MAX - 1, u8::MAX);
    at(u16::MAX - 1, u16::MAX);
    at(u32::MAX - 1, u32::MAX);
}

#[test]
fn users_that_never_leave_cost_only_their_own_places() {
    let funnel = Funnel::<u8, 2>::new(255);
    for _ in 0..254 {
        std::mem::forget(funnel.take_a_number().unwrap().may_proceed().unwrap());
    }
    for _ in 0..1000 {
        let _last = funnel.take_a_number().unwrap().may_proceed().unwrap();
        assert!(funnel.may_proceed_immediately().is_none());
    }
}

#[test]
fn raw_tickets_and_turns_keep_their_places() {
    let (funnel, lock, simple) = (
        Funnel::<u8>::new(1),
        SeLock::<u8>::new(),
        SimpleSeLock::new(),
    );
    funnel.may_proceed_immediately().unwrap().into_raw();
    let modes = [
        lock.may_proceed_shared_immediately().unwrap().into_raw(),
        simple.try_exclusive().unwrap().into_raw(),
    ];
    let numbers = [
        funnel.take_a_number().unwrap().into_raw(),
        lock.take_a_number().unwrap().into_raw(),
    ];
    assert_eq!((funnel.numbers_out(), lock.numbers_out()), (1, 1));
    assert!(simple.try_shared().is_none());
    // SAFETY: each raw value is turned back once, on its own object.
    unsafe {
        let entrant = funnel
            .ticket_from_raw(numbers[0])
            .may_proceed()
            .unwrap_err();
        let writer = lock
            .ticket_from_raw(numbers[1])
            .may_proceed_exclusive()
            .unwrap_err();
        drop((
            funnel.turn_from_raw(),
            lock.turn_from_raw(modes[0]),
            simple.turn_from_raw(modes[1]),
        ));
        assert!(entrant.may_proceed().is_ok() && writer.may_proceed_exclusive().is_ok());
    }
    assert!(simple.try_shared().is_some());
}

#[test]
fn damaged_memory_causes_no_panic_and_no_endless_loop() {
    let byte = prop_oneof![Just(0u8), Just(1), Just(255), any::<u8>()];
    check(2000, vec(byte, 24), |bytes| {
        let funnel: Funnel<u8, CAPACITY> = from_bytes(&bytes);
        let lock: SeLock<u32, 3> = from_bytes(&bytes);
        let width = funnel.width();
        for _ in 0..3 {
            drop([(); 3].map(|()| funnel.take_a_number().map(|ticket| ticket.may_proceed())));
            drop([(); 3].map(|()| {
                lock.take_a_number()
                    .map(|ticket| ticket.may_proceed_shared())
            }));
            drop((
                funnel.may_proceed_immediately(),
                lock.may_proceed_exclusive_immediately(),
            ));
        }
        assert_eq!(funnel.width(), width);
    });
}

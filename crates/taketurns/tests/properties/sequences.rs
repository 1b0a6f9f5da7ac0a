//! Any sequence of operations, through several handles, does what the model does.

use std::path::PathBuf;
use std::rc::Rc;
use std::time::{Duration, Instant};

use proptest::prelude::*;
use proptest::sample::Index;
use proptest::test_runner::{TestCaseError, TestCaseResult};
use taketurns::{ErrorKind, Gate, Mode, Participant, Request, Result, Ticket, Turn};

use crate::model::{Model, User, permits};
use crate::support::{DEADLINE, Scratch};

const HANDLES: usize = 4;
/// The last handle's requests are patient, for longer than any case takes.
const PATIENT: usize = HANDLES - 1;
/// The time after which an unpolled ticket may be passed.
const GRACE: Duration = Duration::from_millis(250);

#[derive(Clone, Debug)]
enum Operation {
    Try(usize, Mode),
    Numbers(usize, Mode, usize),
    Poll(Index),
    PollFront,
    Cancel(Index),
    Release(Index),
    Abandon(Index),
    Repair(Index),
    Resize(u32),
    ResizeBy(i64),
    State(u32),
    /// The handle ends with its turns and tickets outstanding, and is opened anew.
    Die(usize),
}

fn operations(deaths: bool) -> impl Strategy<Value = Vec<Operation>> {
    use Operation::*;
    let mode = || {
        let permits = (1..5_u32).prop_map(Mode::Permits);
        prop_oneof![1 => Just(Mode::Exclusive), 1 => Just(Mode::Shared), 3 => permits]
    };
    let count = prop_oneof![60 => Just(1), 1 => 2..100_usize];
    let operation = prop_oneof![
        12 => (0..HANDLES, mode()).prop_map(|(handle, mode)| Try(handle, mode)),
        10 => (0..HANDLES, mode(), count).prop_map(|(at, mode, count)| Numbers(at, mode, count)),
        6 => any::<Index>().prop_map(Poll),
        16 => Just(PollFront),
        4 => any::<Index>().prop_map(Cancel),
        12 => any::<Index>().prop_map(Release),
        2 => any::<Index>().prop_map(Abandon),
        4 => any::<Index>().prop_map(Repair),
        2 => (0..7_u32).prop_map(Resize),
        2 => (-2..3_i64).prop_map(ResizeBy),
        2 => (1..7_u32).prop_map(State),
        2 => (0..HANDLES).prop_map(move |handle| if deaths { Die(handle) } else { PollFront }),
    ];
    prop::collection::vec(operation, 0..200)
}

fn request(mode: Mode) -> Request {
    match mode {
        Mode::Exclusive => Request::exclusive(),
        Mode::Permits(count) => Request::permits(count).with_slots(),
        _ => Request::shared(),
    }
}

fn refusal<T>(result: &Result<T>) -> Option<ErrorKind> {
    result.as_ref().err().map(|error| error.kind())
}

/// The real thing. `turns` and `tickets` run parallel to the model's lists, and borrow `gates`.
struct World {
    model: Model,
    turns: Vec<(Turn<'static>, Vec<u32>)>,
    tickets: Vec<Ticket<'static>>,
    gates: Vec<Rc<Gate>>,
    path: PathBuf,
}

impl World {
    fn new(path: PathBuf) -> Self {
        let mut this = Self {
            model: Model {
                width: 1,
                ..Model::default()
            },
            turns: Vec::new(),
            tickets: Vec::new(),
            gates: Vec::new(),
            path,
        };
        this.gates = (0..HANDLES)
            .map(|handle| this.open(handle).into())
            .collect();
        this
    }

    fn open(&self, handle: usize) -> Gate {
        let patience = Duration::from_secs(if handle == PATIENT { 3600 } else { 0 });
        let options = Gate::options().label(handle.to_string());
        options.patience(patience).open(&self.path).unwrap()
    }

    fn gate(&self, handle: usize) -> &'static Gate {
        // SAFETY: what borrows a gate is kept in `turns` and `tickets`. Those are dropped before
        // `gates`, and `die` forgets the borrowers of a gate before it replaces it.
        unsafe { &*Rc::as_ptr(&self.gates[handle]) }
    }

    fn apply(&mut self, operation: Operation) -> TestCaseResult {
        let user = |handle, mode| User {
            handle,
            mode,
            patient: handle == PATIENT,
        };
        let (gate, turns, tickets) = (self.gate(0), self.turns.len(), self.tickets.len());
        match operation {
            Operation::Try(handle, mode) => self.try_acquire(user(handle, mode))?,
            Operation::Numbers(handle, mode, count) => {
                (0..count).try_for_each(|_| self.take_a_number(user(handle, mode)))?;
            }
            Operation::Poll(which) if tickets > 0 => self.poll(which.index(tickets))?,
            Operation::PollFront if tickets > 0 => self.poll(self.model.front().unwrap_or(0))?,
            Operation::Cancel(which) if tickets > 0 => {
                self.model.line.remove(which.index(tickets));
                drop(self.tickets.remove(which.index(tickets)));
            }
            Operation::Release(which) if turns > 0 => {
                self.model.holders.remove(which.index(turns));
                drop(self.turns.remove(which.index(turns)));
            }
            Operation::Abandon(which) if turns > 0 => {
                let holder = self.model.holders.remove(which.index(turns));
                self.model.recovered |= holder.mode == Mode::Exclusive;
                self.turns.remove(which.index(turns)).0.abandon();
            }
            Operation::Repair(which) if turns > 0 => {
                let may = self.model.holders[which.index(turns)].mode == Mode::Exclusive;
                let repaired = self.turns[which.index(turns)].0.mark_repaired();
                prop_assert_eq!(repaired.is_ok(), may);
                self.model.recovered &= !may;
            }
            Operation::Resize(width) => {
                gate.resize(width)?;
                self.model.width = width;
            }
            Operation::ResizeBy(change) => {
                let width = u32::try_from(i64::from(self.model.width) + change).ok();
                prop_assert_eq!(gate.resize_by(change).ok(), width);
                self.model.width = width.unwrap_or(self.model.width);
            }
            Operation::State(width) => {
                gate.state_width(width)?;
                self.model.state(width);
            }
            Operation::Die(handle) => self.die(handle),
            _ => {}
        }
        self.compare()
    }

    fn try_acquire(&mut self, user: User) -> TestCaseResult {
        let tried = self.gate(user.handle).try_acquire(request(user.mode));
        let expected = match self.model.grants_try(user.mode).unwrap_or(tried.is_ok()) {
            _ if self.model.is_too_wide(user.mode) => Some(ErrorKind::TooWide),
            true => None,
            false => Some(ErrorKind::Busy),
        };
        prop_assert_eq!(refusal(&tried), expected);
        tried.map_or(Ok(()), |turn| self.hold(user, turn))
    }

    fn take_a_number(&mut self, user: User) -> TestCaseResult {
        let ticket = self.gate(user.handle).take_a_number(request(user.mode));
        let too_wide = self.model.is_too_wide(user.mode);
        prop_assert_eq!(refusal(&ticket), too_wide.then_some(ErrorKind::TooWide));
        if let Ok(ticket) = ticket {
            self.model.line.push(user);
            self.tickets.push(ticket);
        }
        Ok(())
    }

    fn poll(&mut self, index: usize) -> TestCaseResult {
        let due = self.model.is_turn_of(index);
        let ticket = &mut self.tickets[index];
        // A poll looks for the dead only now and then.
        let turn = if due && self.model.haunted {
            ticket.wait_timeout(DEADLINE)?
        } else {
            ticket.poll()?
        };
        prop_assert_eq!(turn.is_some(), due);
        let Some(turn) = turn else {
            prop_assert!(self.model.haunted || ticket.position() == index);
            return Ok(());
        };
        drop(self.tickets.remove(index));
        let user = self.model.line.remove(index);
        self.hold(user, turn)
    }

    fn hold(&mut self, user: User, turn: Turn<'static>) -> TestCaseResult {
        prop_assert_eq!(turn.mode(), user.mode);
        prop_assert_eq!(turn.recovered(), self.model.recovered);
        let slots: Vec<_> = turn.slots().collect();
        prop_assert_eq!(slots.len(), permits(user.mode) as usize);
        for slot in &slots {
            prop_assert!(*slot < self.model.width);
            prop_assert!(self.turns.iter().all(|(_, taken)| !taken.contains(slot)));
        }
        self.model.holders.push(user);
        self.turns.push((turn, slots));
        Ok(())
    }

    fn die(&mut self, handle: usize) {
        fn forget<T>(things: &mut Vec<T>, users: &[User], handle: usize) {
            let its = (0..users.len()).filter(|&index| users[index].handle == handle);
            its.rev()
                .for_each(|index| std::mem::forget(things.remove(index)));
        }
        forget(&mut self.turns, &self.model.holders, handle);
        forget(&mut self.tickets, &self.model.line, handle);
        self.model.kill(handle);
        self.gates[handle] = self.open(handle).into();
    }

    fn compare(&self) -> TestCaseResult {
        let (status, model) = (self.gate(0).status(), &self.model);
        prop_assert_eq!(
            (status.width, status.deaths, status.recovered),
            (model.width, model.deaths, model.recovered)
        );
        let seen = |user: &Participant| format!("{} {:?} {}", user.label, user.mode, user.passed);
        let modelled = |user: &User| format!("{} {:?} false", user.handle, user.mode);
        let waiters: Vec<_> = status.waiters.iter().map(seen).collect();
        prop_assert_eq!(waiters, model.line.iter().map(modelled).collect::<Vec<_>>());
        let mut holders: Vec<_> = status.holders.iter().map(seen).collect();
        let mut expected: Vec<_> = model.holders.iter().map(modelled).collect();
        holders.sort();
        expected.sort();
        prop_assert_eq!(holders, expected);
        for (turn, slots) in &self.turns {
            prop_assert!(turn.slots().eq(slots.iter().copied()));
        }
        Ok(())
    }
}

fn follow(operations: Vec<Operation>) -> TestCaseResult {
    let scratch = Scratch::new();
    let mut world = World::new(scratch.path("gate"));
    let start = Instant::now();
    for operation in operations {
        let outcome = world.apply(operation);
        // The model has no clock. If the machine stalls, the gate may rightly pass a ticket, and
        // the two part ways. Such a case proves nothing, and another takes its place.
        let waiters = || world.gate(0).status().waiters;
        if outcome.is_err()
            && start.elapsed() >= GRACE
            && waiters().iter().any(|waiter| waiter.passed)
        {
            return Err(TestCaseError::reject("a ticket's grace period ran out"));
        }
        outcome?;
    }
    Ok(())
}

#[test]
fn sequences_follow_the_model() {
    crate::check(operations(false), follow);
}

#[test]
fn sequences_with_deaths_follow_the_model() {
    crate::check(operations(true), follow);
}

//! Runs the users as coroutines, one step at a time. A killed user is simply never resumed.

use std::cell::Cell;
use std::panic::Location;
use std::ptr;

use corosensei::stack::DefaultStack;
use corosensei::{Coroutine, Yielder};

use super::choices::Choices;
use super::program::{Effort, Program};
use super::world::{Nanos, State, with_world};

const STACK: usize = 1 << 20;

thread_local! {
    /// That of the running coroutine; null outside of one.
    static YIELDER: Cell<*const Yielder<(), ()>> = const { Cell::new(ptr::null()) };
}

pub(super) fn suspend() {
    let yielder = YIELDER.replace(ptr::null());
    // SAFETY: a coroutine sets `YIELDER` when it starts or resumes and clears it when it suspends
    // or ends, so it points to the yielder on the stack that is running.
    unsafe { yielder.as_ref() }
        .expect("a user who runs alone would sleep for ever")
        .suspend(());
    YIELDER.set(yielder);
}

/// Comes before each access to shared memory and each system call.
#[track_caller]
pub(crate) fn step() {
    let at = Location::caller();
    match with_world(|world| world.before_step(at)) {
        Ok(false) => {}
        Ok(true) => suspend(),
        Err(failure) => panic!("{failure}"),
    }
}

/// Sleeps for `span`. Everybody else gets as far as they can meanwhile, with their timers on.
pub(crate) fn pause(span: Nanos) {
    with_world(|world| world.pause(span));
    suspend();
}

pub(super) fn give_way() {
    if with_world(|world| world.together) {
        with_world(|world| world.give_way());
        suspend();
    }
}

pub(super) fn explore(program: &impl Program, choices: Choices) -> Effort {
    with_world(|world| world.choices = choices);
    let mut stacks = Vec::new();
    let mut effort = Effort::default();
    loop {
        run(program, &mut stacks);
        effort.runs += 1;
        effort.steps += with_world(|world| world.steps.len()) as u64;
        if !with_world(|world| world.choices.advance()) {
            return effort;
        }
    }
}

fn run(program: &impl Program, stacks: &mut Vec<DefaultStack>) {
    with_world(|world| world.reset(false, program.rules()));
    let (shared, parts) = program.begin();
    let mut users = Vec::new();
    for (index, part) in parts {
        let stack = stacks
            .pop()
            .unwrap_or_else(|| DefaultStack::new(STACK).unwrap());
        let user = Coroutine::with_stack(stack, move |yielder: &Yielder<(), ()>, ()| {
            YIELDER.set(yielder);
            part();
            YIELDER.set(ptr::null());
            with_world(|world| world.users[index].state = State::Done);
        });
        with_world(|world| world.users[index].state = State::Ready);
        users.push((index, user));
    }
    with_world(|world| world.together = true);
    loop {
        match with_world(|world| world.schedule()) {
            Ok(Some(next)) => users
                .iter_mut()
                .find(|(user, _)| *user == next)
                .unwrap()
                .1
                .resume(()),
            Ok(None) => break,
            Err(failure) => panic!("{failure}"),
        };
    }
    with_world(|world| world.together = false);
    program.end(&shared);
    // Only now, so that the guards of the killed release nothing that matters.
    for (_, mut user) in users {
        user.force_unwind();
        stacks.push(user.into_stack());
    }
}

//! Runs the users as loom threads. The clock stands still, so no timer ever fires.

use std::cell::RefCell;
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};

use loom::thread::{self, Thread};

use super::program::{Effort, Part, Program};
use super::world::{State, with_world};

thread_local! {
    /// The users that have started. Loom runs them all on this one real thread.
    static THREADS: RefCell<Vec<(usize, Thread)>> = const { RefCell::new(Vec::new()) };
}

pub(super) fn me() -> Option<usize> {
    let id = thread::current().id();
    THREADS.with_borrow(|all| {
        all.iter()
            .find(|(_, thread)| thread.id() == id)
            .map(|&(user, _)| user)
    })
}

pub(super) fn sleep(user: usize) {
    while with_world(|world| matches!(world.users[user].state, State::Asleep { .. })) {
        thread::park();
    }
}

pub(super) fn wake(user: usize) {
    THREADS.with_borrow(|all| {
        all.iter()
            .find(|(owner, _)| *owner == user)
            .unwrap()
            .1
            .unpark()
    });
}

pub(super) fn explore(program: &impl Program, bound: u32) -> Effort {
    let mut model = loom::model::Builder::new();
    model.preemption_bound = Some(bound as usize);
    model.max_branches = 100_000;
    let runs = Arc::new(AtomicU64::new(0));
    // Loom does not count its steps; this is about what a run takes.
    let each = 40 * program.users() as u64;
    let (program, counter) = (program.clone(), Arc::clone(&runs));
    model.check(move || {
        counter.fetch_add(1, Relaxed);
        with_world(|world| world.reset(true, program.rules()));
        let (shared, parts) = program.begin();
        let spawn = |(index, part): Part| {
            thread::spawn(move || {
                THREADS.with_borrow_mut(|all| all.push((index, thread::current())));
                part();
            })
        };
        let users: Vec<_> = parts.into_iter().map(spawn).collect();
        users.into_iter().for_each(|user| user.join().unwrap());
        THREADS.take();
        program.end(&shared);
    });
    let runs = runs.load(Relaxed);
    let steps = runs * each;
    Effort { runs, steps }
}

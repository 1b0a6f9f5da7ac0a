//! Runs a few users of one object under loom.

use std::panic::{UnwindSafe, catch_unwind};
use std::sync::Arc;

use loom::cell::UnsafeCell;

/// How to build the object under test, afresh for each execution.
pub struct Given<T> {
    build: fn() -> T,
    preemptions: Option<usize>,
}

pub fn given<T>(build: fn() -> T) -> Given<T> {
    Given {
        build,
        preemptions: None,
    }
}

impl<T: Send + Sync + 'static> Given<T> {
    /// For a scenario that is too large for the usual bounds.
    pub fn with_preemptions(self, most: usize) -> Self {
        Self {
            preemptions: Some(most),
            ..self
        }
    }

    /// Explores the executions in which `users` run at once. After each, `finally` sees the object
    /// and what the users returned.
    ///
    /// Two users are explored fully, and more with three preemptions or `LOOM_MAX_PREEMPTIONS`.
    pub fn explore<U: 'static, const USERS: usize>(
        self,
        users: [fn(&T) -> U; USERS],
        finally: fn(&T, [U; USERS]),
    ) {
        let mut model = loom::model::Builder::new();
        model.max_branches = 10_000;
        let bound = self.preemptions.or((USERS > 2).then_some(3));
        model.preemption_bound = model.preemption_bound.or(bound);
        model.check(move || {
            let object = Arc::new((self.build)());
            let threads = users.map(|user| {
                let object = Arc::clone(&object);
                loom::thread::spawn(move || user(&object))
            });
            finally(&object, threads.map(|thread| thread.join().unwrap()));
        });
    }
}

/// Asserts that `check` panics, with `fault` in its message.
#[track_caller]
pub fn assert_finds(fault: &str, check: impl FnOnce() + UnwindSafe) {
    let panic = catch_unwind(check).expect_err("the fault went unnoticed");
    let message = (panic.downcast_ref::<String>().map(String::as_str))
        .or(panic.downcast_ref::<&str>().copied())
        .unwrap();
    assert!(message.contains(fault), "found another fault: {message}");
}

/// A lock with the data it guards. Loom reports any two accesses, one of them a write, that the lock
/// did not order: a holder too many, and equally an ordering that is too weak.
#[derive(Default)]
pub struct Guarded<L> {
    pub lock: L,
    data: UnsafeCell<u32>,
}

// SAFETY: loom checks every access to `data`.
unsafe impl<L: Sync> Sync for Guarded<L> {}

impl<L> Guarded<L> {
    pub fn new(lock: L) -> Self {
        Self {
            lock,
            data: UnsafeCell::new(0),
        }
    }

    /// Adds one, and returns how many did so before.
    pub fn write(&self) -> u32 {
        // SAFETY: loom panics first if another access could overlap.
        self.data
            .with_mut(|data| unsafe { data.replace(*data + 1) })
    }

    pub fn read(&self) -> u32 {
        // SAFETY: as in `write`.
        self.data.with(|data| unsafe { *data })
    }
}

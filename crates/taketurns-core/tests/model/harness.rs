//! Runs a few users of one object under loom.

use std::panic::{UnwindSafe, catch_unwind};
use std::sync::Arc;

/// Explores every execution in which `users` run at once on a fresh object. Then `finally` sees the
/// object and what each user returned.
pub fn explore<T: Send + Sync + 'static, U: 'static, const USERS: usize>(
    build: fn() -> T,
    users: [fn(&T) -> U; USERS],
    finally: fn(&T, [U; USERS]),
) {
    let mut model = loom::model::Builder::new();
    model.max_branches = 100_000;
    model.check(move || {
        let object = Arc::new(build());
        let threads = users.map(|user| {
            let object = Arc::clone(&object);
            loom::thread::spawn(move || user(&object))
        });
        finally(&object, threads.map(|thread| thread.join().unwrap()));
    });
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

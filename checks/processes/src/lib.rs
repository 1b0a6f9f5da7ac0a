//! What the sweeps and the soak share. docs/verification.md describes them.

mod audit;
// A link to the ledger of the library's tests.
pub mod ledger;
#[allow(
    missing_docs,
    clippy::new_without_default,
    reason = "written for tests"
)]
// A link to the support module of the library's tests.
pub mod support;
#[cfg(target_arch = "x86_64")]
pub mod sweep;

use std::future::Future;
use std::process::Command;
use std::sync::Arc;
use std::task::{Context, Poll, Wake, Waker};
use std::thread::Thread;
use std::time::Instant;

use rustix::process::{Signal, set_parent_process_death_signal};

pub use audit::audit;

/// The command that runs this program again, in `role`. The role calls [`end_with_parent`].
pub fn myself(role: &str) -> Command {
    // Unlike the program's path, this survives a rebuild during a long run.
    let mut command = Command::new("/proc/self/exe");
    command.arg(role);
    command
}

/// Has this process killed when the thread that started it ends.
pub fn end_with_parent() {
    set_parent_process_death_signal(Some(Signal::KILL)).unwrap();
}

/// Polls `future` whenever it is woken, and drops it at `deadline`.
pub fn block_on<T>(future: impl Future<Output = T>, deadline: Instant) -> Option<T> {
    struct Unpark(Thread);
    impl Wake for Unpark {
        fn wake(self: Arc<Self>) {
            self.0.unpark();
        }
    }
    let waker = Waker::from(Arc::new(Unpark(std::thread::current())));
    let mut future = std::pin::pin!(future);
    loop {
        if let Poll::Ready(value) = future.as_mut().poll(&mut Context::from_waker(&waker)) {
            return Some(value);
        }
        std::thread::park_timeout(deadline.saturating_duration_since(Instant::now()));
        if Instant::now() >= deadline {
            return None;
        }
    }
}

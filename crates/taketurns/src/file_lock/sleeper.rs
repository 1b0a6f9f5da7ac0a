//! Sleeping in flock(2) on behalf of a wait that may be given up.
//!
//! That call has no timeout and cannot be polled, so it needs a thread of its own: the helper that
//! wakes other tasks cannot make it. Trying at intervals instead would always lose to programs
//! that do sleep in flock(2).
//!
//! The thread sleeps on a description of its own. When it gets the lock it wakes the waiter, who
//! unlocks that description and at once tries its own. So a future that nobody polls never ends up
//! holding the lock. A waiter that gives up first ends the thread's sleep, and waits to see it end.

use std::fs::File;
use std::sync::atomic::Ordering::{Relaxed, SeqCst};
use std::sync::atomic::{AtomicU32, AtomicUsize};
use std::sync::{Arc, Condvar, Mutex, MutexGuard, PoisonError};
use std::task::Waker;
use std::time::Duration;

use crate::engine::Sleep;
use crate::sys;
use crate::sys::file_lock::{self, Family, OwnFile};
use crate::sys::interrupt::{self, Interruptible};
use crate::tuning::{LOCK_KEPT_NS, MOST_LOCK_SLEEPERS};

/// How many [`Sleeper`]s exist. Relaxed: it is only a budget.
static SLEEPERS: AtomicUsize = AtomicUsize::new(0);

/// A thread that sleeps until a file can be locked. Once this is dropped, the thread neither holds
/// the lock nor waits for it.
#[derive(Debug)]
pub(super) struct Sleeper {
    /// A forked child has none of its parent's threads.
    process: u32,
    errand: Arc<Errand>,
}

/// What the waiter and its thread share.
#[derive(Debug)]
struct Errand {
    file: OwnFile,
    sleep: Interruptible,
    stage: Mutex<Stage>,
    /// 1 after [`Stage::Asleep`]. A waiting thread sleeps on this, where a signal can wake it.
    answered: AtomicU32,
    waiter_left: Condvar,
}

#[derive(Debug)]
enum Stage {
    /// With the waker of a task.
    Asleep(Option<Waker>),
    /// The kernel has granted the lock, or failed. The waiter meets a failure again by itself.
    Answered,
    WaiterLeft,
}

impl Errand {
    fn stage(&self) -> MutexGuard<'_, Stage> {
        self.stage.lock().unwrap_or_else(PoisonError::into_inner)
    }

    fn run(&self, shared: bool) {
        let interrupted = || matches!(Family::Flock.lock(&self.file, shared), Ok(false));
        self.sleep.run(interrupted);
        let mut stage = self.stage();
        if let Stage::Asleep(waker) = std::mem::replace(&mut *stage, Stage::Answered) {
            drop(stage);
            self.answered.store(1, SeqCst);
            sys::futex_wake(&self.answered, 1);
            // A waker may run any code.
            let _ = std::panic::catch_unwind(|| waker.map(Waker::wake));
            let is_awaited = |stage: &mut Stage| matches!(stage, Stage::Answered);
            let kept = Duration::from_nanos(LOCK_KEPT_NS);
            drop((self.waiter_left).wait_timeout_while(self.stage(), kept, is_awaited));
        }
        let _ = Family::Flock.unlock(&self.file);
    }
}

impl Sleeper {
    /// Starts a thread that answers when `file` could be locked. `None` if the caller must poll instead.
    ///
    /// A line lets only its front sleep. Without one, the number of threads needs another bound.
    pub(super) fn start(file: &File, shared: bool, in_line: bool) -> Option<Self> {
        if !interrupt::is_possible() || (!in_line && SLEEPERS.load(Relaxed) >= MOST_LOCK_SLEEPERS) {
            return None;
        }
        let errand = Arc::new(Errand {
            file: OwnFile::open(|| file_lock::reopen(file)).ok()?,
            sleep: Interruptible::default(),
            stage: Mutex::new(Stage::Asleep(None)),
            answered: AtomicU32::new(0),
            waiter_left: Condvar::new(),
        });
        let for_thread = Arc::clone(&errand);
        sys::process::spawn_helper("taketurns-flock", move || for_thread.run(shared)).ok()?;
        SLEEPERS.fetch_add(1, Relaxed);
        let process = std::process::id();
        Some(Self { process, errand })
    }

    /// Whether the thread has woken its waiter, or is about to.
    pub(super) fn has_answered(&self) -> bool {
        self.is_inherited() || !matches!(*self.errand.stage(), Stage::Asleep(_))
    }

    /// Blocks until the thread has answered, or has the task of `sleep` woken when it has.
    pub(super) fn sleep(&self, sleep: Sleep) {
        let Some(waker) = sleep.waker else {
            sys::futex_wait(&self.errand.answered, 0, sleep.until);
            return;
        };
        let mut latest = Some(waker.clone());
        if let Stage::Asleep(current) = &mut *self.errand.stage() {
            // The old one is dropped after the mutex is unlocked.
            return std::mem::swap(current, &mut latest);
        }
        waker.wake_by_ref();
    }

    /// Ends the thread's sleep, and frees the lock if it got it.
    pub(super) fn make_way(&self) {
        if !self.is_inherited() {
            let _before = std::mem::replace(&mut *self.errand.stage(), Stage::WaiterLeft);
            self.errand.sleep.cancel();
            let _ = Family::Flock.unlock(&self.errand.file);
        }
    }

    fn is_inherited(&self) -> bool {
        self.process != std::process::id()
    }
}

impl Drop for Sleeper {
    fn drop(&mut self) {
        self.make_way();
        // Not in `make_way`, where waking a thread would delay the waiter's own try.
        self.errand.waiter_left.notify_one();
        SLEEPERS.fetch_sub(1, Relaxed);
    }
}

//! Sleeping and waking. Owns each place's futex word and task number.
//!
//! A waiter arms its word, then checks the gate. A waker changes the gate, then reads the word. So
//! either the waiter sees the change or the waker sees the word armed (I6).
//!
//! | Value | Set by | The waiter |
//! |---|---|---|
//! | `IDLE` | either | is not listening, and will check the gate before it next sleeps |
//! | `NOTIFIED` | either | will check the gate again soon |
//! | `SPINNING` | the waiter | is awake and watching the word |
//! | `PARKED` | the waiter | sleeps on the word, or is about to |
//! | `TASK + n` | the waiter | is a task, woken through the mailbox of user `n` |

use taketurns_core::seam::AtomicU32;
use taketurns_core::seam::Ordering::{Relaxed, SeqCst};

use crate::format::gate::Place;
use crate::format::identity::Identity;
use crate::host::Host;
use crate::sys::{self, Nanos, Woken};

const IDLE: u32 = 0;
const NOTIFIED: u32 = 1;
const SPINNING: u32 = 2;
const PARKED: u32 = 3;
const TASK: u32 = 4;

/// How a waiter wants to hear of the next change.
#[derive(Clone, Copy)]
pub(crate) enum Listener {
    /// No wake-up: its owner polls it.
    Nobody,
    Thread,
    Task {
        mailbox: u32,
    },
}

impl Listener {
    fn word(self) -> u32 {
        match self {
            Self::Nobody => IDLE,
            Self::Thread => SPINNING,
            Self::Task { mailbox } => TASK + mailbox,
        }
    }
}

/// Puts one place's waiter to sleep, and wakes it. It may be used only while the host is held (I9).
#[derive(Clone, Copy)]
pub(crate) struct Parker(&'static Place);

/// Methods that any process may call.
impl Parker {
    pub(super) fn new(place: &'static Place) -> Self {
        Self(place)
    }

    /// Tells the waiter to check the gate. False hints that it is dead, stopped or not polled.
    pub(crate) fn wake(self, host: &Host) -> bool {
        self.notify(host).unwrap_or(true)
    }

    /// Wakes the waiter even if an earlier waker died between its write and its system call.
    #[cold]
    pub(super) fn force_wake(self, host: &Host) {
        if self.notify(host).is_none() {
            sys::futex_wake(&self.0.futex, 1);
            if self.0.task.load(SeqCst) != 0 {
                host.force_wake_tasks(Identity::of(self.0.waiter.load(SeqCst)));
            }
        }
    }

    /// As [`Self::wake`], but `None` if the waiter had been notified already.
    fn notify(self, host: &Host) -> Option<bool> {
        let Place { futex, task, .. } = self.0;
        let armed = |word| (word >= SPINNING).then_some(NOTIFIED);
        // Killed after this line: the waiter sleeps on, until its timer (I7).
        let heard = match futex.fetch_update(SeqCst, SeqCst, armed) {
            Err(word) => return (word != NOTIFIED).then_some(false),
            Ok(SPINNING) => true,
            Ok(PARKED) => sys::futex_wake(futex, 1) > 0,
            Ok(word) => host.wake_task(word - TASK, task.load(SeqCst)),
        };
        if !heard {
            // Resets the word, so that the next waker also learns that nobody is listening. The
            // waiter treats both values alike.
            let _ = futex.compare_exchange(NOTIFIED, IDLE, SeqCst, SeqCst);
        }
        Some(heard)
    }

    /// Wakes a thread that is parked, and runs `first` between the write and the system call. So
    /// whoever else would wake it meanwhile finds it notified, and makes no system call.
    pub(crate) fn wake_after(self, first: impl FnOnce()) {
        let futex = &self.0.futex;
        // Killed after this line: the waiter sleeps on, until its timer (I7).
        let parked = futex.compare_exchange(PARKED, NOTIFIED, SeqCst, SeqCst);
        first();
        if parked.is_ok() && sys::futex_wake(futex, 1) == 0 {
            // As in `notify`.
            let _ = futex.compare_exchange(NOTIFIED, IDLE, SeqCst, SeqCst);
        }
    }

    pub(crate) fn is_notified(self) -> bool {
        self.0.futex.load(SeqCst) == NOTIFIED
    }

    pub(crate) fn is_parked(self) -> bool {
        // Relaxed: only decides whether to wake it early.
        self.0.futex.load(Relaxed) == PARKED
    }
}

/// Methods that only the place's owner may call.
impl Parker {
    /// Call before each check of the gate. Says whether the waiter was notified since the last.
    pub(crate) fn arm(self, listener: Listener) -> bool {
        self.0.futex.swap(listener.word(), SeqCst) == NOTIFIED
    }

    /// Whether nobody has woken the waiter since [`Self::arm`].
    pub(crate) fn is_armed(self, listener: Listener) -> bool {
        self.0.futex.load(SeqCst) == listener.word()
    }

    /// Stops listening. This may overwrite a notification, which is safe because the waiter checks
    /// the gate before it next sleeps.
    pub(crate) fn disarm(self) {
        self.0.futex.store(IDLE, SeqCst);
    }

    /// Sleeps until a wake-up or `deadline`, unless one has come since [`Self::arm`].
    pub(crate) fn park(self, deadline: Nanos) -> Woken {
        let futex = &self.0.futex;
        match futex.compare_exchange(SPINNING, PARKED, SeqCst, SeqCst) {
            Ok(_) => sys::futex_wait(futex, PARKED, deadline),
            Err(_) => Woken::Wake,
        }
    }

    /// Call after a [`Self::park`] that timed out, to watch the word again. False if it was woken.
    pub(crate) fn resume_spinning(self) -> bool {
        let resumed = self
            .0
            .futex
            .compare_exchange(PARKED, SPINNING, SeqCst, SeqCst);
        resumed.is_ok()
    }

    /// Sleeps until `deadline` with the word set to `NOTIFIED`, so that releases make no system
    /// call for it.
    pub(crate) fn sleep_through_releases(self, deadline: Nanos) -> Woken {
        let futex = &self.0.futex;
        futex.store(NOTIFIED, SeqCst);
        let woken = sys::futex_wait(futex, NOTIFIED, deadline);
        futex.store(SPINNING, SeqCst);
        woken
    }

    /// Says which of its process's tasks waits here.
    pub(crate) fn set_task(self, task: u32) {
        // Relaxed: the write in `arm` publishes it.
        self.0.task.store(task, Relaxed);
    }

    /// The futex word and its armed value. The thread that wakes tasks compares them.
    pub(crate) fn armed_word(self, listener: Listener) -> (&'static AtomicU32, u32) {
        (&self.0.futex, listener.word())
    }
}

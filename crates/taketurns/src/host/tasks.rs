//! Waking async tasks: one helper thread sleeps on this user's mailbox on behalf of them all.
//!
//! A task that waits leaves its mailbox's index in its place's futex word. Whoever wakes that place
//! posts the task's number to the mailbox. The mailbox holds one number; when a second arrives it
//! says `MANY`, and the thread reads every task's word. All accesses are sequentially consistent.
//!
//! The thread also keeps the tasks' timers. Thousands of tasks checking for the dead would crowd out
//! the front in their executor, so while one of them checks a gate the timers of the rest are put off.

use std::collections::{BTreeSet, HashMap};
use std::io;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::atomic::AtomicU32;
use std::sync::atomic::Ordering::SeqCst;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::task::Waker;

use super::memory::Memory;
use crate::format::layout::User;
use crate::sys::{self, Nanos, Woken};
use crate::tuning::{HELPER_IDLE_NS, SHARED_CHECK_WAIT_NS, TIMER_POSTPONEMENTS};

const EMPTY: u32 = 0;
const ASLEEP: u32 = 1;
/// No task was woken, but the thread should plan its sleep anew.
const REPLAN: u32 = 2;
const MANY: u32 = 3;
const FIRST_TASK: u32 = 4;

/// Puts `mail` in the user's mailbox. False if its thread should have woken and did not.
pub(super) fn post(user: &User, mail: u32) -> bool {
    // Killed after this line: the thread sleeps on, until the next task's timer.
    let before = user
        .mailbox
        .fetch_update(SeqCst, SeqCst, |held| match held {
            EMPTY | ASLEEP | REPLAN => Some(mail.max(REPLAN)),
            _ if held == mail || mail == REPLAN => None,
            _ => Some(MANY),
        });
    // All, because the thread of the entry's last user may not have left yet.
    before != Ok(ASLEEP) || sys::futex_wake(&user.mailbox, u32::MAX) > 0
}

/// As [`post`] for every task at once, even if an earlier poster died before its wake.
pub(super) fn force_wake(user: &User) {
    user.mailbox.store(MANY, SeqCst);
    sys::futex_wake(&user.mailbox, u32::MAX);
}

/// One waker's panic must not keep the others asleep, end the helper thread, or unwind through a
/// release. The panic hook has reported it.
fn wake_all(wakers: impl IntoIterator<Item = Waker>) {
    for waker in wakers {
        // The payload is leaked, since dropping it could panic too.
        let _ = catch_unwind(AssertUnwindSafe(|| waker.wake())).map_err(std::mem::forget);
    }
}

/// The tasks of one process that wait at the gates of one file.
#[derive(Debug)]
pub(crate) struct Tasks(Arc<Shared>);

#[derive(Debug)]
struct Shared {
    memory: Arc<Memory>,
    mailbox: u32,
    state: Mutex<State>,
}

#[derive(Debug, Default)]
struct State {
    parked: HashMap<u32, Parked>,
    timers: BTreeSet<(Nanos, u32)>,
    /// For each gate, when the task that checked it last is due to again.
    next_checks: HashMap<usize, Nanos>,
    last_task: u32,
    /// When the thread will next wake by itself; unset if there is no thread.
    wakes_at: Option<Nanos>,
    /// The handle is gone, and with it the right to the mailbox and the tasks' words.
    closed: bool,
}

#[derive(Debug)]
struct Parked {
    waker: Waker,
    due: Nanos,
    /// Valid until `closed`.
    word: &'static AtomicU32,
    /// What `word` holds until the task is woken.
    armed: u32,
    /// The gate whose check it may leave to another task, and how many more times.
    gate: usize,
    postponements: u32,
}

impl Parked {
    fn is_notified(&self) -> bool {
        self.word.load(SeqCst) != self.armed
    }
}

impl State {
    /// The caller wakes or drops the waker after unlocking, since either may run any code.
    fn unpark(&mut self, task: u32) -> Option<Waker> {
        let parked = self.parked.remove(&task)?;
        self.timers.remove(&(parked.due, task));
        Some(parked.waker)
    }

    /// Puts the task's timer off until just after another task's check, if one is coming.
    fn postpone(&mut self, task: u32) -> Option<()> {
        let parked = self.parked.get_mut(&task).filter(|it| !it.is_notified())?;
        let check = self.next_checks.get(&parked.gate)?;
        parked.postponements = parked.postponements.checked_sub(1)?;
        self.timers.remove(&(parked.due, task));
        parked.due = check + SHARED_CHECK_WAIT_NS;
        self.timers.insert((parked.due, task));
        Some(())
    }

    fn unpark_ready(&mut self, mail: u32, now: Nanos) -> Vec<Waker> {
        let mut ready = vec![mail];
        if mail == MANY {
            let notified = self.parked.iter().filter(|(_, it)| it.is_notified());
            ready.extend(notified.map(|(&task, _)| task));
            ready.sort_unstable();
        }
        let due = Vec::from_iter(self.timers.range(..=(now, u32::MAX)).map(|&(_, task)| task));
        self.next_checks.retain(|_, next| *next > now);
        ready.extend(
            due.into_iter()
                .filter(|&task| self.postpone(task).is_none()),
        );
        ready
            .into_iter()
            .filter_map(|task| self.unpark(task))
            .collect()
    }
}

impl Tasks {
    pub(super) fn new(memory: Arc<Memory>, mailbox: u32) -> Self {
        Self(Arc::new(Shared {
            memory,
            mailbox,
            state: Mutex::default(),
        }))
    }

    pub(crate) fn mailbox(&self) -> u32 {
        self.0.mailbox
    }

    /// A number for a task that is about to wait.
    pub(crate) fn number(&self) -> u32 {
        let mut state = self.0.lock();
        loop {
            state.last_task = state.last_task.wrapping_add(1).max(FIRST_TASK);
            if !state.parked.contains_key(&state.last_task) {
                return state.last_task;
            }
        }
    }

    /// Has `waker` woken when `task` is posted, or at `due`. A wake-up from before this call is
    /// lost, so the caller checks afterwards that `word` still holds `armed`.
    pub(crate) fn park(
        &self,
        task: u32,
        waker: &Waker,
        due: Nanos,
        (word, armed): (&'static AtomicU32, u32),
    ) -> io::Result<()> {
        let waker = waker.clone();
        let _earlier;
        let mut state = self.0.lock();
        _earlier = state.unpark(task);
        match state.wakes_at {
            Some(next) if next <= due => {}
            Some(_) => {
                state.wakes_at = Some(due);
                post(self.0.user(), REPLAN);
            }
            None => {
                let shared = Arc::clone(&self.0);
                sys::process::spawn_helper("taketurns-async", move || shared.run())?;
                state.wakes_at = Some(due);
            }
        }
        state.timers.insert((due, task));
        let parked = Parked {
            waker,
            due,
            word,
            armed,
            gate: 0,
            postponements: 0,
        };
        state.parked.insert(task, parked);
        Ok(())
    }

    /// Lets a task that has just parked leave the check of `gate` to others. If it has just
    /// `checked` itself, the others may leave it to this one.
    pub(crate) fn share_check(&self, task: u32, gate: usize, checked: bool) {
        let state = &mut *self.0.lock();
        let Some(parked) = state.parked.get_mut(&task) else {
            return;
        };
        if checked && !state.next_checks.contains_key(&gate) {
            state.next_checks.insert(gate, parked.due);
        } else {
            (parked.gate, parked.postponements) =
                (gate, TIMER_POSTPONEMENTS + task % TIMER_POSTPONEMENTS);
        }
    }

    pub(crate) fn forget(&self, task: u32) {
        let _waker = self.0.lock().unpark(task);
    }

    pub(super) fn wake(&self, task: u32) {
        let waker = self.0.lock().unpark(task);
        wake_all(waker);
    }

    /// Ends the thread. Must precede the release of the roster entry and of the memory of any task's word.
    pub(super) fn close(&self) {
        let mut state = self.0.lock();
        state.closed = true;
        if state.wakes_at.is_some() {
            post(self.0.user(), REPLAN);
        }
    }
}

impl Shared {
    fn lock(&self) -> MutexGuard<'_, State> {
        self.state.lock().unwrap_or_else(PoisonError::into_inner)
    }

    fn user(&self) -> &User {
        &self.memory.layout().roster[self.mailbox as usize]
    }

    fn run(&self) {
        let mailbox = &self.user().mailbox;
        // As after a timer, since the file may have been emptied while the thread was starting.
        let (mut last_busy, mut woken) = (sys::now(), Woken::Timeout);
        loop {
            let mut state = self.lock();
            if std::mem::replace(&mut woken, Woken::Wake) != Woken::Wake
                && !state.closed
                && self.memory.is_lost()
            {
                // Each task finds out for itself, and the next to park starts another thread.
                let parked = std::mem::take(&mut *state).parked;
                drop(state);
                return wake_all(parked.into_values().map(|it| it.waker));
            }
            let now = sys::now();
            if !state.parked.is_empty() {
                last_busy = now;
            }
            if state.closed || now >= last_busy + HELPER_IDLE_NS {
                state.wakes_at = None;
                return;
            }
            // Mail that arrives from here on replaces `ASLEEP`, so the wait below returns at once.
            let ready = state.unpark_ready(mailbox.swap(ASLEEP, SeqCst), now);
            let next = state
                .timers
                .first()
                .map_or(last_busy + HELPER_IDLE_NS, |&(due, _)| due);
            state.wakes_at = Some(next);
            if ready.is_empty() {
                drop(state);
                woken = sys::futex_wait(mailbox, ASLEEP, next);
            } else {
                // Not asleep after all: spare the posters their system call.
                let _ = mailbox.compare_exchange(ASLEEP, EMPTY, SeqCst, SeqCst);
                drop(state);
                wake_all(ready);
            }
        }
    }
}

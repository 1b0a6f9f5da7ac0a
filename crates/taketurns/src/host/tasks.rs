//! Waking async tasks: one helper thread sleeps on this user's mailbox on behalf of them all.
//!
//! A task that waits leaves its mailbox's index in its bell. Whoever rings that bell posts the
//! task's number to the mailbox. The mailbox holds one number; when a second arrives it says
//! `MANY`, and the thread looks at every bell. All accesses are sequentially consistent.
//!
//! The thread also keeps the tasks' timers. Thousands of tasks patrolling would crowd out the front
//! in their executor, so while one of them patrols a gate the timers of the rest are put off.

use std::collections::{BTreeSet, HashMap};
use std::io;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::atomic::AtomicU32;
use std::sync::atomic::Ordering::SeqCst;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::task::Waker;

use super::memory::Memory;
use crate::format::layout::User;
use crate::sys::{self, MILLISECOND, Nanos, Woken};

const EMPTY: u32 = 0;
const ASLEEP: u32 = 1;
/// No task was rung, but the thread should plan its sleep anew.
const NUDGED: u32 = 2;
const MANY: u32 = 3;
const FIRST_TASK: u32 = 4;

/// The thread ends after this long with no task.
const IDLE: Nanos = 5_000 * MILLISECOND;

/// How long a task that was woken to patrol has to do so, before all the others are woken.
const RELIEF: Nanos = 20 * MILLISECOND;
/// A timer is put off at least this often, and at most twice as often. In the end each task looks
/// for itself, in case whoever passed it died before ringing.
const SNOOZES: u32 = 32;

/// Puts `mail` in the user's mailbox. False if its thread should have woken and did not.
pub(super) fn post(user: &User, mail: u32) -> bool {
    // Killed after this line: the thread sleeps on, until the next task's timer.
    let before = user
        .mailbox
        .fetch_update(SeqCst, SeqCst, |held| match held {
            EMPTY | ASLEEP | NUDGED => Some(mail.max(NUDGED)),
            _ if held == mail || mail == NUDGED => None,
            _ => Some(MANY),
        });
    // All, because the thread of the entry's last user may not have left yet.
    before != Ok(ASLEEP) || sys::futex_wake(&user.mailbox, u32::MAX) > 0
}

/// As [`post`] for every task at once, even if an earlier poster died before its wake.
pub(super) fn rouse(user: &User) {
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
    /// For each gate, when the task that patrolled it last is due to again.
    patrols: HashMap<usize, Nanos>,
    last_task: u32,
    /// When the thread will next look by itself; unset if there is no thread.
    next_look: Option<Nanos>,
    /// The handle is gone, and with it the right to the mailbox and the bells.
    closed: bool,
}

#[derive(Debug)]
struct Parked {
    waker: Waker,
    due: Nanos,
    /// Valid until `closed`.
    bell: &'static AtomicU32,
    /// What the bell holds until it is rung.
    armed: u32,
    /// The gate whose patrol it may leave to another task, and how many more times.
    gate: usize,
    snoozes: u32,
}

impl Parked {
    fn is_rung(&self) -> bool {
        self.bell.load(SeqCst) != self.armed
    }
}

impl State {
    /// The caller wakes or drops the waker after unlocking, since either may run any code.
    fn unpark(&mut self, task: u32) -> Option<Waker> {
        let parked = self.parked.remove(&task)?;
        self.timers.remove(&(parked.due, task));
        Some(parked.waker)
    }

    /// Puts the task's timer off until just after another task's patrol, if one is coming.
    fn snooze(&mut self, task: u32) -> Option<()> {
        let parked = self.parked.get_mut(&task).filter(|it| !it.is_rung())?;
        let patrol = self.patrols.get(&parked.gate)?;
        parked.snoozes = parked.snoozes.checked_sub(1)?;
        self.timers.remove(&(parked.due, task));
        parked.due = patrol + RELIEF;
        self.timers.insert((parked.due, task));
        Some(())
    }

    fn unpark_ready(&mut self, mail: u32, now: Nanos) -> Vec<Waker> {
        let mut ready = vec![mail];
        if mail == MANY {
            let rung = self.parked.iter().filter(|(_, it)| it.is_rung());
            ready.extend(rung.map(|(&task, _)| task));
            ready.sort_unstable();
        }
        let due = Vec::from_iter(self.timers.range(..=(now, u32::MAX)).map(|&(_, task)| task));
        self.patrols.retain(|_, next| *next > now);
        ready.extend(due.into_iter().filter(|&task| self.snooze(task).is_none()));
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

    /// Has `waker` woken when `task` is posted, or at `due`. A ring from before this call is
    /// lost, so the caller checks afterwards that `bell` still holds `armed`.
    pub(crate) fn park(
        &self,
        task: u32,
        waker: &Waker,
        due: Nanos,
        (bell, armed): (&'static AtomicU32, u32),
    ) -> io::Result<()> {
        let waker = waker.clone();
        let _earlier;
        let mut state = self.0.lock();
        _earlier = state.unpark(task);
        match state.next_look {
            Some(next) if next <= due => {}
            Some(_) => {
                state.next_look = Some(due);
                post(self.0.user(), NUDGED);
            }
            None => {
                let shared = Arc::clone(&self.0);
                sys::process::spawn_helper("taketurns-async", move || shared.run())?;
                state.next_look = Some(due);
            }
        }
        state.timers.insert((due, task));
        let parked = Parked {
            waker,
            due,
            bell,
            armed,
            gate: 0,
            snoozes: 0,
        };
        state.parked.insert(task, parked);
        Ok(())
    }

    /// Lets a task that has just parked leave the patrol of `gate` to others. If it has just
    /// `patrolled` itself, the others may leave it to this one.
    pub(crate) fn share_check(&self, task: u32, gate: usize, patrolled: bool) {
        let state = &mut *self.0.lock();
        let Some(parked) = state.parked.get_mut(&task) else {
            return;
        };
        if patrolled && !state.patrols.contains_key(&gate) {
            state.patrols.insert(gate, parked.due);
        } else {
            (parked.gate, parked.snoozes) = (gate, SNOOZES + task % SNOOZES);
        }
    }

    pub(crate) fn forget(&self, task: u32) {
        let _waker = self.0.lock().unpark(task);
    }

    pub(super) fn wake(&self, task: u32) {
        let waker = self.0.lock().unpark(task);
        wake_all(waker);
    }

    /// Ends the thread. Must precede the release of the roster entry and of any bell's memory.
    pub(super) fn close(&self) {
        let mut state = self.0.lock();
        state.closed = true;
        if state.next_look.is_some() {
            post(self.0.user(), NUDGED);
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
        let (mut last_busy, mut woken) = (sys::now(), Woken::Wake);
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
            if state.closed || now >= last_busy + IDLE {
                state.next_look = None;
                return;
            }
            // Mail that arrives from here on replaces `ASLEEP`, so the wait below returns at once.
            let ready = state.unpark_ready(mailbox.swap(ASLEEP, SeqCst), now);
            let next = state
                .timers
                .first()
                .map_or(last_busy + IDLE, |&(due, _)| due);
            state.next_look = Some(next);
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

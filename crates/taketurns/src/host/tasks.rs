//! Waking async tasks. A helper thread sleeps on one futex word for any number of them, and keeps
//! their timers. A thread can sleep on only one word, so each word in use has a helper:
//!
//! | Word | Its tasks |
//! |---|---|
//! | the mailbox of this user of a file | wait in any line of that file |
//! | the word of a condition variable or a cell | wait for that word to change |
//! | a private mailbox, one for each process | wait only for a time |
//!
//! A task in a line leaves its mailbox's index in its place's futex word. Whoever wakes that place
//! posts the task's number to the mailbox. The mailbox holds one number; when a second arrives it
//! says `MANY`, and the thread reads every task's word. At a condition variable the thread is one
//! more sleeper, so notifiers need not know of tasks. All accesses are sequentially consistent.
//!
//! Thousands of tasks checking for the dead would crowd out the front in their executor, so while
//! one of them checks a gate the timers of the rest are put off.

use std::collections::{BTreeSet, HashMap};
use std::io;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::atomic::AtomicU32;
use std::sync::atomic::Ordering::{Relaxed, SeqCst};
use std::sync::{Arc, Mutex, MutexGuard, OnceLock, PoisonError};
use std::task::Waker;

use super::memory::Memory;
use crate::sys::{self, Nanos, PerProcess, ProcessWord, Woken};
use crate::tuning::{HELPER_IDLE_NS, SHARED_CHECK_WAIT_NS, TIMER_POSTPONEMENTS};

const EMPTY: u32 = 0;
const ASLEEP: u32 = 1;
/// No task was woken, but the thread should plan its sleep anew.
const REPLAN: u32 = 2;
const MANY: u32 = 3;
const FIRST_TASK: u32 = 4;

/// Puts `mail` in `mailbox`. False if its thread should have woken and did not.
pub(super) fn post(mailbox: &AtomicU32, mail: u32) -> bool {
    // Killed after this line: the thread sleeps on, until the next task's timer.
    let before = mailbox.fetch_update(SeqCst, SeqCst, |held| match held {
        EMPTY | ASLEEP | REPLAN => Some(mail.max(REPLAN)),
        _ if held == mail || mail == REPLAN => None,
        _ => Some(MANY),
    });
    // All, because the thread of the mailbox's last user may not have left yet.
    before != Ok(ASLEEP) || sys::futex_wake(mailbox, u32::MAX) > 0
}

/// As [`post`] for every task at once, even if an earlier poster died before its wake.
pub(super) fn force_wake(mailbox: &AtomicU32) {
    mailbox.store(MANY, SeqCst);
    sys::futex_wake(mailbox, u32::MAX);
}

/// One waker's panic must not keep the others asleep, end the helper thread, or unwind through a
/// release. The panic hook has reported it.
fn wake_all(wakers: impl IntoIterator<Item = Waker>) {
    for waker in wakers {
        // The payload is leaked, since dropping it could panic too.
        let _ = catch_unwind(AssertUnwindSafe(|| waker.wake())).map_err(std::mem::forget);
    }
}

/// The tasks that wait through one word. It has a thread only while it is needed.
#[derive(Debug)]
pub(super) struct Helper {
    pub(super) word: &'static AtomicU32,
    /// The index of `word` if it is a mailbox. Any other word is not the helper's to write.
    mailbox: Option<u32>,
    /// Keeps `word` mapped, if it lies in a file.
    memory: Option<Arc<Memory>>,
    /// 0 in a forked child, which has no such thread and may find `state` locked for good.
    is_own: ProcessWord,
    state: Mutex<ParkedTasks>,
}

#[derive(Debug, Default)]
struct ParkedTasks {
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
    /// A word that is valid until `closed`, and what it holds until the task is to be woken.
    armed: Option<(&'static AtomicU32, u32)>,
    /// The gate whose check it may leave to another task, how many more times, and until when.
    gate: usize,
    postponements: u32,
    deadline: Nanos,
}

impl Parked {
    fn is_notified(&self) -> bool {
        (self.armed).is_some_and(|(word, armed)| word.load(SeqCst) != armed)
    }
}

impl ParkedTasks {
    /// The caller wakes or drops the waker after unlocking, since either may run any code.
    fn unpark(&mut self, task: u32) -> Option<Waker> {
        let parked = self.parked.remove(&task)?;
        self.timers.remove(&(parked.due, task));
        Some(parked.waker)
    }

    /// Puts the task's timer off until just after another task's check, if one is coming.
    fn postpone(&mut self, task: u32) -> Option<()> {
        let parked = self.parked.get_mut(&task)?;
        let check = self.next_checks.get(&parked.gate)?;
        if parked.is_notified() || parked.due >= parked.deadline {
            return None;
        }
        parked.postponements = parked.postponements.checked_sub(1)?;
        self.timers.remove(&(parked.due, task));
        parked.due = parked.deadline.min(check + SHARED_CHECK_WAIT_NS);
        self.timers.insert((parked.due, task));
        Some(())
    }

    fn unpark_ready(&mut self, mail: u32, now: Nanos) -> Vec<Waker> {
        let mut ready = vec![mail];
        if mail == MANY {
            let notified = self.parked.iter().filter(|(_, task)| task.is_notified());
            ready.extend(notified.map(|(&number, _)| number));
            // The longest waiting first.
            ready.sort_unstable();
        }
        let mut due = Vec::from_iter(self.timers.range(..=(now, u32::MAX)).map(|timer| timer.1));
        self.next_checks.retain(|_, next| *next > now);
        due.retain(|&task| self.postpone(task).is_none());
        let tasks = ready.into_iter().chain(due);
        tasks.filter_map(|task| self.unpark(task)).collect()
    }
}

impl Helper {
    /// For `word`, which must be static or lie in `memory`. Its owner must call [`Self::close`].
    pub(super) fn new(
        word: &AtomicU32,
        mailbox: Option<u32>,
        memory: Option<&Arc<Memory>>,
    ) -> io::Result<Arc<Self>> {
        assert!(memory.is_none_or(|memory| memory.holds(word)));
        let is_own = ProcessWord::new()?;
        is_own.store(1, Relaxed);
        Ok(Arc::new(Self {
            // SAFETY: it is static, or `memory` keeps it mapped for as long as this helper lives.
            word: unsafe { &*std::ptr::from_ref(word) },
            mailbox,
            memory: memory.cloned(),
            is_own,
            state: Mutex::default(),
        }))
    }

    /// A number for a task that is about to wait.
    pub(super) fn task(self: &Arc<Self>) -> Task {
        let mut state = self.lock();
        loop {
            state.last_task = state.last_task.wrapping_add(1).max(FIRST_TASK);
            if !state.parked.contains_key(&state.last_task) {
                let (helper, number) = (Arc::clone(self), state.last_task);
                return Task { helper, number };
            }
        }
    }

    pub(super) fn wake(&self, task: u32) {
        let waker = self.lock().unpark(task);
        wake_all(waker);
    }

    /// Ends the thread. Must precede the release of the mailbox and of the memory of any task's word.
    pub(super) fn close(&self) {
        let mut state = self.lock();
        state.closed = true;
        if state.wakes_at.is_some() && self.mailbox.is_some() {
            post(self.word, REPLAN);
        }
    }

    fn lock(&self) -> MutexGuard<'_, ParkedTasks> {
        self.state.lock().unwrap_or_else(PoisonError::into_inner)
    }

    fn run(&self) {
        // At a condition variable an idle thread would take wake-ups that are meant for others.
        let idle = self.mailbox.map_or(0, |_| HELPER_IDLE_NS);
        // As after a timer, since the file may have been emptied while the thread was starting.
        let (mut last_busy, mut woken) = (sys::now(), Some((Woken::Timeout, 0)));
        loop {
            let mut state = self.lock();
            let is_lost = || self.memory.as_ref().is_some_and(|memory| memory.is_lost());
            let woken_from = match woken.take() {
                Some((Woken::Wake, value)) => self.mailbox.is_none().then_some(value),
                Some(_) if !state.closed && is_lost() => {
                    // Each task finds out for itself, and the next to park starts another thread.
                    let parked = std::mem::take(&mut state.parked);
                    (state.timers, state.wakes_at) = Default::default();
                    drop(state);
                    return wake_all(parked.into_values().map(|task| task.waker));
                }
                _ => None,
            };
            let now = sys::now();
            if !state.parked.is_empty() {
                last_busy = now;
            }
            if state.closed || (state.parked.is_empty() && now >= last_busy + idle) {
                state.wakes_at = None;
                // A wake for one sleeper may have come here, and no task is left to act on it.
                woken_from.inspect(|_| _ = sys::futex_wake(self.word, 1));
                return;
            }
            let (mail, value) = match self.mailbox {
                // Mail that arrives from here on replaces `ASLEEP`, so the wait returns at once.
                Some(_) => (self.word.swap(ASLEEP, SeqCst), ASLEEP),
                None => (MANY, self.word.load(SeqCst)),
            };
            let ready = state.unpark_ready(mail, now);
            let next = (state.timers.first()).map_or(last_busy + idle, |&(due, _)| due);
            // A task with a distant deadline may be dropped, and the thread should then end.
            let next = next.min(now + HELPER_IDLE_NS);
            state.wakes_at = Some(next);
            if ready.is_empty() {
                drop(state);
                if woken_from.is_some_and(|before| before != value) {
                    // As above: the tasks that are left came after that wake.
                    sys::futex_wake(self.word, 1);
                }
                woken = Some((sys::futex_wait(self.word, value, next), value));
            } else {
                if self.mailbox.is_some() {
                    // Not asleep after all: spare the posters their system call.
                    let _ = self.word.compare_exchange(ASLEEP, EMPTY, SeqCst, SeqCst);
                }
                drop(state);
                wake_all(ready);
            }
        }
    }
}

/// One wait's use of a helper. Dropping it takes the waker back.
#[derive(Debug)]
pub(crate) struct Task {
    helper: Arc<Helper>,
    number: u32,
}

impl Task {
    /// A task that only its timer wakes.
    pub(crate) fn on_clock() -> io::Result<Self> {
        static MAILBOX: AtomicU32 = AtomicU32::new(EMPTY);
        static CLOCK: OnceLock<PerProcess<OnceLock<Arc<Helper>>>> = OnceLock::new();
        /// The value is made first, so that a `fork` cannot find the cell's initialiser halfway
        /// through system calls.
        fn once<T>(cell: &OnceLock<T>, make: impl FnOnce() -> io::Result<T>) -> io::Result<&T> {
            let made = cell.get().is_none().then(make).transpose()?;
            Ok(cell.get_or_init(|| made.expect("the cell was empty")))
        }
        let clock = once(&CLOCK, PerProcess::new)?.get();
        Ok(once(clock, || Helper::new(&MAILBOX, Some(0), None))?.task())
    }

    /// False in a forked child, which may only drop it.
    pub(crate) fn is_own(&self) -> bool {
        self.helper.is_own.load(Relaxed) != 0
    }

    pub(crate) fn number(&self) -> u32 {
        self.number
    }

    pub(crate) fn mailbox(&self) -> u32 {
        self.helper.mailbox.unwrap_or_default()
    }

    /// The word that its helper sleeps on, valid while this task lives.
    pub(crate) fn word(&self) -> &'static AtomicU32 {
        self.helper.word
    }

    /// Has `waker` woken when the task is posted or its `armed` word changes, or at `due`. A wake-up
    /// from before this call is lost, so the caller checks that word afterwards.
    ///
    /// False if the thread may sleep past `due`. Only at a mailbox can it be told of a new timer.
    pub(crate) fn park(
        &self,
        waker: &Waker,
        due: Nanos,
        armed: Option<(&'static AtomicU32, u32)>,
    ) -> io::Result<bool> {
        let (helper, waker) = (&self.helper, waker.clone());
        let _earlier;
        let mut state = helper.lock();
        _earlier = state.unpark(self.number);
        match state.wakes_at {
            Some(next) if next <= due || helper.mailbox.is_none() => {}
            Some(_) => {
                state.wakes_at = Some(due);
                post(helper.word, REPLAN);
            }
            None => {
                let helper = Arc::clone(helper);
                sys::process::spawn_helper("taketurns-async", move || helper.run())?;
                state.wakes_at = Some(due);
            }
        }
        state.timers.insert((due, self.number));
        let parked = Parked {
            waker,
            due,
            armed,
            gate: 0,
            postponements: 0,
            deadline: due,
        };
        state.parked.insert(self.number, parked);
        Ok(state.wakes_at <= Some(due))
    }

    /// Lets a task that has just parked leave the check of `gate` to others, until `deadline` at
    /// the latest. If it has just `checked` itself, the others may leave it to this one.
    pub(crate) fn share_check(&self, gate: usize, checked: bool, deadline: Nanos) {
        let state = &mut *self.helper.lock();
        let Some(parked) = state.parked.get_mut(&self.number) else {
            return;
        };
        if checked && !state.next_checks.contains_key(&gate) {
            state.next_checks.insert(gate, parked.due);
        } else {
            (parked.gate, parked.deadline) = (gate, deadline);
            parked.postponements = TIMER_POSTPONEMENTS + self.number % TIMER_POSTPONEMENTS;
        }
    }
}

impl Drop for Task {
    fn drop(&mut self) {
        if self.is_own() {
            let _waker = self.helper.lock().unpark(self.number);
        }
    }
}

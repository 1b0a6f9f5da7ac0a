//! What a request's thread and its ticket or turn tell each other.

use std::sync::{Condvar, Mutex, MutexGuard, PoisonError};
use std::task::Waker;
use std::time::Duration;

use taketurns::Error;

use crate::store::{Caller, Grant, Interrupter};
use crate::sys::{self, Time};

#[derive(Default)]
pub(crate) struct State {
    // Written by the thread.
    /// It is in the line, and has found that it must wait.
    pub is_waiting: bool,
    /// Why the store cannot be reached, while it cannot.
    pub outage: Option<String>,
    /// Until the ticket takes it.
    pub grant: Option<Grant>,
    /// The turn is lost from this time on. It never moves once it has passed.
    pub good_until: Time,
    pub error: Option<Error>,
    /// It has left the gate, or the thread has given up on telling the store.
    pub finished: bool,
    interrupter: Option<Interrupter>,

    // Written by the caller.
    /// The ticket or the turn has been dropped.
    pub ending: bool,
    /// Some thread has begun to end the turn.
    pub released: bool,
    /// The work was left unfinished.
    pub abandoned: bool,
    /// Tasks to wake at the next change.
    pub wakers: Vec<Waker>,
}

impl State {
    pub fn is_lost(&self) -> bool {
        sys::now() >= self.good_until
    }

    pub fn wake_at_change(&mut self, waker: &Waker) {
        if !self.wakers.iter().any(|known| known.will_wake(waker)) {
            self.wakers.push(waker.clone());
        }
    }
}

pub(crate) struct Link {
    state: Mutex<State>,
    changed: Condvar,
    pid: u32,
}

impl Link {
    pub fn new() -> Self {
        Self {
            state: Mutex::default(),
            changed: Condvar::new(),
            pid: std::process::id(),
        }
    }

    /// A forked child has no thread for the request, and must not lock the state.
    pub fn is_inherited(&self) -> bool {
        self.pid != std::process::id()
    }

    pub fn lock(&self) -> MutexGuard<'_, State> {
        self.state.lock().unwrap_or_else(PoisonError::into_inner)
    }

    /// Changes the state, and tells whoever waits for it.
    pub fn update<T>(&self, change: impl FnOnce(&mut State) -> T) -> T {
        let mut state = self.lock();
        let value = change(&mut state);
        let wakers = std::mem::take(&mut state.wakers);
        drop(state);
        self.changed.notify_all();
        wakers.into_iter().for_each(Waker::wake);
        value
    }

    /// Sleeps until `is_ready` or `deadline`.
    pub fn wait(&self, deadline: Time, is_ready: impl Fn(&State) -> bool) -> MutexGuard<'_, State> {
        let waited =
            (self.changed)
                .wait_timeout_while(self.lock(), sys::until(deadline), |state| !is_ready(state));
        waited.unwrap_or_else(PoisonError::into_inner).0
    }

    /// Records that the store no longer has the turn.
    pub fn lose(&self) {
        self.update(|state| (state.good_until, state.outage) = (Time::ZERO, None));
    }

    /// Has the thread leave the line or release the turn.
    pub fn end(&self, abandoned: bool) {
        self.update(|state| {
            state.ending = true;
            state.abandoned = abandoned;
            state.interrupter.iter().for_each(|interrupt| interrupt());
        });
    }
}

impl Caller for Link {
    fn will_block(&self, interrupter: Interrupter) -> bool {
        self.update(|state| {
            (state.is_waiting, state.outage) = (true, None);
            state.interrupter = Some(interrupter);
            !state.ending
        })
    }

    fn pause(&self, time: Duration) {
        drop(self.wait(sys::after(time), |state| state.ending));
    }
}

//! What a request's thread and its ticket or turn tell each other.

use std::sync::{Condvar, Mutex, MutexGuard, PoisonError};
use std::task::Waker;
use std::time::Duration;

use taketurns::{Error, Mode};

use crate::sys::{self, Time};
use crate::wire::kv::Revision;
use crate::wire::{Interrupter, LeaseId};

#[derive(Clone)]
pub(crate) struct Grant {
    pub id: LeaseId,
    pub mode: Mode,
    pub fence: Revision,
    pub slots: Vec<u32>,
    pub recovered: bool,
    pub ttl: Duration,
}

#[derive(Default)]
pub(crate) struct State {
    // Written by the thread.
    /// Its number, once it has found that it must wait.
    pub number: Option<Revision>,
    /// Why the cluster cannot be reached, while it cannot.
    pub outage: Option<String>,
    /// Until the ticket takes it.
    pub grant: Option<Grant>,
    /// The turn is lost from this time on. It never moves once it has passed.
    pub good_until: Time,
    pub error: Option<Error>,
    /// Its keys are gone, or the thread has given up on deleting them.
    pub finished: bool,
    pub watch: Option<Interrupter>,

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
    pub fn wake_at_change(&mut self, waker: &Waker) {
        if !self.wakers.iter().any(|it| it.will_wake(waker)) {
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
        let waited = (self.changed)
            .wait_timeout_while(self.lock(), sys::until(deadline), |it| !is_ready(it));
        waited.unwrap_or_else(PoisonError::into_inner).0
    }

    /// Has the thread leave the line or release the turn.
    pub fn end(&self, abandoned: bool) {
        self.update(|state| {
            state.ending = true;
            state.abandoned = abandoned;
            state.watch.iter().for_each(Interrupter::interrupt);
        });
    }
}

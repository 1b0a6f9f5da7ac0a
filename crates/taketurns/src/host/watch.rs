//! Hearing of a holder's death as an event, through one helper thread that only long waits start.
//!
//! It is not the helper of `tasks`, because it sleeps on descriptors: no system call that we may rely
//! on waits for a futex word and a descriptor at once.

use std::collections::HashMap;
use std::sync::{Arc, Mutex, MutexGuard, OnceLock, PoisonError};

use crate::debug::debug_fields;
use crate::sys::{Exits, Watched, process};
use crate::tuning::{HELPER_IDLE_NS, MOST_WATCHED};

type Alarm = Box<dyn Fn() + Send>;

#[derive(Default)]
pub(super) struct Watcher(OnceLock<Option<Arc<WatchThread>>>);

struct WatchThread {
    exits: Exits,
    state: Mutex<Alarms>,
}

#[derive(Default)]
struct Alarms {
    /// The alarms that have not gone off.
    alarms: HashMap<u64, Alarm>,
    last_tag: u64,
    watched: usize,
    running: bool,
}

/// Dropping this ends the watch, though an alarm that is going off will finish.
#[derive(Default)]
pub(crate) struct Watch {
    /// Unset if there was nobody to watch.
    thread: Option<Arc<WatchThread>>,
    tag: u64,
    processes: Vec<Watched>,
}

impl Watcher {
    pub(super) fn watch(&self, pids: &[u32], alarm: Alarm) -> Option<Watch> {
        let mut watch = Watch::default();
        if pids.is_empty() {
            return Some(watch);
        }
        let thread = self.0.get_or_init(|| {
            let (exits, state) = (Exits::new().ok()?, Mutex::default());
            Some(Arc::new(WatchThread { exits, state }))
        });
        let thread = thread.as_ref()?;
        // Declared after `watch`, so that an early return unlocks before it drops that.
        let mut state = thread.lock();
        if state.watched + pids.len() > MOST_WATCHED {
            return None;
        }
        if !state.running {
            let thread = Arc::clone(thread);
            process::spawn_helper("taketurns-watch", move || thread.run()).ok()?;
            state.running = true;
        }
        state.last_tag += 1;
        watch.tag = state.last_tag;
        watch.thread = Some(Arc::clone(thread));
        state.alarms.insert(watch.tag, alarm);
        for &pid in pids {
            watch.processes.push(thread.exits.add(pid, watch.tag).ok()?);
            state.watched += 1;
        }
        drop(state);
        Some(watch)
    }
}

impl WatchThread {
    fn lock(&self) -> MutexGuard<'_, Alarms> {
        self.state.lock().unwrap_or_else(PoisonError::into_inner)
    }

    fn run(&self) {
        loop {
            let ended = self.exits.wait(HELPER_IDLE_NS);
            let mut state = self.lock();
            match ended {
                Ok(Some(tag)) => {
                    let alarm = state.alarms.remove(&tag);
                    // The alarm may call a waker, which may poll or drop the waiter.
                    drop(state);
                    alarm.into_iter().for_each(|alarm| alarm());
                }
                Ok(None) if !state.alarms.is_empty() => {}
                _ => {
                    state.running = false;
                    return;
                }
            }
        }
    }
}

impl Watch {
    /// Whether the alarm has gone off, which it does once.
    pub(crate) fn is_spent(&self) -> bool {
        let spent = |thread: &Arc<WatchThread>| !thread.lock().alarms.contains_key(&self.tag);
        self.thread.as_ref().is_some_and(spent)
    }
}

impl Drop for Watch {
    fn drop(&mut self) {
        let Some(thread) = &self.thread else { return };
        let mut state = thread.lock();
        state.alarms.remove(&self.tag);
        state.watched -= self.processes.len();
        for process in self.processes.drain(..) {
            thread.exits.remove(process);
        }
    }
}

debug_fields!([] Watcher, |_| {});

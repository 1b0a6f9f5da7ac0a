//! Awaiting a change to a futex word in shared memory.
//!
//! One helper thread sleeps on the word for all the tasks of this process, and ends when none is
//! left. To other processes it is one more blocking sleeper, so they need not know of tasks.

use std::collections::HashMap;
use std::io;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::pin::Pin;
use std::sync::atomic::Ordering::{Relaxed, SeqCst};
use std::sync::atomic::{AtomicU32, AtomicU64};
use std::sync::{Mutex, MutexGuard, OnceLock, PoisonError};
use std::task::{Context, Poll, Waker};

use crate::error::{Error, Result};
use crate::host::Host;
use crate::sys::{self, PerProcess, Woken};
use crate::tuning::LOST_WAKE_CHECK_NS;

/// The waiting tasks of each word, by its address. A word is here exactly while it has a thread.
type Words = HashMap<usize, HashMap<u64, Task>>;

struct Task {
    waker: Waker,
    seen: u32,
}

/// A forked child has none of its parent's threads, and so starts with no words.
static WORDS: OnceLock<PerProcess<Mutex<Words>>> = OnceLock::new();

/// The caller must not wake or drop a waker while it holds the lock, since either may run any code.
fn lock_words() -> io::Result<MutexGuard<'static, Words>> {
    let words = match WORDS.get() {
        Some(words) => words,
        None => {
            // Made first, so that a `fork` cannot find the initialiser halfway through system calls.
            let new = PerProcess::new()?;
            WORDS.get_or_init(|| new)
        }
    };
    Ok(words.get().lock().unwrap_or_else(PoisonError::into_inner))
}

/// Waits until `word`, which lies in the file of `host`, differs from `seen`. Whoever changes it
/// should wake its futex. It also returns, unchanged, after at most [`LOST_WAKE_CHECK_NS`].
pub(crate) fn changed<'a>(host: &'a Host, word: &'a AtomicU32, seen: u32) -> Changed<'a> {
    Changed {
        host,
        word,
        seen,
        id: None,
    }
}

pub(crate) struct Changed<'a> {
    host: &'a Host,
    word: &'a AtomicU32,
    seen: u32,
    /// Its key among the word's tasks, once it has been polled.
    id: Option<u64>,
}

impl Changed<'_> {
    fn address(&self) -> usize {
        std::ptr::from_ref(self.word).addr()
    }

    /// Has the thread wake `waker`. False if it has already woken this task.
    fn register(&mut self, waker: &Waker) -> io::Result<bool> {
        static IDS: AtomicU64 = AtomicU64::new(0);
        // Declared first, so that it is dropped after the lock.
        let mut waker = waker.clone();
        let mut words = lock_words()?;
        if let Some(id) = self.id {
            let task = words
                .get_mut(&self.address())
                .and_then(|it| it.get_mut(&id));
            return Ok(task
                .map(|it| std::mem::swap(&mut it.waker, &mut waker))
                .is_some());
        }
        if !words.contains_key(&self.address()) {
            self.start_thread()?;
        }
        let (id, seen) = (*self.id.insert(IDS.fetch_add(1, Relaxed)), self.seen);
        (words.entry(self.address()).or_default()).insert(id, Task { waker, seen });
        Ok(true)
    }

    fn start_thread(&self) -> io::Result<()> {
        let mapped = (self.host.keep_mapped(self.word)).expect("the word lies in the host's file");
        // SAFETY: the thread uses the reference only while it owns `mapped`.
        let word: &'static AtomicU32 = unsafe { &*std::ptr::from_ref(self.word) };
        let address = self.address();
        sys::process::spawn_helper("taketurns-wait", move || {
            serve(word, address);
            drop(mapped);
        })
    }
}

impl Future for Changed<'_> {
    type Output = Result<()>;

    fn poll(mut self: Pin<&mut Self>, context: &mut Context<'_>) -> Poll<Result<()>> {
        let is_registered = (self.register(context.waker()))
            .map_err(|error| Error::io(self.host.name(), "start a thread for", error))?;
        // After registering: either this load sees a change, or the thread sees this task.
        match is_registered && self.word.load(SeqCst) == self.seen {
            true => Poll::Pending,
            false => Poll::Ready(Ok(())),
        }
    }
}

impl Drop for Changed<'_> {
    fn drop(&mut self) {
        let remove = |id| lock_words().ok()?.get_mut(&self.address())?.remove(&id);
        drop(self.id.and_then(remove));
    }
}

/// The helper thread of `word`.
fn serve(word: &AtomicU32, address: usize) {
    let mut next_check = sys::now() + LOST_WAKE_CHECK_NS;
    // The value that the thread slept on, if a wake ended the sleep.
    let mut woken_from = None;
    while let Ok(mut words) = lock_words() {
        let Some(tasks) = words.get_mut(&address).filter(|tasks| !tasks.is_empty()) else {
            words.remove(&address);
            drop(words);
            // A wake for one sleeper may have come here, and no task is left to act on it.
            woken_from.inspect(|_| _ = sys::futex_wake(word, 1));
            return;
        };
        let (value, now) = (word.load(SeqCst), sys::now());
        let is_due = now >= next_check;
        if is_due {
            next_check = now + LOST_WAKE_CHECK_NS;
        }
        let ready = tasks.iter().filter(|(_, it)| is_due || it.seen != value);
        let mut ids = Vec::from_iter(ready.map(|(&id, _)| id));
        // The longest waiting first.
        ids.sort_unstable();
        let ready = Vec::from_iter(ids.iter().filter_map(|id| tasks.remove(id)));
        drop(words);

        let was_notified = woken_from.take().is_some_and(|before| before != value);
        if ready.is_empty() {
            if was_notified {
                // As above: the tasks that are left came after that wake.
                sys::futex_wake(word, 1);
            }
            woken_from = (sys::futex_wait(word, value, next_check) == Woken::Wake).then_some(value);
        }
        for task in ready {
            // One waker's panic must not keep the others asleep.
            let _ = catch_unwind(AssertUnwindSafe(|| task.waker.wake()));
        }
    }
}

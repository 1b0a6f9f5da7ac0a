//! Who in this process holds each lock object on a file, and how deeply.

use std::collections::BTreeMap;
use std::io;
use std::os::fd::{AsRawFd, RawFd};
use std::path::Path;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};
use std::sync::{Arc, Mutex};
use std::task::Waker;

use taketurns::raw_file_lock::process_id;

use crate::blocking::{blocking, lock};
use crate::lock_file::{Identity, LockFile};
use crate::owner::Task;

/// A thread, a fiber or a task.
pub type Caller = Arc<dyn Task>;

/// The lock object's number, and its thread's, or 0 if threads share it.
pub(crate) type Key = (u64, usize);

/// One lock object's lock on its file, from the start of the wait for it.
pub(crate) struct Hold {
    /// Tells it from earlier and later holds with the same key.
    number: u64,
    /// Keeps the key's second part from being used again.
    thread: Option<Caller>,
    taker: Caller,
    /// Unset during the wait, when `depth` is 0.
    file: Option<LockFile>,
    depth: usize,
    /// Until the taker keeps its [`Entry`] it may still give the lock up, so nobody else may enter
    /// or release. These are the requests that wait for that, by their numbers.
    followers: Option<BTreeMap<u64, Waker>>,
}

impl Hold {
    fn is_open_to(&self, caller: &Caller) -> bool {
        self.depth > 0 && (self.followers.is_none() || self.taker.id() == caller.id())
    }
}

impl Drop for Hold {
    fn drop(&mut self) {
        if let Some(file) = self.file.take() {
            blocking(|| drop(file));
        }
        wake(self.followers.take());
    }
}

/// One that this process has not used before.
pub(crate) fn new_number() -> u64 {
    static NEXT: AtomicU64 = AtomicU64::new(0);
    NEXT.fetch_add(1, Relaxed)
}

fn wake(followers: Option<BTreeMap<u64, Waker>>) {
    (followers.into_iter().flatten()).for_each(|(_, waker)| waker.wake());
}

/// A forked child finds none. `work` must not drop a hold: it returns any that it removes.
pub(crate) fn with_holds<T>(work: impl FnOnce(&mut BTreeMap<Key, Hold>) -> T) -> T {
    static HOLDS: Mutex<(u32, BTreeMap<Key, Hold>)> = Mutex::new((0, BTreeMap::new()));
    // Declared first, so that it is dropped after the mutex is unlocked.
    let _of_parent;
    let (process, holds) = &mut *lock(&HOLDS);
    if *process != process_id() {
        (*process, _of_parent) = (process_id(), std::mem::take(holds));
    }
    work(holds)
}

/// Takes `count` from the depth of a hold that `is_meant`. True if that ended it.
fn lower(key: Key, count: usize, is_meant: impl FnOnce(&Hold) -> bool) -> bool {
    let ended = with_holds(|holds| {
        let hold = holds.get_mut(&key).filter(|hold| is_meant(hold))?;
        hold.depth = hold.depth.saturating_sub(count);
        (hold.depth == 0).then(|| holds.remove(&key))
    });
    ended.is_some()
}

pub(crate) fn depth(key: Key) -> usize {
    with_holds(|holds| holds.get(&key).map_or(0, |hold| hold.depth))
}

pub(crate) fn release(key: Key, caller: &Caller, force: bool) -> bool {
    let count = if force { usize::MAX } else { 1 };
    lower(key, count, |hold| hold.is_open_to(caller))
}

/// Ends the holds of the lock object `lock` whose threads are `chosen`.
pub(crate) fn end_all(lock: u64, chosen: impl Fn(Option<&(dyn Task + 'static)>) -> bool) {
    let found: Vec<_> = with_holds(|holds| {
        let of_lock = holds.range((lock, 0)..=(lock, usize::MAX));
        (of_lock.map(|(key, hold)| (*key, hold.number, hold.thread.clone()))).collect()
    });
    for (key, number, thread) in found {
        if chosen(thread.as_deref()) {
            lower(key, usize::MAX, |hold| hold.number == number);
        }
    }
}

/// Whether `taker` holds that file through any lock object.
pub(crate) fn is_held_by(taker: &Caller, identity: Identity) -> bool {
    with_holds(|holds| {
        let taken = holds.values().filter(|hold| hold.taker.id() == taker.id());
        (taken.filter_map(|hold| hold.file.as_ref())).any(|file| file.identity == identity)
    })
}

pub(crate) fn deadlock(path: &Path, cause: &str) -> io::Error {
    let text = format!("Deadlock: lock '{}' {cause}", path.display());
    io::Error::new(io::ErrorKind::Deadlock, text)
}

/// One acquisition, which is undone when this is dropped unless it is [kept](Self::keep).
pub struct Entry {
    key: Key,
    /// That of the hold once it has one, and until then its own.
    number: u64,
    pub(crate) role: Role,
    descriptor: Option<RawFd>,
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Role {
    /// It has no part in a hold yet.
    Outside,
    /// It has nothing left to undo.
    Gone,
    /// It began the hold, and locks the file.
    First,
    /// It has added one to a hold's depth.
    Nested,
}

impl Entry {
    pub(crate) fn new(key: Key) -> Self {
        Self {
            key,
            number: new_number(),
            role: Role::Outside,
            descriptor: None,
        }
    }

    /// Begins a hold or enters one. If another caller is still beginning it, `waker` is woken when
    /// that is settled. False if `taker` itself is.
    pub(crate) fn join(
        &mut self,
        thread: &Option<Caller>,
        taker: &Caller,
        waker: Option<&Waker>,
    ) -> bool {
        with_holds(|holds| {
            let hold = holds.entry(self.key).or_insert_with(|| Hold {
                number: self.number,
                thread: thread.clone(),
                taker: taker.clone(),
                file: None,
                depth: 0,
                followers: Some(BTreeMap::new()),
            });
            if hold.number == self.number {
                self.role = Role::First;
            } else if hold.is_open_to(taker) {
                hold.depth += 1;
                (self.role, self.number) = (Role::Nested, hold.number);
            } else if hold.taker.id() == taker.id() {
                return false;
            } else if let (Some(followers), Some(waker)) = (&mut hold.followers, waker) {
                followers.insert(self.number, waker.clone());
            }
            true
        })
    }

    fn with_hold<T>(&self, work: impl FnOnce(&mut Hold) -> T) -> Option<T> {
        let is_mine = |hold: &&mut Hold| hold.number == self.number;
        with_holds(|holds| holds.get_mut(&self.key).filter(is_mine).map(work))
    }

    /// Moves it out for the caller. `file` is the one that it has locked, if it began the hold.
    pub(crate) fn take(&mut self, mut file: Option<LockFile>) -> Self {
        let descriptor = file.as_ref().map(|locked| locked.file.as_raw_fd());
        if file.is_some() {
            self.with_hold(|hold| (hold.file, hold.depth) = (file.take(), 1));
        }
        Self {
            role: std::mem::replace(&mut self.role, Role::Gone),
            descriptor,
            ..*self
        }
    }

    /// The descriptor, if this acquisition locked the file and did not just enter again.
    pub fn descriptor(&self) -> Option<RawFd> {
        self.descriptor
    }

    /// Makes it last until a release. False if the hold has been released meanwhile, or is that of
    /// the process that forked this one.
    #[must_use]
    pub fn keep(mut self) -> bool {
        let is_first = std::mem::replace(&mut self.role, Role::Gone) == Role::First;
        let followers = self.with_hold(|hold| hold.followers.take_if(|_| is_first));
        followers.map(wake).is_some()
    }
}

impl Drop for Entry {
    fn drop(&mut self) {
        let is_mine = |hold: &Hold| hold.number == self.number;
        match self.role {
            Role::First => _ = lower(self.key, usize::MAX, is_mine),
            Role::Nested => _ = lower(self.key, 1, is_mine),
            Role::Gone => {}
            Role::Outside => {
                let stop_following =
                    |hold: &mut Hold| hold.followers.as_mut()?.remove(&self.number);
                with_holds(|holds| holds.get_mut(&self.key).and_then(stop_following));
            }
        }
    }
}

//! Loom's atomics, with `SeqCst` given its full strength and no more.
//!
//! Loom lets a `SeqCst` load miss an earlier `SeqCst` write, and so reports faults that cannot
//! happen. Surrounding such operations with fences would cure that, but a fence also strengthens
//! its neighbours and would hide an ordering that is too weak. So here loom's atomic holds only the
//! serial number of a write, the values are kept beside it, and an execution in which a load saw a
//! write that `SeqCst` rules out is abandoned.
//!
//! One simplification makes the model stronger than the language: a `SeqCst` access is ordered
//! against the `SeqCst` fences of all threads, not only those of its partner.
//!
//! Loom also skips schedules: it reorders a write only with the *last* access before it, so in a
//! load followed by a compare-and-swap the load hides every other reader. [`Readers`] cures that.

use core::cell::Cell;
use core::sync::atomic::Ordering::{self, Relaxed, SeqCst};
use std::sync::{Arc, Mutex, MutexGuard};
use std::vec::Vec;

use loom::sync::Condvar;
use loom::thread::{self, ThreadId};

std::thread_local! {
    /// `SeqCst` fences so far. Loom runs all threads of a model on one real thread.
    static FENCES: Cell<u64> = const { Cell::new(0) };
}

/// As [`core::sync::atomic::fence`].
pub fn fence(order: Ordering) {
    loom::sync::atomic::fence(order);
    FENCES.set(FENCES.get() + u64::from(order == SeqCst));
}

#[derive(Debug)]
struct Write<T> {
    value: T,
    order: Ordering,
    fences_before: u64,
}

impl<T> Write<T> {
    fn new(value: T, order: Ordering) -> Self {
        Self {
            value,
            order,
            fences_before: FENCES.get(),
        }
    }

    /// Whether a load made now must see this write or a later one.
    fn binds(&self, load: Ordering) -> bool {
        let fenced = FENCES.get() > self.fences_before;
        match (self.order, load) {
            (SeqCst, SeqCst) => true,
            (SeqCst, _) | (_, SeqCst) => fenced,
            _ => false,
        }
    }
}

/// The threads that have loaded an atomic since its last write, the most recent last.
///
/// Each has a marker that it touches before a load, and that a writer touches before its write. Loom
/// then tries the two in both orders. A marker is a condition variable on which nobody waits, since
/// notifying that orders no memory.
#[derive(Debug, Default)]
struct Readers(Mutex<Vec<(ThreadId, Arc<Condvar>)>>);

impl Readers {
    fn before_load(&self) {
        let reader = (thread::current().id(), Arc::new(Condvar::new()));
        reader.1.notify_one();
        let mut readers = self.0.lock().unwrap();
        readers.retain(|earlier| earlier.0 != reader.0);
        readers.push(reader);
    }

    fn before_write(&self) {
        let mut hidden = core::mem::take(&mut *self.0.lock().unwrap());
        // Loom sees the last one by itself.
        hidden.pop();
        for (reader, marker) in hidden {
            if reader != thread::current().id() {
                marker.notify_one();
            }
        }
    }
}

/// An atomic integer under the model checker, with the methods of the standard ones.
#[derive(Debug)]
pub struct Atomic<T> {
    serial: loom::sync::atomic::AtomicUsize,
    /// Indexed by serial number. Loom switches threads only at the start of one of its own
    /// operations, so a push right after one is part of the same step.
    writes: Mutex<Vec<Write<T>>>,
    readers: Readers,
}

/// A serial number that no write has, for a compare-and-swap that is meant to fail.
const NEVER: usize = usize::MAX;

#[allow(missing_docs)]
impl<T: Copy + Eq> Atomic<T> {
    #[track_caller]
    pub fn new(value: T) -> Self {
        Self {
            serial: loom::sync::atomic::AtomicUsize::new(0),
            writes: Mutex::new(std::vec![Write::new(value, Relaxed)]),
            readers: Readers::default(),
        }
    }

    fn writes(&self) -> MutexGuard<'_, Vec<Write<T>>> {
        self.writes.lock().unwrap()
    }

    #[track_caller]
    pub fn load(&self, order: Ordering) -> T {
        self.readers.before_load();
        let mut seen = self.serial.load(order);
        if self.writes()[seen + 1..]
            .iter()
            .any(|later| later.binds(order))
        {
            // Finish this execution with the latest value, and explore nothing that follows.
            loom::skip_branch();
            seen = self
                .serial
                .compare_exchange(NEVER, NEVER, order, order)
                .unwrap_err();
        }
        self.writes()[seen].value
    }

    #[track_caller]
    fn modify(&self, order: Ordering, change: impl FnOnce(T) -> T) -> T {
        self.readers.before_write();
        let seen = self.serial.fetch_add(1, order);
        let found = self.writes()[seen].value;
        self.writes().push(Write::new(change(found), order));
        found
    }

    #[track_caller]
    pub fn store(&self, value: T, order: Ordering) {
        self.readers.before_write();
        // A store acquires nothing, even when it is `SeqCst`.
        self.serial.fetch_add(
            1,
            if order == SeqCst {
                Ordering::Release
            } else {
                order
            },
        );
        self.writes().push(Write::new(value, order));
    }

    #[track_caller]
    pub fn swap(&self, value: T, order: Ordering) -> T {
        self.modify(order, |_| value)
    }

    #[track_caller]
    pub fn compare_exchange(
        &self,
        current: T,
        new: T,
        success: Ordering,
        failure: Ordering,
    ) -> Result<T, T> {
        loop {
            self.readers.before_write();
            let last = self.writes().len() - 1;
            let expected = if self.writes()[last].value == current {
                last
            } else {
                NEVER
            };
            let Err(seen) = self
                .serial
                .compare_exchange(expected, last + 1, success, failure)
            else {
                self.writes().push(Write::new(new, success));
                return Ok(current);
            };
            let found = self.writes()[seen].value;
            if found != current {
                return Err(found);
            }
        }
    }

    #[track_caller]
    pub fn compare_exchange_weak(
        &self,
        current: T,
        new: T,
        success: Ordering,
        failure: Ordering,
    ) -> Result<T, T> {
        self.compare_exchange(current, new, success, failure)
    }

    #[track_caller]
    pub fn fetch_update(
        &self,
        set: Ordering,
        fetch: Ordering,
        mut change: impl FnMut(T) -> Option<T>,
    ) -> Result<T, T> {
        let mut found = self.load(fetch);
        while let Some(new) = change(found) {
            match self.compare_exchange(found, new, set, fetch) {
                Ok(_) => return Ok(found),
                Err(other) => found = other,
            }
        }
        Err(found)
    }
}

impl<T: Copy + Eq + Default> Default for Atomic<T> {
    #[track_caller]
    fn default() -> Self {
        Self::new(T::default())
    }
}

macro_rules! integers {
    ($($name:ident $int:ident),*) => {$(
        #[allow(missing_docs)]
        pub type $name = Atomic<$int>;

        impl $name {
            integers!(@fetch $int:
                fetch_add $int::wrapping_add, fetch_sub $int::wrapping_sub,
                fetch_and core::ops::BitAnd::bitand, fetch_or core::ops::BitOr::bitor,
                fetch_xor core::ops::BitXor::bitxor, fetch_min Ord::min, fetch_max Ord::max);
        }
    )*};
    (@fetch $int:ident: $($method:ident $op:expr),*) => {$(
        #[allow(missing_docs)]
        #[track_caller]
        pub fn $method(&self, operand: $int, order: Ordering) -> $int {
            self.modify(order, |found| $op(found, operand))
        }
    )*};
}

integers!(AtomicU8 u8, AtomicU16 u16, AtomicU32 u32, AtomicU64 u64);
integers!(AtomicI8 i8, AtomicI16 i16, AtomicI32 i32, AtomicI64 i64);

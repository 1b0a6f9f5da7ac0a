//! The atomics that the engine gets here: loom's, or plain words with a step of the scheduler
//! before each access.

use std::cell::Cell;
pub(crate) use std::sync::atomic::Ordering;

use crate::explore::{is_weak, step};
use crate::weak_atomics;

pub(crate) type AtomicU32 = Atomic<u32>;
pub(crate) type AtomicU64 = Atomic<u64>;

pub(crate) enum Atomic<T> {
    Plain(Cell<T>),
    Weak(Box<weak_atomics::Atomic<T>>),
}

// SAFETY: this program has one real thread. Both checkers run their users on it as coroutines.
unsafe impl<T: Send> Sync for Atomic<T> {}

impl<T: Copy + Eq + Default> Default for Atomic<T> {
    fn default() -> Self {
        if is_weak() {
            Self::Weak(Box::default())
        } else {
            Self::Plain(Cell::default())
        }
    }
}

/// Defines each method twice: as loom's, and as what it does to the plain `$word`.
macro_rules! accesses {
    ($word:ident: $(fn $name:ident($($arg:ident: $type:ty),*) -> $result:ty $plain:block)*) => {$(
        #[allow(dead_code)]
        #[track_caller]
        pub(crate) fn $name(&self, $($arg: $type),*) -> $result {
            match self {
                Self::Weak(word) => word.$name($($arg),*),
                Self::Plain($word) => {
                    step();
                    $plain
                }
            }
        }
    )*};
}

impl<T: Copy + Eq> Atomic<T> {
    accesses! { word:
        fn load(order: Ordering) -> T { word.get() }
        fn store(value: T, order: Ordering) -> () { word.set(value) }
        fn swap(value: T, order: Ordering) -> T { word.replace(value) }
        fn compare_exchange(current: T, new: T, set: Ordering, fetch: Ordering) -> Result<T, T> {
            if word.get() == current { Ok(word.replace(new)) } else { Err(word.get()) }
        }
    }

    #[track_caller]
    pub(crate) fn fetch_update(
        &self,
        set: Ordering,
        fetch: Ordering,
        mut change: impl FnMut(T) -> Option<T>,
    ) -> Result<T, T> {
        let mut found = self.load(fetch);
        loop {
            match self.compare_exchange(found, change(found).ok_or(found)?, set, fetch) {
                Err(other) => found = other,
                changed => return changed,
            }
        }
    }
}

macro_rules! arithmetic {
    ($($int:ty),*) => {$(
        impl Atomic<$int> {
            accesses! { word:
                fn fetch_add(n: $int, order: Ordering) -> $int { word.replace(word.get().wrapping_add(n)) }
                fn fetch_max(n: $int, order: Ordering) -> $int { word.replace(word.get().max(n)) }
                fn fetch_or(n: $int, order: Ordering) -> $int { word.replace(word.get() | n) }
            }
        }
    )*};
}

arithmetic!(u32, u64);

/// Data that a turn guards. Under loom, an access that races with a write fails the check.
pub(crate) struct Guarded {
    value: Cell<u64>,
    races: Option<loom::cell::UnsafeCell<()>>,
}

impl Default for Guarded {
    fn default() -> Self {
        Self {
            value: Cell::new(0),
            races: is_weak().then(Default::default),
        }
    }
}

impl Guarded {
    #[track_caller]
    pub(crate) fn get(&self) -> u64 {
        match &self.races {
            Some(races) => races.with(drop),
            None => step(),
        }
        self.value.get()
    }

    #[track_caller]
    pub(crate) fn set(&self, value: u64) {
        match &self.races {
            Some(races) => races.with_mut(drop),
            None => step(),
        }
        self.value.set(value);
    }
}

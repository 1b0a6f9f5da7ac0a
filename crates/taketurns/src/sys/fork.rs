//! State that a forked child must not take for its own.

use std::cell::UnsafeCell;
use std::io;
use std::marker::PhantomData;
use std::ptr;
use std::sync::atomic::Ordering::{AcqRel, Acquire, Relaxed, Release};
use std::sync::atomic::{AtomicPtr, AtomicU64};

use super::map::Mapping;

/// The start of a page that is all zeros again in a forked child.
#[repr(C)]
struct Page {
    word: AtomicU64,
    value: AtomicPtr<()>,
}

struct Pages {
    mutex: UnsafeCell<libc::pthread_mutex_t>,
    /// Every live `Page`. Touched only while `mutex` is held.
    list: UnsafeCell<Vec<*const Page>>,
}

// SAFETY: the mutex is made for threads to share, and it guards the list.
unsafe impl Sync for Pages {}

static PAGES: Pages = Pages {
    mutex: UnsafeCell::new(libc::PTHREAD_MUTEX_INITIALIZER),
    list: UnsafeCell::new(Vec::new()),
};
static FORKS: AtomicU64 = AtomicU64::new(0);

extern "C" fn lock() {
    // SAFETY: the mutex is initialised and static.
    unsafe { libc::pthread_mutex_lock(PAGES.mutex.get()) };
}

extern "C" fn unlock() {
    // SAFETY: every caller follows a `lock` by the same thread, or by its parent in `fork`.
    unsafe { libc::pthread_mutex_unlock(PAGES.mutex.get()) };
}

extern "C" fn before_fork() {
    lock();
    FORKS.fetch_add(1, Relaxed);
}

/// Does the wiping where the kernel does not: before Linux 4.14, and under emulators.
extern "C" fn in_child() {
    // SAFETY: `before_fork` locked the mutex, and a page leaves the list before it is unmapped.
    for page in unsafe { (*PAGES.list.get()).iter().map(|&page| &*page) } {
        if !page.value.load(Relaxed).is_null() {
            page.word.store(0, Relaxed);
            page.value.store(ptr::null_mut(), Relaxed);
        }
    }
    unlock();
}

/// While this lives, `fork` in other threads waits. Not reentrant.
pub(super) struct NoFork(PhantomData<*const ()>);

pub(super) fn hold_off() -> NoFork {
    // `pthread_once`, unlike std's, starts afresh in a child forked halfway through it. If the
    // handlers were in place by then, that child has counted a fork and does not add them twice.
    static ONCE: Once = Once(UnsafeCell::new(libc::PTHREAD_ONCE_INIT));
    extern "C" fn install() {
        if FORKS.load(Relaxed) == 0 {
            // SAFETY: the handlers are plain functions that stay loaded as long as this code.
            unsafe { libc::pthread_atfork(Some(before_fork), Some(unlock), Some(in_child)) };
        }
    }
    // SAFETY: the control word is initialised and static.
    unsafe { libc::pthread_once(ONCE.0.get(), install) };
    lock();
    NoFork(PhantomData)
}

struct Once(UnsafeCell<libc::pthread_once_t>);

// SAFETY: only `pthread_once`, which is thread-safe, touches the word.
unsafe impl Sync for Once {}

impl NoFork {
    fn pages(&mut self) -> &mut Vec<*const Page> {
        // SAFETY: `self` proves that the mutex is held, and is borrowed for as long as the list.
        unsafe { &mut *PAGES.list.get() }
    }
}

impl Drop for NoFork {
    fn drop(&mut self) {
        unlock();
    }
}

/// A number that changes, in parent and child, whenever the process forks.
pub(crate) fn count() -> u64 {
    let _no_fork = hold_off();
    FORKS.load(Relaxed)
}

/// Runs `work` unless the process has forked since `count` gave `forks`; no fork overlaps it.
pub(crate) fn unless_forked(forks: u64, work: impl FnOnce()) {
    let _no_fork = hold_off();
    if FORKS.load(Relaxed) == forks {
        work();
    }
}

/// A value and a word that are set once per process. A forked child finds both unset, without a
/// system call, and never drops its parent's value.
#[derive(Debug)]
pub(crate) struct PerProcess<T> {
    page: Mapping,
    value: PhantomData<std::sync::OnceLock<T>>,
}

impl<T> PerProcess<T> {
    pub(crate) fn new() -> io::Result<Self> {
        let this = Self {
            page: Mapping::wiped_on_fork()?,
            value: PhantomData,
        };
        hold_off().pages().push(this.page());
        Ok(this)
    }

    #[inline]
    fn page(&self) -> &Page {
        // SAFETY: the mapping is aligned, larger than a `Page`, and lives as long as `self`; zero
        // is a valid `Page`, and it is only accessed atomically.
        unsafe { self.page.start().cast().as_ref() }
    }

    /// The word of this process's value, or 0.
    #[inline]
    pub(crate) fn word(&self) -> &AtomicU64 {
        &self.page().word
    }

    pub(crate) fn get(&self) -> Option<&T> {
        // Acquire: pairs with the exchange in `set`.
        let value = self.page().value.load(Acquire);
        // SAFETY: a non-null pointer is a box from `set`, which is freed only by `drop`.
        unsafe { value.cast::<T>().as_ref() }
    }

    /// Sets the value, unless another thread was first, and returns the one that stands.
    pub(crate) fn set(&self, value: T, word_of: impl FnOnce(&T) -> u64) -> &T {
        let new = Box::into_raw(Box::new(value));
        let slot = &self.page().value;
        // AcqRel: publishes the box to `get`, and to the losers of this exchange.
        let standing = match slot.compare_exchange(ptr::null_mut(), new.cast(), AcqRel, Acquire) {
            Ok(_) => new,
            Err(first) => {
                // SAFETY: `new` is our box and was never published.
                drop(unsafe { Box::from_raw(new) });
                first.cast()
            }
        };
        // SAFETY: as in `get`.
        let standing = unsafe { &*standing };
        self.word().store(word_of(standing), Release);
        standing
    }
}

impl<T> Drop for PerProcess<T> {
    fn drop(&mut self) {
        let value = self.page().value.swap(ptr::null_mut(), Acquire);
        if !value.is_null() {
            // SAFETY: the box came from `set` in this process, and `&mut self` excludes borrowers.
            drop(unsafe { Box::from_raw(value.cast::<T>()) });
        }
        hold_off()
            .pages()
            .retain(|&page| !ptr::eq(page, self.page()));
    }
}

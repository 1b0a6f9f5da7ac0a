//! State that a forked child must not take for its own.
//!
//! Linux wipes [`ProcessWord`]s in any child, even one made by a raw `clone`. The handlers given to
//! `pthread_atfork` do the rest: they wipe where the kernel cannot, and run [`AtFork`].

use std::cell::UnsafeCell;
use std::collections::BTreeMap;
use std::io;
use std::marker::PhantomData;
use std::ops::Deref;
use std::ptr;
use std::sync::Arc;
use std::sync::atomic::Ordering::{AcqRel, Acquire, Relaxed, Release};
use std::sync::atomic::{AtomicU32, AtomicU64};

use rustix::mm::{self, MapFlags, ProtFlags};

use super::{extras, page_size};

/// Work to be done in each `fork`.
pub(super) trait AtFork: Send + Sync {
    fn before_fork(&self);

    /// Must neither allocate nor lock: other threads' locks stay locked in the child.
    fn in_child(&self, no_fork: &NoFork);
}

struct ForkState {
    /// All the memory of [`ProcessWord`]s. It is never unmapped.
    pages: Vec<&'static [AtomicU64]>,
    free_words: Vec<&'static AtomicU64>,
    /// By address.
    at_fork: BTreeMap<usize, Arc<dyn AtFork>>,
}

struct Global {
    mutex: UnsafeCell<libc::pthread_mutex_t>,
    /// Touched only while `mutex` is held.
    state: UnsafeCell<ForkState>,
}

// SAFETY: the mutex is made for threads to share, and guards the state.
unsafe impl Sync for Global {}

static GLOBAL: Global = Global {
    mutex: UnsafeCell::new(libc::PTHREAD_MUTEX_INITIALIZER),
    state: UnsafeCell::new(ForkState {
        pages: Vec::new(),
        free_words: Vec::new(),
        at_fork: BTreeMap::new(),
    }),
};
static FORKS: AtomicU64 = AtomicU64::new(0);
/// 0, then the id of the process that is installing the handlers, then [`INSTALLED`].
static INSTALLER: AtomicU32 = AtomicU32::new(0);
const INSTALLED: u32 = u32::MAX;

/// While this lives, `fork` in other threads waits. Not reentrant.
pub(super) struct NoFork(PhantomData<*const ()>);

pub(super) fn hold_off() -> NoFork {
    // Acquire: pairs with the store in `install_handlers`.
    if INSTALLER.load(Acquire) != INSTALLED {
        install_handlers();
    }
    lock()
}

/// Does so once. A child forked halfway through starts afresh, where std's `Once` and the
/// `pthread_once` of musl and macOS would wait for a thread that it does not have.
#[cold]
fn install_handlers() {
    let me = std::process::id();
    let claim = |installer| (![me, INSTALLED].contains(&installer)).then_some(me);
    loop {
        match INSTALLER.fetch_update(Acquire, Acquire, claim) {
            Ok(_) => break,
            Err(INSTALLED) => return,
            Err(_) => std::thread::yield_now(),
        }
    }
    // If the handlers were in place by the time of that fork, they have counted it.
    if FORKS.load(Relaxed) == 0 {
        // SAFETY: the handlers are plain functions that stay loaded as long as this code.
        unsafe { libc::pthread_atfork(Some(before_fork), Some(in_parent), Some(in_child)) };
    }
    INSTALLER.store(INSTALLED, Release);
}

fn lock() -> NoFork {
    // SAFETY: the mutex is initialised and static.
    unsafe { libc::pthread_mutex_lock(GLOBAL.mutex.get()) };
    NoFork(PhantomData)
}

extern "C" fn before_fork() {
    let no_fork = lock();
    for work in no_fork.state().at_fork.values() {
        work.before_fork();
    }
    std::mem::forget(no_fork);
    FORKS.fetch_add(1, Relaxed);
}

extern "C" fn in_parent() {
    drop(NoFork(PhantomData));
}

extern "C" fn in_child() {
    let no_fork = NoFork(PhantomData);
    // macOS, Linux before 4.14 and emulators do not wipe.
    for word in no_fork.state().pages.iter().copied().flatten() {
        if word.load(Relaxed) != 0 {
            word.store(0, Relaxed);
        }
    }
    for work in no_fork.state().at_fork.values() {
        work.in_child(&no_fork);
    }
    std::mem::forget(no_fork);
    // SAFETY: this is the only thread. Unlocking could hand the mutex to a waiter that is not here.
    unsafe { GLOBAL.mutex.get().write(libc::PTHREAD_MUTEX_INITIALIZER) };
}

impl NoFork {
    /// A number that changes, in parent and child, whenever the process forks.
    pub(super) fn forks(&self) -> u64 {
        FORKS.load(Relaxed)
    }

    pub(super) fn register(&mut self, work: Arc<dyn AtFork>) {
        let address = Arc::as_ptr(&work).addr();
        self.state_mut().at_fork.insert(address, work);
    }

    pub(super) fn unregister<T: AtFork>(&mut self, work: &Arc<T>) {
        let address = Arc::as_ptr(work).addr();
        self.state_mut().at_fork.remove(&address);
    }

    fn state(&self) -> &ForkState {
        // SAFETY: `self` proves that the mutex is held, and is borrowed for as long as the state.
        unsafe { &*GLOBAL.state.get() }
    }

    fn state_mut(&mut self) -> &mut ForkState {
        // SAFETY: as in `state`, and there is one `NoFork` at a time.
        unsafe { &mut *GLOBAL.state.get() }
    }
}

impl Drop for NoFork {
    fn drop(&mut self) {
        // SAFETY: this thread locked it, in `lock`.
        unsafe { libc::pthread_mutex_unlock(GLOBAL.mutex.get()) };
    }
}

/// A word that starts as 0, and is 0 again in a forked child. Making or dropping one holds off forks.
#[derive(Debug)]
pub(crate) struct ProcessWord(&'static AtomicU64);

impl ProcessWord {
    pub(crate) fn new() -> io::Result<Self> {
        let mut no_fork = hold_off();
        let state = no_fork.state_mut();
        loop {
            if let Some(word) = state.free_words.pop() {
                return Ok(Self(word));
            }
            let page = wiped_page()?;
            state.pages.push(page);
            state.free_words.extend(page);
        }
    }
}

/// A page of zeros that is never unmapped, and that the kernel zeroes again in a child if it can.
fn wiped_page() -> io::Result<&'static [AtomicU64]> {
    let (len, access) = (page_size(), ProtFlags::READ | ProtFlags::WRITE);
    // SAFETY: the kernel picks an unused address, and the page is reached through the result only.
    unsafe {
        let page = mm::mmap_anonymous(ptr::null_mut(), len, access, MapFlags::PRIVATE)?;
        extras::memory::wipe_in_children(page, len);
        Ok(std::slice::from_raw_parts(page.cast(), len / 8))
    }
}

impl Deref for ProcessWord {
    type Target = AtomicU64;

    #[inline]
    fn deref(&self) -> &AtomicU64 {
        self.0
    }
}

impl Drop for ProcessWord {
    fn drop(&mut self) {
        self.0.store(0, Relaxed);
        hold_off().state_mut().free_words.push(self.0);
    }
}

/// A value of which each process has its own. A forked child never uses or drops its parent's.
#[derive(Debug)]
pub(crate) struct PerProcess<T> {
    /// The address of a box, or 0.
    address: ProcessWord,
    value: PhantomData<std::sync::OnceLock<T>>,
}

impl<T: Default> PerProcess<T> {
    pub(crate) fn new() -> io::Result<Self> {
        Ok(Self {
            address: ProcessWord::new()?,
            value: PhantomData,
        })
    }

    /// This process's value, which starts as the default.
    pub(crate) fn get(&self) -> &T {
        // Acquire: pairs with the exchange below.
        let mut address = self.address.load(Acquire);
        if address == 0 {
            let new = Box::into_raw(Box::<T>::default());
            address = new.expose_provenance() as u64;
            // AcqRel: publishes the box to the load above, and to the losers of this exchange.
            if let Err(first) = self.address.compare_exchange(0, address, AcqRel, Acquire) {
                // SAFETY: `new` is our box and was never published.
                drop(unsafe { Box::from_raw(new) });
                address = first;
            }
        }
        // SAFETY: the address is of a box made above in this process, which only `drop` frees.
        unsafe { &*ptr::with_exposed_provenance(address as usize) }
    }
}

impl<T> Drop for PerProcess<T> {
    fn drop(&mut self) {
        let value = ptr::with_exposed_provenance_mut::<T>(self.address.swap(0, Acquire) as usize);
        if !value.is_null() {
            // SAFETY: the box came from `get` in this process, and `&mut self` excludes borrowers.
            drop(unsafe { Box::from_raw(value) });
        }
    }
}

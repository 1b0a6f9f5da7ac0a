//! Real processes that map one object at different addresses.

use std::fs::File;
use std::os::fd::AsRawFd;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::ptr::null_mut;
use std::sync::atomic::AtomicU32;
use std::sync::atomic::Ordering::{Relaxed, SeqCst};
use std::thread::yield_now;

use taketurns::Shareable;

/// How many processes [`in_processes`] starts.
pub const USERS: u32 = 3;

/// A process that still runs after this long is ended by `SIGALRM`, which fails the test.
const DEADLINE_SECONDS: u32 = 120;

#[repr(C)]
struct Page<T> {
    object: T,
    started: AtomicU32,
}

struct Mapping<T>(*mut Page<T>);

impl<T: Shareable> Mapping<T> {
    fn new(file: &File) -> Self {
        let (size, access) = (size_of::<Page<T>>(), libc::PROT_READ | libc::PROT_WRITE);
        // SAFETY: a new mapping, where the kernel finds room.
        let address = unsafe {
            libc::mmap(
                null_mut(),
                size,
                access,
                libc::MAP_SHARED,
                file.as_raw_fd(),
                0,
            )
        };
        assert_ne!(address, libc::MAP_FAILED);
        Self(address.cast())
    }

    fn page(&self) -> &Page<T> {
        // SAFETY: mapped until `self` drops, and valid for any bytes.
        unsafe { &*self.0 }
    }
}

impl<T> Drop for Mapping<T> {
    fn drop(&mut self) {
        // SAFETY: this mapping, to which no reference is left.
        unsafe { libc::munmap(self.0.cast(), size_of::<Page<T>>()) };
    }
}

/// Runs `user` in [`USERS`] processes at once, each with its index, and then `finally` in this one.
///
/// The object is `built`, or else is all zeros. Each process has it at an address of its own, and
/// has unmapped the addresses of the others.
pub fn in_processes<T: Shareable>(
    built: Option<T>,
    user: impl Fn(&T, u32),
    finally: impl FnOnce(&T),
) {
    let file = tempfile::tempfile().unwrap();
    file.set_len(size_of::<Page<T>>() as u64).unwrap();
    let own = Mapping::<T>::new(&file);
    if let Some(object) = built {
        // SAFETY: mapped, aligned, and not yet in use.
        unsafe { (&raw mut (*own.0).object).write(object) };
    }

    let mut mappings = Vec::from_iter((0..USERS).map(|_| Mapping::<T>::new(&file)));
    let mut children = Vec::new();
    for index in 0..USERS {
        // SAFETY: the child only runs `user`, and leaves by `_exit`.
        let child = unsafe { libc::fork() };
        assert!(child >= 0);
        if child == 0 {
            // SAFETY: no precondition.
            unsafe { libc::alarm(DEADLINE_SECONDS) };
            let mapping = mappings.swap_remove(index as usize);
            drop((own, mappings));
            let page = mapping.page();
            page.started.fetch_add(1, SeqCst);
            until(|| page.started.load(SeqCst) == USERS);
            let failed = catch_unwind(AssertUnwindSafe(|| user(&page.object, index))).is_err();
            // SAFETY: no precondition.
            unsafe { libc::_exit(failed.into()) };
        }
        children.push(child);
    }

    let statuses = Vec::from_iter(children.into_iter().map(|child| {
        let mut status = -1;
        // SAFETY: `status` is writable.
        unsafe { libc::waitpid(child, &mut status, 0) };
        status
    }));
    assert_eq!(
        statuses, [0; USERS as usize],
        "256 is a panic and 14 a hang"
    );
    finally(&own.page().object);
}

/// Yields until `condition` holds. For the children, which have a deadline.
pub fn until(mut condition: impl FnMut() -> bool) {
    while !condition() {
        yield_now();
    }
}

/// Notices when too many are inside, and counts their visits.
#[derive(Default, Shareable)]
#[repr(C)]
pub struct Witness {
    weight: AtomicU32,
    visits: AtomicU32,
}

impl Witness {
    /// Stays a moment as `weight` of the `limit` that may be inside. Returns the visits before.
    pub fn visit(&self, weight: u32, limit: u32) -> u32 {
        assert!(self.weight.fetch_add(weight, Relaxed) + weight <= limit);
        let earlier = self.visits.fetch_add(1, Relaxed);
        // Now and then, let the others run into this holder even if they share its core.
        if earlier % 16 == 0 {
            yield_now();
        }
        self.weight.fetch_sub(weight, Relaxed);
        earlier
    }

    pub fn visits(&self) -> u32 {
        self.visits.load(Relaxed)
    }
}

//! Lets a face give up its interpreter's lock while this crate blocks.
//!
//! Every call that can sleep or use the network is made inside [`blocking`], and none of this
//! crate's mutexes is locked there. So a face that makes all its calls under one lock, as Python
//! does, never waits for such a mutex, and a `fork` under that lock finds them all free.

use std::sync::{Mutex, MutexGuard, OnceLock, PoisonError};

/// A function that calls its argument once.
pub type Around = fn(&mut (dyn FnMut() + Send));

static AROUND: OnceLock<Around> = OnceLock::new();

/// Has `around` run everything that can block, from now on. Only the first call counts.
pub fn around_blocking(around: Around) {
    AROUND.get_or_init(|| around);
}

/// Runs `work`, which may block, in the way that the face has chosen.
pub fn blocking<T: Send>(work: impl FnOnce() -> T + Send) -> T {
    let Some(around) = AROUND.get() else {
        return work();
    };
    let (mut work, mut result) = (Some(work), None);
    around(&mut || result = work.take().map(|work| work()));
    result.expect("the face's function calls its argument once")
}

/// Locks `mutex`, even if a holder has panicked.
#[inline(always)]
pub fn lock<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(PoisonError::into_inner)
}

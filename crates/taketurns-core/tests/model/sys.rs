//! A futex under loom. It has no timer and no spurious wake-ups, which could hide a lost wake.

use std::cell::RefCell;
use std::time::Duration;

use loom::thread::{self, Thread};
use taketurns_core::seam::AtomicU32;
use taketurns_core::seam::Ordering::Relaxed;

pub type Nanos = u64;
pub const NEVER: Nanos = Nanos::MAX;

thread_local! {
    /// Loom runs all threads of a model on one real thread.
    static SLEEPERS: RefCell<Vec<(*const AtomicU32, Thread)>> = const { RefCell::new(Vec::new()) };
}

/// The latest value, as the kernel sees it. It is also a step at which loom may switch threads.
fn look(word: &AtomicU32) -> u32 {
    word.fetch_or(0, Relaxed)
}

pub fn futex_wait(word: &AtomicU32, expected: u32, _deadline: Nanos) {
    if look(word) == expected {
        SLEEPERS.with_borrow_mut(|sleepers| sleepers.push((word, thread::current())));
        thread::park();
    }
}

pub fn futex_wake(word: &AtomicU32, mut count: u32) {
    look(word);
    SLEEPERS.with_borrow_mut(|sleepers| {
        sleepers.retain(|(address, sleeper)| {
            let woken = std::ptr::eq(*address, word) && count > 0;
            if woken {
                count -= 1;
                sleeper.unpark();
            }
            !woken
        });
    });
}

pub fn now() -> Nanos {
    0
}

pub fn after(_timeout: Duration) -> Nanos {
    NEVER
}

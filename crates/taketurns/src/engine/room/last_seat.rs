//! The seat that this thread last had as a sharer, at whichever gate. Any value is harmless.
//!
//! Sharers that return to their own seats keep off each other's cache lines.

use std::cell::Cell;

thread_local! {
    static LAST_SEAT: Cell<usize> = const { Cell::new(0) };
}

#[inline]
pub(super) fn get() -> usize {
    LAST_SEAT.get()
}

#[inline]
pub(super) fn set(seat: usize) {
    LAST_SEAT.set(seat);
}

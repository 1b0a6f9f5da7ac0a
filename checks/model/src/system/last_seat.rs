//! The seat that a sharer last had, for each user instead of each thread.

use crate::explore;

pub(crate) fn get() -> usize {
    explore::with_me(|me| me.last_seat)
}

pub(crate) fn set(seat: usize) {
    explore::with_me(|me| me.last_seat = seat);
}

//! The shared words of one gate. All zeros are an empty gate of width 1.
//!
//! This is part of the file format. Each bit map stands here, on its field.

use taketurns_core::seam::{AtomicU32, AtomicU64};

/// How many of [`GateState::slots`] are used.
pub(crate) const MAX_SLOTS: usize = 1024;

/// A gate with room for `N` holders and `N` waiters.
#[repr(C)]
pub(crate) struct GateState<const N: usize> {
    pub(crate) head: Head,
    /// The inner nodes of the line's tree, each like [`Head::root`]. One in eight is used.
    pub(crate) nodes: [AtomicU64; N],
    /// One per place: `number:62 | strict:1 | present:1`, or 0 when the place is free.
    pub(crate) keys: [AtomicU64; N],
    /// One per slot number: `identity:30 | 0:2 | seat:32`, or 0 when free.
    pub(crate) slots: [AtomicU64; N],
    pub(crate) places: [Place; N],
    pub(crate) seats: [Seat; N],
}

#[derive(Default)]
#[repr(C, align(64))]
pub(crate) struct Head {
    /// The exclusive holder.
    pub(crate) owner: Claim,
    /// `version:47 | strict:1 | place + 1:16`: the place with the lowest number present, and
    /// whether any waiter present refuses to be overtaken.
    pub(crate) root: AtomicU64,
    /// `version:47 | trimming:1 | seats:16`: no seat from `seats` on belongs to a turn.
    pub(crate) reach: AtomicU64,
    /// `stated:32 | current xor 1:32`; a stated width of 0 means none.
    pub(crate) width: AtomicU64,
    /// How many numbers have been taken.
    pub(crate) numbers: AtomicU64,
    /// How many places and seats have storage; only rises. Unused in an embedded gate.
    pub(crate) capacity: AtomicU32,
    /// Hint: where to look for a free place.
    pub(crate) cursor: AtomicU32,
    /// How many turns have been reclaimed from dead holders.
    pub(crate) deaths: AtomicU64,
    /// Hint: the `Stamp` of the last time that somebody checked for the dead.
    pub(crate) last_check: AtomicU64,
    /// How many exclusive turns have ended by waiting on a condition variable.
    pub(crate) condvar_waits: AtomicU64,
    /// Hint: `end:61 | level:3`, until when waiters sleep instead of yielding: see `engine::spin`.
    pub(crate) yield_ban: AtomicU64,
    /// Hint: the `Stamp` of the last time that a long line was pinged.
    pub(crate) last_ping_all: AtomicU64,
    /// Hint: `nanoseconds:63 | steady:1`, how long a turn has lately been: see `engine::spin`.
    pub(crate) turn_length: AtomicU64,
    /// Hint: the monotonic clock, in nanoseconds, at which a steady turn is expected to end.
    pub(crate) turn_end: AtomicU64,
    pub(crate) spare: [AtomicU64; 15],
    pub(crate) spare_half: AtomicU32,
    /// Hint: the futex word of those who wait for a write to the cell that this gate guards. It is
    /// like a condition variable's: see `data::epoch`.
    pub(crate) cell_writes: AtomicU32,
}

/// The owner or a seat: where a turn is claimed.
#[derive(Default)]
#[repr(C)]
pub(crate) struct Claim {
    /// `identity:30 | tagged:1 | recovered:1 | tentative:1 | permits:31`.
    ///
    /// | Identity | Tentative | State |
    /// |---|---|---|
    /// | none | | free |
    /// | some | yes | claimed, and checking the others; no holder yet |
    /// | some | no | held; on a seat, 0 permits is a sharer |
    ///
    /// Only the owner word has `recovered`, in any of these states. A held word that is `tagged`
    /// has `tag:30 | permits:1` for its permits: see `engine::room::numbered`.
    pub(crate) word: AtomicU64,
    /// Rises with each turn granted here, and so tells one turn of an identity from its next.
    pub(crate) turns: AtomicU64,
    /// The value of `turns` that `since` belongs to.
    pub(crate) timed_turn: AtomicU64,
    /// Hint: the wall clock at the grant, in milliseconds.
    pub(crate) since: AtomicU64,
}

/// A claim on a cache line of its own, so that sharers do not disturb each other.
#[derive(Default)]
#[repr(C, align(64))]
pub(crate) struct Seat {
    pub(crate) claim: Claim,
    pub(crate) spare: [AtomicU64; 4],
}

/// Where one waiter stands. Its number is in [`GateState::keys`].
#[derive(Default)]
#[repr(C)]
pub(crate) struct Place {
    /// `identity:30 | 0:1 | entering:1 | exclusive:1 | permits:31`, or 0 when free.
    pub(crate) waiter: AtomicU64,
    /// The futex word: see `engine::line::wake`.
    pub(crate) futex: AtomicU32,
    /// Which of its process's tasks waits here, or 0.
    pub(crate) task: AtomicU32,
    /// `0:1 | stamp:60 | all:1 | timed:1 | pinged:1`, or 0: see `engine::line::stall`.
    pub(crate) ping: AtomicU64,
    /// Hint: the wall clock when the wait began, in milliseconds, or 0.
    pub(crate) since: AtomicU64,
}

#[cfg(not(loom))]
const _: () = {
    assert!(size_of::<Head>() == 256 && std::mem::offset_of!(Head, capacity) == 64);
    assert!(size_of::<Seat>() == 64 && size_of::<Place>() == 32);
};

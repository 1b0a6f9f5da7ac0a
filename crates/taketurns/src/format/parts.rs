//! A gate's words, divided between the room and the line. Neither part leads to the other's words.
//!
//! The two share the head, so each gets a view of it that offers only its own fields.

use taketurns_core::seam::Ordering::SeqCst;
use taketurns_core::seam::{AtomicU32, AtomicU64};

use crate::format::gate::{Claim, GateState, Head, MAX_SLOTS, Place, Seat};
use crate::format::width::Width;

pub(crate) struct RoomWords<'a> {
    head: &'a Head,
    pub(crate) seats: &'a [Seat],
    pub(crate) slots: &'a [AtomicU64],
}

pub(crate) struct LineWords<'a> {
    head: &'a Head,
    pub(crate) nodes: &'a [AtomicU64],
    pub(crate) keys: &'a [AtomicU64],
    pub(crate) places: &'a [Place],
}

impl<const N: usize> GateState<N> {
    pub(crate) fn split(&self) -> (RoomWords<'_>, LineWords<'_>) {
        let room = RoomWords {
            head: &self.head,
            seats: &self.seats,
            slots: &self.slots[..N.min(MAX_SLOTS)],
        };
        let line = LineWords {
            head: &self.head,
            nodes: &self.nodes,
            keys: &self.keys,
            places: &self.places,
        };
        (room, line)
    }
}

/// Gives a view one method for each of these fields of [`Head`].
macro_rules! head_fields {
    ($view:ident: $($field:ident: $type:ty),*) => {
        impl<'a> $view<'a> {$(
            #[inline(always)]
            pub(crate) fn $field(&self) -> &'a $type {
                &self.head.$field
            }
        )*}
    };
}

head_fields!(RoomWords:
    owner: Claim, reach: AtomicU64, width: AtomicU64, deaths: AtomicU64, condvar_waits: AtomicU64);
head_fields!(LineWords:
    root: AtomicU64, numbers: AtomicU64, cursor: AtomicU32,
    last_check: AtomicU64, last_ping_all: AtomicU64, yield_ban: AtomicU64,
    turn_length: AtomicU64, turn_end: AtomicU64);

impl LineWords<'_> {
    /// The width is the room's, and the line may only read it.
    #[inline]
    pub(crate) fn current_width(&self) -> u32 {
        Width::decode(self.head.width.load(SeqCst)).current
    }
}

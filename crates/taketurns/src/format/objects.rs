//! The shared words of an event, a barrier and a queue, each in its format 1.
//!
//! docs/internals/formats.md describes them. Each bit map stands here, on its field. All zeros
//! are a clear event and an empty queue.

use taketurns_core::seam::Ordering::SeqCst;
use taketurns_core::seam::{AtomicU32, AtomicU64};

use super::identity::Identity;

/// An event.
#[derive(Default)]
#[repr(C)]
pub(crate) struct EventState {
    /// How often it has changed between clear and set. Odd while it is set.
    pub(crate) changes: AtomicU64,
}

impl EventState {
    pub(crate) fn is_set(&self) -> bool {
        self.changes.load(SeqCst) % 2 == 1
    }
}

/// A barrier, less its table of [`Party`] words.
#[derive(Default)]
#[repr(C)]
pub(crate) struct BarrierHead {
    /// A [`Round`].
    pub(crate) round: AtomicU64,
    /// How many make a round. Never changes.
    pub(crate) parties: AtomicU32,
    /// No entry of the table from here on has been used. Only rises.
    pub(crate) reach: AtomicU32,
}

/// Why a barrier is broken.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum BreakCause {
    Aborted = 1,
    Reset = 2,
    Death = 3,
    Timeout = 4,
    Action = 5,
}

const NUMBER_BITS: u32 = 30;
const NUMBER: u64 = (1 << NUMBER_BITS) - 1;
const WAITING: u64 = 1 << 33;
const ARRIVED_SHIFT: u32 = 34;

fn cause_in(word: u64) -> Option<BreakCause> {
    match (word >> NUMBER_BITS) & 7 {
        0 => None,
        2 => Some(BreakCause::Reset),
        3 => Some(BreakCause::Death),
        4 => Some(BreakCause::Timeout),
        5 => Some(BreakCause::Action),
        _ => Some(BreakCause::Aborted),
    }
}

fn number_and_cause(number: u32, broken: Option<BreakCause>) -> u64 {
    broken.map_or(0, |cause| (cause as u64) << NUMBER_BITS) | (u64::from(number) & NUMBER)
}

/// The round under way: `arrived:30 | 0:1 | cause:3 | number:30`.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Round {
    pub(crate) arrived: u32,
    pub(crate) broken: Option<BreakCause>,
    pub(crate) number: u32,
}

impl Round {
    pub(crate) fn decode(word: u64) -> Self {
        Self {
            arrived: (word >> ARRIVED_SHIFT) as u32,
            broken: cause_in(word),
            number: (word & NUMBER) as u32,
        }
    }

    pub(crate) fn encode(self) -> u64 {
        (u64::from(self.arrived) << ARRIVED_SHIFT) | number_and_cause(self.number, self.broken)
    }

    /// The round `steps` later, with nobody there yet.
    pub(crate) fn later(self, steps: u32) -> Self {
        Self::decode(number_and_cause(self.number + steps, None))
    }

    /// How many rounds ago `party` took part. `None` if it is in a later round than this.
    pub(crate) fn age_of(self, party: Party) -> Option<u32> {
        let age = u64::from(self.number.wrapping_sub(party.number)) & NUMBER;
        (age <= NUMBER / 2).then_some(age as u32)
    }

    /// Whether the death of `party` breaks this round: it is in this one, or was in the last.
    pub(crate) fn needs(self, party: Party) -> bool {
        self.age_of(party).is_some_and(|age| age <= 1)
    }
}

/// Who takes or took part in a round: `identity:30 | waiting:1 | cause:3 | number:30`, or 0.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Party {
    pub(crate) identity: Identity,
    /// Whether a wait has yet to learn how the round ended.
    pub(crate) waiting: bool,
    /// Set by a reset, for a wait that may not see the round before it is replaced.
    pub(crate) broken: Option<BreakCause>,
    pub(crate) number: u32,
}

impl Party {
    pub(crate) fn decode(word: u64) -> Option<Self> {
        (word != 0).then(|| Self {
            identity: Identity::of(word),
            waiting: word & WAITING != 0,
            broken: cause_in(word),
            number: (word & NUMBER) as u32,
        })
    }

    pub(crate) fn encode(self) -> u64 {
        let waiting = if self.waiting { WAITING } else { 0 };
        self.identity.word() | waiting | number_and_cause(self.number, self.broken)
    }
}

/// A queue, less its tables and gates.
#[derive(Default)]
#[repr(C)]
pub(crate) struct QueueHead {
    pub(crate) settings: Settings,
    /// Where the next message goes.
    pub(crate) tail: End,
    /// The first message that has been neither taken nor claimed.
    pub(crate) head: End,
}

/// The words that seldom change.
#[derive(Default)]
#[repr(C, align(128))]
pub(crate) struct Settings {
    /// The most messages between head and tail, or 0 for no limit.
    pub(crate) capacity: AtomicU32,
    /// How many entries of the table of blocks have been used. Only rises.
    pub(crate) blocks: AtomicU32,
    /// No entry of the table of claims from here on is in use.
    pub(crate) reach: AtomicU32,
    /// Hint, erring high: how many blocks have storage beyond those that always keep it.
    pub(crate) extra: AtomicU32,
    /// Hint: the wall clock, in wrapping seconds, when storage was last given back.
    pub(crate) trimmed: AtomicU32,
}

/// One end of the queue. Only the holder of that end's gate writes the cursors.
#[derive(Default)]
#[repr(C, align(128))]
pub(crate) struct End {
    /// A [`Cursor`].
    pub(crate) cursor: AtomicU64,
    /// A value that the other end's cursor has had. It spares most loads of that busy word.
    pub(crate) other: AtomicU64,
    /// At the head only: how many of Python's `get`s have not had their `task_done`.
    pub(crate) owed: AtomicU64,
}

/// A place in the stream of messages: `count:32 | address:32`.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Cursor {
    /// How many messages came before, wrapping.
    pub(crate) count: u32,
    /// The offset in the blocks.
    pub(crate) address: u32,
}

impl Cursor {
    #[inline]
    pub(crate) fn load(word: &AtomicU64) -> Self {
        let word = word.load(SeqCst);
        Self {
            count: (word >> 32) as u32,
            address: word as u32,
        }
    }

    #[inline]
    pub(crate) fn encode(self) -> u64 {
        (u64::from(self.count) << 32) | u64::from(self.address)
    }

    /// How many messages lie from `earlier` up to here.
    #[inline]
    pub(crate) fn since(self, earlier: Self) -> u32 {
        self.count.wrapping_sub(earlier.count)
    }
}

/// An entry of the table of blocks. Only the holder of the producers' gate writes it.
#[derive(Default)]
#[repr(C)]
pub(crate) struct Block {
    /// Which block of the stream it holds or last held, counting from 1. 0 if it has no storage.
    pub(crate) serial: AtomicU64,
    /// The block in which the stream goes on.
    pub(crate) next: AtomicU32,
    pub(crate) spare: AtomicU32,
}

/// A message behind the head that is still needed: `identity:30 | 0:1 | 1:1 | address:32`, or 0.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Claimed {
    /// Nobody, once the message has gone back to the queue.
    pub(crate) holder: Identity,
    pub(crate) address: u32,
}

impl Claimed {
    const IN_USE: u64 = 1 << 32;

    pub(crate) fn load(word: &AtomicU64) -> Option<Self> {
        let word = word.load(SeqCst);
        (word & Self::IN_USE != 0).then(|| Self {
            holder: Identity::of(word),
            address: word as u32,
        })
    }

    pub(crate) fn encode(self) -> u64 {
        self.holder.word() | Self::IN_USE | u64::from(self.address)
    }

    pub(crate) fn is_returned(self) -> bool {
        self.holder == Identity::NOBODY
    }

    pub(crate) fn returned(self) -> Self {
        let holder = Identity::NOBODY;
        Self { holder, ..self }
    }
}

impl QueueHead {
    /// The entries of `claims` that may be in use.
    #[inline]
    pub(crate) fn in_reach<'a>(&self, claims: &'a [AtomicU64]) -> &'a [AtomicU64] {
        &claims[..claims.len().min(self.settings.reach.load(SeqCst) as usize)]
    }

    /// How many messages can be taken, and the holder of each claimed one.
    pub(crate) fn census(
        &self,
        claims: &[AtomicU64],
        mut is_alive: impl FnMut(Identity) -> bool,
    ) -> (usize, Vec<Identity>) {
        let (head, tail) = loop {
            let head = Cursor::load(&self.head.cursor);
            let tail = Cursor::load(&self.tail.cursor);
            if Cursor::load(&self.head.cursor) == head {
                break (head, tail);
            }
        };
        let claims = self.in_reach(claims).iter().filter_map(Claimed::load);
        let (holders, returned): (Vec<_>, Vec<_>) = claims
            .filter(|claim| claim.address != head.address)
            .map(|claim| claim.holder)
            .partition(|&holder| holder != Identity::NOBODY && is_alive(holder));
        let messages = returned.len().saturating_add(tail.since(head) as usize);
        (messages, holders)
    }
}

#[cfg(not(loom))]
pub(crate) use in_file::*;

/// The objects at the sizes that they have in a file.
#[cfg(not(loom))]
mod in_file {
    use std::mem::offset_of;

    use super::{AtomicU64, BarrierHead, Block, EventState, QueueHead};
    use crate::format::bucket::Bucket;
    use crate::format::gate::GateState;
    use crate::format::layout::LIMIT;

    /// A condition's words are in `signalling::notices`, beside the type of their futex word.
    pub(crate) const CONDITION_LABEL: &str = "condition, format 1";
    pub(crate) const MOST_PARTIES: u32 = 1024;
    /// The bytes in one of a queue's blocks: a multiple of every page size.
    pub(crate) const BLOCK_LEN: u32 = 1 << 16;
    /// As many as an address can reach.
    pub(crate) const MOST_BLOCKS: usize = 1 << 16;

    /// What a file holds of an object.
    ///
    /// # Safety
    ///
    /// The type is `repr(C)`, aligned to at most 4,096, and has no field but atomic integers.
    pub(crate) unsafe trait ObjectState: Sync + Sized + 'static {
        /// Its name and format, with which the label of the data begins.
        const LABEL: &'static str;
        /// How many of its bytes have storage from the start.
        const RESERVED: usize = size_of::<Self>();
        /// Whether a handle that has lost its file may be given zeros of its own instead. No call
        /// may then succeed in taking or counting anything.
        const MAY_BE_ZEROED: bool = true;
    }

    #[repr(C)]
    pub(crate) struct BarrierState {
        pub(crate) head: BarrierHead,
        /// Enough for two rounds, and as many again who are late to leave or early to come.
        pub(crate) entries: [AtomicU64; 4 * MOST_PARTIES as usize],
    }

    /// The blocks follow it, from the next multiple of [`BLOCK_LEN`] in the file.
    #[repr(C)]
    pub(crate) struct QueueState {
        pub(crate) head: QueueHead,
        pub(crate) claims: [AtomicU64; 4096],
        pub(crate) blocks: [Block; MOST_BLOCKS],
        pub(crate) producers: GateState<LIMIT>,
        pub(crate) consumers: GateState<LIMIT>,
    }

    /// A rate limiter or a counter: its words, and the gate in whose line its takers stand.
    #[repr(C)]
    pub(crate) struct SupplyState<W> {
        pub(crate) words: W,
        pub(crate) takers: GateState<LIMIT>,
    }

    /// A counter's value, as the bits of an `i64`.
    #[repr(C, align(128))]
    pub(crate) struct CounterWord(pub(crate) AtomicU64);

    // SAFETY: see its fields.
    unsafe impl ObjectState for SupplyState<Bucket> {
        const LABEL: &'static str = "rate limiter, format 1";
        const RESERVED: usize = offset_of!(Self, takers) + offset_of!(GateState<LIMIT>, nodes);
        const MAY_BE_ZEROED: bool = false;
    }

    // SAFETY: see its fields.
    unsafe impl ObjectState for SupplyState<CounterWord> {
        const LABEL: &'static str = "counter, format 1";
        const RESERVED: usize = SupplyState::<Bucket>::RESERVED;
        const MAY_BE_ZEROED: bool = false;
    }

    // SAFETY: see its fields.
    unsafe impl ObjectState for EventState {
        const LABEL: &'static str = "event, format 1";
    }

    // SAFETY: see its fields.
    unsafe impl ObjectState for BarrierState {
        const LABEL: &'static str = "barrier, format 1";
    }

    // SAFETY: see its fields.
    unsafe impl ObjectState for QueueState {
        const LABEL: &'static str = "queue, format 1";
        const RESERVED: usize = offset_of!(Self, blocks);
    }

    const _: () = {
        assert!(size_of::<EventState>() == 8 && size_of::<BarrierState>() == 32_784);
        assert!(offset_of!(QueueHead, tail) == 128 && offset_of!(QueueHead, head) == 256);
        assert!(offset_of!(QueueState, claims) == 384 && offset_of!(QueueState, blocks) == 33_152);
        assert!(offset_of!(QueueState, producers) == 1_081_728);
        assert!(offset_of!(QueueState, consumers) == 3_539_584);
        assert!(size_of::<QueueState>() == 5_997_440);
        assert!(size_of::<SupplyState<Bucket>>() == 2_457_984);
        assert!(size_of::<SupplyState<CounterWord>>() == 2_457_984);
    };
}

//! Format 1 of the file. docs/internals/formats.md describes it; the assertions below pin it.
//!
//! Every field is a fixed-width atomic, and zero is its starting value.

use std::sync::atomic::{AtomicU32, AtomicU64};

use crate::format::gate::GateState;

pub(crate) const MAGIC: &[u8; 16] = b"taketurns gate\n\0";
pub(crate) const VERSION: u32 = 1;
/// The magic and the version.
pub(crate) const PREFIX_LEN: usize = 20;
/// Ends the fixed part. Writing it is what gives the file its length.
pub(crate) const TRAILER: &[u8; 8] = b"gate end";
/// The length of the fixed part, and the offset of any user data: a multiple of every page size.
pub(crate) const FIXED_LEN: u64 = 118 << 16;
pub(crate) const TRAILER_AT: u64 = FIXED_LEN - TRAILER.len() as u64;
/// The offset of a word of the header that is 1 if the file goes with its last user.
pub(crate) const TRANSIENT_AT: u64 = 56;
/// The offset of [`Header::kept`].
pub(crate) const KEPT_AT: u64 = 248;
/// The offset of the owner word of the file's own gate.
pub(crate) const OWNER_AT: u64 = 256;

/// The most holders, the most waiters, and the most handles that a file can have.
pub(crate) const LIMIT: usize = 20_480;

#[repr(C)]
pub(crate) struct Layout {
    pub(crate) header: Header,
    pub(crate) gate: GateState<LIMIT>,
    pub(crate) roster: [User; LIMIT],
}

#[repr(C, align(64))]
pub(crate) struct Header {
    /// Read and written through the descriptor only.
    _prefix: [AtomicU64; 3],
    /// How many identities have been given out.
    pub(crate) identities: AtomicU64,
    /// How many entries of the roster have storage. Only rises.
    pub(crate) roster_capacity: AtomicU32,
    /// Hint: where to look for a free entry.
    pub(crate) roster_cursor: AtomicU32,
    /// Not zero once user data, fully built, follows the fixed part. Never cleared.
    pub(crate) has_data: AtomicU64,
    /// `identity:30 | 0:34`: who is building the user data, or died doing so. See `host::data`.
    pub(crate) builder: AtomicU64,
    /// See [`TRANSIENT_AT`]. Read and written through the descriptor only.
    _transient: AtomicU64,
    _spare: [AtomicU64; 21],
    /// How many words of [`Layout::pending_jobs`] have storage. Only rises.
    pub(crate) pending_capacity: AtomicU32,
    /// How many words of [`Layout::failures`] have storage. Only rises.
    pub(crate) failure_capacity: AtomicU32,
    /// How many failures of jobs found no space there, since they were last taken.
    pub(crate) unlisted_failures: AtomicU64,
    /// Not zero once somebody has asked that the gate be kept while it is unused. Never cleared.
    pub(crate) kept: AtomicU64,
}

/// Who an identity is. Only `mailbox` matters to the protocol; the rest is for people and hints.
#[repr(C, align(64))]
pub(crate) struct User {
    /// `identity:30 | 0:31 | shares a file:1 | waits for a file:1 | described:1`, or 0 when free.
    pub(crate) claim: AtomicU64,
    pub(crate) pid_namespace: AtomicU64,
    pub(crate) pid: AtomicU32,
    /// Where this user's tasks are woken: see `host::tasks`.
    pub(crate) mailbox: AtomicU32,
    pub(crate) label_len: AtomicU64,
    /// UTF-8, the first byte lowest.
    pub(crate) label: [AtomicU64; 28],
}

const _: () = {
    use std::mem::offset_of;
    assert!(size_of::<Header>() == 256 && size_of::<User>() == 256);
    assert!(offset_of!(Header, identities) == 24 && offset_of!(Header, has_data) == 40);
    assert!(offset_of!(Header, builder) == 48);
    assert!(offset_of!(Header, kept) == KEPT_AT as usize);
    assert!(offset_of!(Header, _transient) == TRANSIENT_AT as usize);
    assert!(offset_of!(Header, pending_capacity) == 232);
    assert!(offset_of!(Layout, gate) == 256 && offset_of!(Layout, roster) == 2_458_112);
    assert!(size_of::<Layout>() + TRAILER.len() <= FIXED_LEN as usize);
};

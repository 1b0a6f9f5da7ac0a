//! Where the tables of a format 1 file begin, for checks that look at its bytes.

const ENTRIES: u64 = 20_480;

/// The count of identities given out.
pub const IDENTITIES: u64 = 24;
pub const HEAD: u64 = 256;
pub const NODES: u64 = HEAD + 256;
pub const KEYS: u64 = NODES + 8 * ENTRIES;
pub const SLOTS: u64 = KEYS + 8 * ENTRIES;
pub const PLACES: u64 = SLOTS + 8 * ENTRIES;
pub const SEATS: u64 = PLACES + 32 * ENTRIES;
pub const ROSTER: u64 = SEATS + 64 * ENTRIES;
pub const DATA: u64 = 118 << 16;

/// A word that bears an identity has it above this many bits.
pub const IDENTITY_SHIFT: u32 = 34;

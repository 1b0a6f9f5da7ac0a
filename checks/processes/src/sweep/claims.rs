//! Reading a process's claims from the file, including the half-made ones that `status` omits.

use std::fs::File;
use std::os::unix::fs::FileExt;
use std::path::Path;

use taketurns::Mode;

use taketurns_testing::offsets::{HEAD, IDENTITY_SHIFT, ROSTER, SEATS};

/// No scenario uses more seats, or more entries of the roster.
const ENTRIES: u64 = 64;

/// What the halted process `pid` holds or is claiming.
pub fn of(pid: u32, file: &Path) -> Vec<Mode> {
    let file = File::open(file).unwrap();
    let word = |offset| {
        let mut bytes = [0; 8];
        file.read_exact_at(&mut bytes, offset).unwrap();
        u64::from_ne_bytes(bytes)
    };
    let identity = (0..ENTRIES)
        .map(|index| ROSTER + 256 * index)
        .find(|user| word(user + 16) as u32 == pid)
        .map(|user| word(user) >> IDENTITY_SHIFT);
    let has_identity =
        |word: &u64| identity.is_some_and(|own| own != 0 && own == word >> IDENTITY_SHIFT);
    let seats = (0..ENTRIES).map(|index| word(SEATS + 64 * index));
    let seats = seats
        .filter(has_identity)
        .map(|word| match word as u32 & i32::MAX as u32 {
            0 => Mode::Shared,
            count => Mode::Permits(count),
        });
    let owner = has_identity(&word(HEAD)).then_some(Mode::Exclusive);
    seats.chain(owner).collect()
}

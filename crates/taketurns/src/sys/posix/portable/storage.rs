//! A sparse file's storage, where holes can be neither filled in advance nor relied on.

use std::io;
use std::ops::Range;
use std::os::fd::BorrowedFd;

use rustix::io::Errno;

/// APFS stores a hole of a few megabytes as zeros, and HFS+ has no holes at all.
pub(crate) const KEEPS_HOLES: bool = false;

/// Fails if there is no space for `len` bytes just now. It sets none aside.
pub(crate) fn allocate(file: BorrowedFd, _from: u64, len: u64) -> io::Result<()> {
    let found = rustix::fs::fstatfs(file)?;
    let free = found.f_bavail.saturating_mul(found.f_bsize as u64);
    // A file system in memory may have no size at all.
    if found.f_blocks != 0 && free < len {
        Err(Errno::NOSPC.into())
    } else {
        Ok(())
    }
}

/// The whole file. Nothing promises that `SEEK_DATA` finds what was written through a mapping.
pub(crate) fn stored_ranges(_: BorrowedFd, len: u64) -> Vec<Range<u64>> {
    std::iter::once(0..len).collect()
}

/// APFS cannot be asked to.
pub(crate) fn overwrite_in_place(_: BorrowedFd) {}

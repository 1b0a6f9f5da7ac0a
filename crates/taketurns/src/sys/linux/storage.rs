//! A sparse file's storage: getting it before a mapping touches it, and finding what there is.

use std::io;
use std::ops::Range;

use rustix::fs::{self, Advice, FallocateFlags, IFlags, SeekFrom};
use rustix::io::{Errno, retry_on_intr};
use rustix::process::{Resource, getrlimit};

use super::file::File;
use super::file_system::BTRFS;
use super::map::Mapping;

/// An error where growing a file to `len` would raise `SIGXFSZ`.
pub(crate) fn check_size_limit(len: u64) -> io::Result<()> {
    match getrlimit(Resource::Fsize).current {
        Some(limit) if limit < len => Err(Errno::FBIG.into()),
        _ => Ok(()),
    }
}

impl File {
    /// Gives storage to `bytes` of `mapping`, which shows this file from `offset`, so that a full
    /// file system is an error now and not `SIGBUS` later. Their contents stay.
    pub(crate) fn reserve(
        &self,
        mapping: &Mapping,
        offset: u64,
        bytes: Range<usize>,
    ) -> io::Result<()> {
        if bytes.is_empty() {
            return Ok(());
        }
        let (from, len) = (offset + bytes.start as u64, bytes.len() as u64);
        // Where this is unsupported or forbidden, touching the pages does the whole job.
        let allocated =
            retry_on_intr(|| fs::fallocate(&self.0, FallocateFlags::empty(), from, len));
        if let Err(error @ (Errno::NOSPC | Errno::DQUOT | Errno::IO)) = allocated {
            return Err(error.into());
        }
        // Touch them in any case: tmpfs takes back untouched pages when an overlapping reservation
        // fails.
        mapping.touch_for_writing(bytes)
    }

    /// Makes the file at least `len` long, by writing a zero as byte `len - 1`.
    pub(crate) fn lengthen(&self, len: u64) -> io::Result<()> {
        check_size_limit(len)?;
        self.write_all_at(&[0], len - 1)
    }

    /// Frees the storage of `bytes`. Where the file system cannot, they stay as they are.
    pub(crate) fn discard(&self, bytes: Range<u64>) {
        let hole = FallocateFlags::PUNCH_HOLE | FallocateFlags::KEEP_SIZE;
        let _ =
            retry_on_intr(|| fs::fallocate(&self.0, hole, bytes.start, bytes.end - bytes.start));
    }

    /// The parts of the file that are not holes, or all of it if that cannot be told.
    ///
    /// This moves the file position, so it is not for a [`KeptFile`](crate::sys::KeptFile).
    pub(crate) fn stored_ranges(&self) -> io::Result<Vec<Range<u64>>> {
        let (len, mut ranges, mut from) = (self.info()?.len, Vec::new(), 0);
        while from < len {
            let start = match fs::seek(&self.0, SeekFrom::Data(from)) {
                Err(Errno::NXIO) => break,
                start => start.unwrap_or(from),
            };
            let end = fs::seek(&self.0, SeekFrom::Hole(start)).ok();
            from = end.filter(|&end| end > start).unwrap_or(len);
            ranges.push(start..from);
        }
        Ok(ranges)
    }

    /// Keeps reads from filling the page cache with the holes around them.
    pub(crate) fn avoid_read_ahead(&self) {
        let _ = fs::fadvise(&self.0, 0, None, Advice::Random);
    }

    /// Asks btrfs not to need new space for each later write. The file must still be empty.
    pub(super) fn overwrite_in_place(&self) {
        if fs::fstatfs(&self.0).is_ok_and(|found| found.f_type as u32 == BTRFS) {
            let _ = fs::ioctl_setflags(&self.0, IFlags::NOCOW);
        }
    }
}

//! Memory mappings.

use std::fs::File;
use std::io;
use std::ops::Range;
use std::ptr::{self, NonNull};

use rustix::mm::{self, Advice, MapFlags, ProtFlags};

const READ_WRITE: ProtFlags = ProtFlags::READ.union(ProtFlags::WRITE);

/// Page-aligned memory that stays mapped, at one address, until this is dropped.
#[derive(Debug)]
pub(crate) struct Mapping {
    start: NonNull<u8>,
    len: usize,
}

// SAFETY: a mapping belongs to the process, not a thread, and this type never reads or writes it.
unsafe impl Send for Mapping {}
// SAFETY: as for `Send`.
unsafe impl Sync for Mapping {}

impl Mapping {
    /// `len` bytes of `file` from `offset`, shared with every process that maps them.
    pub(crate) fn shared(file: &File, offset: u64, len: usize) -> io::Result<Self> {
        Self::of_file(file, offset, len, READ_WRITE, MapFlags::SHARED)
    }

    /// A live view of a file opened for reading. It is private and writable because some
    /// processors load 64 bits with a write; unwritten pages still follow the file.
    pub(crate) fn view(file: &File, len: usize) -> io::Result<Self> {
        let flags = MapFlags::PRIVATE | MapFlags::NORESERVE;
        Self::of_file(file, 0, len, READ_WRITE, flags)
    }

    /// An inaccessible page that keeps the file's description open, in this process only.
    pub(super) fn anchor(file: &File) -> io::Result<Self> {
        let page = Self::of_file(file, 0, 1, ProtFlags::empty(), MapFlags::SHARED)?;
        page.advise(0..1, Advice::LinuxDontFork)?;
        Ok(page)
    }

    /// A private page of zeros, which the kernel zeroes again in a forked child if it knows how.
    pub(super) fn wiped_on_fork() -> io::Result<Self> {
        // SAFETY: the kernel picks an unused address, so no existing memory is affected.
        let start =
            unsafe { mm::mmap_anonymous(ptr::null_mut(), 1, READ_WRITE, MapFlags::PRIVATE) }?;
        let page = Self::new(start, 1)?;
        // Where this is refused or ignored, the handler in `fork` does the wiping.
        let _ = page.advise(0..1, Advice::LinuxWipeOnFork);
        Ok(page)
    }

    fn of_file(
        file: &File,
        offset: u64,
        len: usize,
        protection: ProtFlags,
        flags: MapFlags,
    ) -> io::Result<Self> {
        // SAFETY: the kernel picks an unused address, so no existing memory is affected.
        let start = unsafe { mm::mmap(ptr::null_mut(), len, protection, flags, file, offset) }?;
        Self::new(start, len)
    }

    fn new(start: *mut std::ffi::c_void, len: usize) -> io::Result<Self> {
        let start = NonNull::new(start.cast()).ok_or(io::ErrorKind::OutOfMemory)?;
        Ok(Self { start, len })
    }

    pub(crate) fn start(&self) -> NonNull<u8> {
        self.start
    }

    pub(crate) fn len(&self) -> usize {
        self.len
    }

    /// Which bytes of this mapping `items` occupies, if it lies within.
    pub(crate) fn range_of<T>(&self, items: &[T]) -> Option<Range<usize>> {
        let from = items.as_ptr().addr().checked_sub(self.start.addr().get())?;
        let to = from + size_of_val(items);
        (to <= self.len).then_some(from..to)
    }

    /// Faults `bytes` in for writing, with an error where a plain access would raise `SIGBUS`.
    pub(super) fn populate(&self, bytes: Range<usize>) -> rustix::io::Result<()> {
        self.advise(bytes, Advice::LinuxPopulateWrite)
    }

    fn advise(&self, bytes: Range<usize>, advice: Advice) -> rustix::io::Result<()> {
        assert!(bytes.start <= bytes.end && bytes.end <= self.len);
        let from = bytes.start - bytes.start % rustix::param::page_size();
        // SAFETY: the range is within this mapping, and none of the advice given in this module
        // changes what this process reads there.
        unsafe {
            mm::madvise(
                self.start.as_ptr().add(from).cast(),
                bytes.end - from,
                advice,
            )
        }
    }
}

impl Drop for Mapping {
    fn drop(&mut self) {
        // SAFETY: the range is ours, and whoever makes references into it keeps `self` alive.
        let _ = unsafe { mm::munmap(self.start.as_ptr().cast(), self.len) };
    }
}

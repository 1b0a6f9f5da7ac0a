//! Memory mappings.

use std::io;
use std::ops::Range;
use std::ptr::{self, NonNull};
use std::sync::atomic::AtomicU32;

use rustix::io::Errno;
use rustix::mm::{self, Advice, MapFlags, MremapFlags, ProtFlags};
use rustix::param::page_size;
use rustix::thread::futex::{self, WakeOp, WakeOpCmp};

use super::file::File;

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
        Self::of_file(file, offset, len, READ_WRITE)
    }

    /// The start of a file, for loads only. A private mapping would stop following the file in a
    /// process that calls `mlockall`.
    pub(crate) fn view(file: &File, len: usize) -> io::Result<Self> {
        Self::of_file(file, 0, len, ProtFlags::READ)
    }

    /// An inaccessible page of `file`, which `fork` does not copy.
    pub(super) fn anchor(file: &File, offset: u64) -> io::Result<Self> {
        let page = Self::of_file(file, offset, 1, ProtFlags::empty())?;
        page.advise(0..1, Advice::LinuxDontFork)?;
        Ok(page)
    }

    /// Private memory that takes up space only where it is written.
    pub(crate) fn zeros(len: usize) -> io::Result<Self> {
        let flags = MapFlags::PRIVATE | MapFlags::NORESERVE;
        // SAFETY: the kernel picks an unused address, so no existing memory is affected.
        let start = unsafe { mm::mmap_anonymous(ptr::null_mut(), len, READ_WRITE, flags) }?;
        Self::new(start, len)
    }

    fn of_file(file: &File, offset: u64, len: usize, access: ProtFlags) -> io::Result<Self> {
        let anywhere = ptr::null_mut();
        // SAFETY: the kernel picks an unused address, so no existing memory is affected.
        let start = unsafe { mm::mmap(anywhere, len, access, MapFlags::SHARED, &file.0, offset) }?;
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

    /// Puts the memory of `other`, which is as long, at this mapping's address, in one step.
    ///
    /// # Safety
    ///
    /// Whatever refers into this mapping must allow its bytes to change at any time.
    pub(crate) unsafe fn replace_with(&self, other: Self) -> io::Result<()> {
        assert_eq!(self.len, other.len);
        let (from, to) = (other.start.as_ptr().cast(), self.start.as_ptr().cast());
        // SAFETY: both ranges are ours, `other` is given up, and the caller allows the change.
        unsafe { mm::mremap_fixed(from, self.len, self.len, MremapFlags::MAYMOVE, to) }?;
        std::mem::forget(other);
        Ok(())
    }

    /// Keeps page faults from filling the page cache with the holes around them.
    pub(crate) fn avoid_read_ahead(&self) {
        let _ = self.advise(0..self.len, Advice::Random);
    }

    /// Whether touching the byte at `offset` would raise `SIGBUS`, as it does past the file's end.
    pub(crate) fn would_fault_at(&self, offset: usize) -> bool {
        // A wait whose time is up: the kernel reads the word, and returns.
        let expired = futex::Timespec::default();
        let word = self.word_at(offset);
        futex::wait(word, futex::Flags::PRIVATE, u32::MAX - 1, Some(&expired)) == Err(Errno::FAULT)
    }

    /// Faults `bytes` in for writing, with an error where a plain write would raise `SIGBUS`.
    pub(crate) fn touch_for_writing(&self, bytes: Range<usize>) -> io::Result<()> {
        let touched = match self.advise(bytes.clone(), Advice::LinuxPopulateWrite) {
            // Before Linux 5.14, or in a sandbox: have the kernel add 0 to a word of each page.
            Err(error) if error != Errno::FAULT => {
                let first = bytes.start - bytes.start % page_size();
                (first..bytes.end).step_by(page_size()).try_for_each(|at| {
                    let (word, flags) = (self.word_at(at), futex::Flags::PRIVATE);
                    futex::wake_op(word, flags, 0, 0, word, WakeOp::Add, WakeOpCmp::Eq, 0, 0)
                        .map(drop)
                })
            }
            touched => touched,
        };
        match touched {
            Err(Errno::FAULT) => Err(Errno::NOSPC.into()),
            _ => Ok(()),
        }
    }

    /// The aligned word around `offset`, to be handed to the kernel and not to be read here.
    fn word_at(&self, offset: usize) -> &AtomicU32 {
        assert!(offset < self.len);
        // SAFETY: it is aligned and on a page of this mapping, and any bytes are an `AtomicU32`.
        unsafe { self.start.add(offset - offset % 4).cast().as_ref() }
    }

    fn advise(&self, bytes: Range<usize>, advice: Advice) -> rustix::io::Result<()> {
        assert!(bytes.start <= bytes.end && bytes.end <= self.len);
        let from = bytes.start - bytes.start % page_size();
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

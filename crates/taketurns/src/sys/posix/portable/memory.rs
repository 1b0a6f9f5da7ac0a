//! Mapped pages, where the kernel takes no advice about them.
//!
//! # Safety
//!
//! Each function takes memory that the caller has mapped, from the start of a page.

use std::ffi::c_void;
use std::{io, ptr};

use crate::sys::{MILLISECOND, Nanos};

pub(crate) const MAPPINGS_CAN_KEEP_LOCKS: bool = false;

/// macOS knows a sleeper by the kernel's object behind its word. Private memory gets another object
/// at its first write after a `fork`, and a wake then misses those who slept before. So they look
/// again this often.
pub(crate) const LONGEST_SLEEP: Nanos = 1000 * MILLISECOND;

/// The handler of `fork` does all the wiping.
pub(crate) unsafe fn wipe_in_children(_: *mut c_void, _len: usize) {}

/// Not needed, since a child's copy keeps no lock.
pub(crate) unsafe fn keep_from_children(_: *mut [u8]) -> io::Result<()> {
    Ok(())
}

/// Whether reading `page` would raise `SIGBUS`.
pub(crate) unsafe fn would_fault(page: *mut [u8]) -> bool {
    // The kernel copies a path in before it looks at the directory, of which there is none.
    // SAFETY: only the kernel reads the page, and no path is longer than one. It writes at most the
    // one byte that it is given.
    let failed = unsafe { libc::readlinkat(-1, page.cast(), &mut 0, 1) } == -1;
    failed && io::Error::last_os_error().raw_os_error() == Some(libc::EFAULT)
}

/// No call does this. Reading `pages` is as good in memory, where that gives them storage. For a
/// disk, `storage::allocate` looks at the free space instead.
pub(crate) unsafe fn touch_for_writing(pages: *mut [u8], page_size: usize) -> io::Result<()> {
    let page =
        |offset| ptr::slice_from_raw_parts_mut(pages.wrapping_byte_add(offset).cast(), page_size);
    // SAFETY: each is one of the caller's pages.
    let faults = |offset| unsafe { would_fault(page(offset)) };
    if (0..pages.len()).step_by(page_size).any(faults) {
        Err(rustix::io::Errno::NOSPC.into())
    } else {
        Ok(())
    }
}

//! Opening and naming files, where a file can be opened only by its name.

use std::ffi::CString;
use std::hash::{BuildHasher, RandomState};
use std::io;
use std::os::fd::{BorrowedFd, OwnedFd};
use std::os::unix::fs::MetadataExt;
use std::path::{Path, PathBuf};
use std::time::SystemTime;

use rustix::fs::{self, CWD, OFlags, RenameFlags};
use rustix::io::{Errno, FdFlags, Result};

// `/dev/fd/N` would give the same opening again, with its locks.
pub(crate) use crate::sys::posix::system::files::{
    path_of as inherited_path, path_of as path_to_reopen,
};

/// The paths given here are the file's own name.
pub(crate) const REOPENS_BY_NAME: bool = true;

/// Opens a directory so that it can be neither read nor written.
pub(crate) const FILLER: OFlags = OFlags::RDONLY;

/// Shared memory without a name can be neither locked nor opened again.
pub(crate) const MEMORY_FILE: Option<fn() -> Result<OwnedFd>> = None;

/// Which of the descriptors 0, 1 and 2 may be closed.
pub(crate) fn closed_streams() -> [bool; 3] {
    // SAFETY: the command changes nothing, whatever the number stands for.
    [0, 1, 2].map(|fd| unsafe { libc::fcntl(fd, libc::F_GETFD) } == -1)
}

/// The owner and the target of one and the same link.
pub(crate) fn read_link(
    path: &Path,
    _open: impl FnOnce(OFlags) -> io::Result<OwnedFd>,
) -> io::Result<(u32, CString)> {
    // Moving a link away and back changes its time.
    let look = || {
        let link = path.symlink_metadata()?;
        io::Result::Ok((link.uid(), link.ino(), link.ctime(), link.ctime_nsec()))
    };
    let (before, target) = (look()?, fs::readlink(path, Vec::new())?);
    if look()? == before {
        Ok((before.0, target))
    } else {
        Err(Errno::AGAIN.into())
    }
}

/// Puts `new` under the number of `old`, to be closed at `exec`. For a process with one thread.
pub(crate) fn replace_descriptor(old: &mut OwnedFd, new: BorrowedFd) -> Result<()> {
    rustix::io::dup2(new, old)?;
    rustix::io::fcntl_setfd(old, FdFlags::CLOEXEC)
}

/// No call says which locks a description has.
pub(crate) fn has_lock(_: BorrowedFd, _of_flock: bool) -> io::Result<bool> {
    Err(io::ErrorKind::Unsupported.into())
}

/// Where a file is written before it gets its name: under another, which is deleted on drop.
///
/// Killed meanwhile: the draft stays, and nothing uses it.
pub(crate) struct Draft(PathBuf);

impl Draft {
    /// With these, opening [`Self::path`] makes the file.
    pub(crate) const FLAGS: OFlags = OFlags::CREATE.union(OFlags::EXCL);

    pub(crate) fn within(directory: &Path) -> Self {
        // Forked children share their parent's random state.
        let random = RandomState::new().hash_one((std::process::id(), SystemTime::now()));
        Self(directory.join(format!(".taketurns-draft-{random:016x}")))
    }

    pub(crate) fn path(&self) -> &Path {
        &self.0
    }

    /// Fails if `name` exists.
    pub(crate) fn give_name(&self, _: BorrowedFd, name: &Path) -> Result<()> {
        fs::renameat_with(CWD, &self.0, CWD, name, RenameFlags::NOREPLACE)
    }
}

impl Drop for Draft {
    fn drop(&mut self) {
        let _ = fs::unlink(&self.0);
    }
}

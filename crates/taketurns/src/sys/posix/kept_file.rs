//! The one descriptor that a handle keeps open.
//!
//! It is always an opening of the right file that belongs to this process alone:
//!
//! - Each use first checks its [`Mark`]. If the program has closed it, the file is opened again
//!   and its locks are taken again. The old number is left alone, being somebody else's by now.
//! - A forked child swaps in an opening of its own before `fork` returns. So it does not keep its
//!   parent's locks alive, and it may change account before its first use.

use std::ffi::CString;
use std::io;
use std::mem::ManuallyDrop;
use std::ops::Deref;
use std::os::fd::{AsFd, AsRawFd, FromRawFd, IntoRawFd, OwnedFd, RawFd};
use std::os::unix::ffi::OsStrExt;
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::sync::atomic::Ordering::SeqCst;
use std::sync::atomic::{AtomicBool, AtomicI32, AtomicU32, AtomicU64};

use rustix::io::Errno;

use super::anonymous;
use super::descriptor::{self, Mark};
use super::extras::files::{MEMORY_FILE, path_to_reopen, replace_descriptor};
use super::file::{File, info_at};
use super::fork::{self, AtFork, NoFork, ProcessWord};
use super::lock::IN_USE;
use super::system::files::PATH_BYTES;
use crate::sys::{Access, Bytes, FileId, FileInfo, Links, Lock};

const NO_DESCRIPTOR: RawFd = -1;

/// An open file that survives `fork` and the closing of its descriptor.
#[derive(Debug)]
pub(crate) struct KeptFile(pub(super) Arc<SharedFile>);

#[derive(Debug)]
pub(super) struct SharedFile {
    /// Changed only while forks are held off.
    fd: AtomicI32,
    mark: Mark,
    id: FileId,
    path: CString,
    access: Access,
    /// Not 0 if this process made the opening. A child made by a raw `clone` shares its parent's.
    is_own: ProcessWord,
    /// The count of forks when it was made.
    forks: AtomicU64,
    /// Whether the file is to count as in use, here and in forked children.
    in_use: AtomicBool,
    /// Whether [`IN_USE`] has been given up, and not taken since.
    relies_on_token: AtomicBool,
    /// Whether it was made in a forked child, in place of the parent's.
    forked_copy: AtomicBool,
    /// The byte of the token that it holds, or 0.
    pub(super) token: ProcessWord,
    /// How many [`OpenFile`]s there are.
    borrowers: AtomicU32,
    closed: AtomicBool,
}

/// The descriptor of a [`KeptFile`], just checked.
pub(crate) struct OpenFile<'a> {
    file: ManuallyDrop<File>,
    kept: &'a SharedFile,
}

impl KeptFile {
    /// Opens `path`, and says what it found there. `None` for a link that `links` forbids.
    pub(crate) fn open(
        path: &Path,
        access: Access,
        links: Links,
    ) -> io::Result<Option<(Self, FileInfo)>> {
        let words = [ProcessWord::new()?, ProcessWord::new()?];
        let mut no_fork = fork::hold_off();
        let Some(file) = File::open(&no_fork, path, access, links)? else {
            return Ok(None);
        };
        let (info, path) = (file.info()?, CString::new(path.as_os_str().as_bytes())?);
        if !info.is_regular {
            return Err(Errno::NXIO.into());
        }
        let (file, mark) = (move_up(file), Mark::new());
        mark.put_on(&file.0)?;
        let kept = Self::keep(&mut no_fork, file, (mark, info.id, path, access), words);
        Ok(Some((kept, info)))
    }

    /// Makes an empty file in memory, which ends with its last descriptor, and gives a path to it.
    pub(crate) fn anonymous() -> io::Result<(Self, PathBuf)> {
        let words = [ProcessWord::new()?, ProcessWord::new()?];
        let mut no_fork = fork::hold_off();
        let file = descriptor::create(&no_fork, MEMORY_FILE.ok_or(Errno::NOTSUP)?)?;
        let (file, mark) = (move_up(file.into()), Mark::new());
        mark.put_on(&file.0)?;
        let path = anonymous::path_of(&file)?;
        let copy = CString::new(path.as_os_str().as_bytes())?;
        let facts = (mark, file.info()?.id, copy, Access::Write);
        Ok((Self::keep(&mut no_fork, file, facts, words), path))
    }

    /// Cannot fail, since dropping a `ProcessWord` while forks are held off would deadlock.
    fn keep(
        no_fork: &mut NoFork,
        file: File,
        (mark, id, path, access): (Mark, FileId, CString, Access),
        [is_own, token]: [ProcessWord; 2],
    ) -> Self {
        is_own.store(1, SeqCst);
        let shared = Arc::new(SharedFile {
            fd: file.0.into_raw_fd().into(),
            mark,
            id,
            path,
            access,
            is_own,
            forks: no_fork.forks().into(),
            in_use: false.into(),
            relies_on_token: false.into(),
            forked_copy: false.into(),
            token,
            borrowers: 0.into(),
            closed: false.into(),
        });
        no_fork.register(shared.clone());
        Self(shared)
    }

    pub(crate) fn id(&self) -> FileId {
        self.0.id
    }

    /// The file. Fails if its descriptor has been closed and it cannot be opened again.
    pub(crate) fn get(&self) -> io::Result<OpenFile<'_>> {
        self.0.get()
    }

    /// Another opening of the same file, with locks of its own.
    pub(crate) fn reopen(&self) -> io::Result<File> {
        self.0.reopen(&fork::hold_off()).map(move_up)
    }

    /// Takes the lock that says that the file is in use, here and in forked children. False if
    /// somebody has locked the whole file.
    pub(crate) fn lock_in_use(&self) -> io::Result<bool> {
        self.0.in_use.store(true, SeqCst);
        self.get()?.try_lock(Lock::Read, IN_USE)
    }

    /// Gives that lock up again, once a token shows as much. The kernel walks all the locks of a
    /// file at each call, so this halves the cost of each.
    pub(crate) fn rely_on_token(&self) {
        let _no_fork = fork::hold_off();
        if let Some(file) = self.0.borrow() {
            file.unlock(IN_USE);
            self.0.relies_on_token.store(true, SeqCst);
        }
    }

    /// Whether the token of `byte` is held through this opening, which therefore cannot see it.
    pub(crate) fn holds_token(&self, byte: u32) -> bool {
        self.0.token.load(SeqCst) == u64::from(byte)
    }

    /// Gives up the descriptor and its locks for good, unless another thread is using it just now.
    pub(crate) fn close(&self) {
        self.0.close(&fork::hold_off());
    }
}

impl Drop for KeptFile {
    fn drop(&mut self) {
        let mut no_fork = fork::hold_off();
        self.0.close(&no_fork);
        no_fork.unregister(&self.0);
    }
}

impl SharedFile {
    pub(super) fn get(&self) -> io::Result<OpenFile<'_>> {
        loop {
            if let Some(file) = self.borrow() {
                return Ok(file);
            }
            self.restore(&fork::hold_off())?;
        }
    }

    /// The file, if the descriptor is still this process's own opening of it.
    pub(super) fn borrow(&self) -> Option<OpenFile<'_>> {
        // Counted first: `close` takes the number away, and then reads the count.
        self.borrowers.fetch_add(1, SeqCst);
        let Some(fd) = self.own_descriptor() else {
            self.borrowers.fetch_sub(1, SeqCst);
            return None;
        };
        // SAFETY: the descriptor is open and ours, `close` spares it while it is counted, and the
        // `File` is never dropped.
        let file = ManuallyDrop::new(unsafe { OwnedFd::from_raw_fd(fd) }.into());
        Some(OpenFile { file, kept: self })
    }

    /// If so, no mapping was made from it, so a further child cannot keep its locks alive.
    pub(super) fn is_forked_copy(&self) -> bool {
        self.forked_copy.load(SeqCst)
    }

    fn own_descriptor(&self) -> Option<RawFd> {
        // In this order, the reverse of the stores in `adopt`.
        let (is_own, fd) = (self.is_own.load(SeqCst) != 0, self.fd.load(SeqCst));
        (is_own && self.mark.is_on(fd)).then_some(fd)
    }

    /// By its path, or if it has moved through its descriptor. Allocates nothing.
    pub(super) fn reopen(&self, no_fork: &NoFork) -> io::Result<File> {
        File::open_same(no_fork, &*self.path, self.access, self.id).or_else(|error| {
            let mut buffer = [0; PATH_BYTES];
            let link = path_to_reopen(self.fd.load(SeqCst), &mut buffer).ok();
            // Looked at first, since the number may stand for a device by now.
            link.filter(|&link| info_at(link).is_ok_and(|info| info.id == self.id))
                .and_then(|link| File::open_same(no_fork, link, self.access, self.id).ok())
                .ok_or(error)
        })
    }

    /// A new opening, with the mark and the locks that the kept one should have.
    fn replacement(&self, no_fork: &NoFork) -> io::Result<File> {
        let file = self.reopen(no_fork)?;
        self.mark.put_on(&file.0)?;
        if self.in_use.load(SeqCst) && !file.try_lock(Lock::Read, IN_USE)? {
            return Err(Errno::BUSY.into());
        }
        // This is refused if a mapping has kept the old lock, which then serves as well.
        if let byte @ 1.. = self.token.load(SeqCst) {
            file.try_lock(Lock::Write, Bytes::At(byte as u32))?;
        }
        Ok(file)
    }

    fn adopt(&self, no_fork: &NoFork, fd: RawFd) {
        self.forks.store(no_fork.forks(), SeqCst);
        self.relies_on_token.store(false, SeqCst);
        self.fd.store(fd, SeqCst);
        self.is_own.store(1, SeqCst);
    }

    #[cold]
    fn restore(&self, no_fork: &NoFork) -> io::Result<()> {
        if self.closed.load(SeqCst) {
            return Err(Errno::BADF.into());
        }
        if self.own_descriptor().is_none() {
            let file = move_up(self.replacement(no_fork)?);
            self.adopt(no_fork, file.0.into_raw_fd());
            // Where positions are not kept, the caller would otherwise come back for ever.
            if self.own_descriptor().is_none() {
                self.closed.store(true, SeqCst);
            }
        }
        Ok(())
    }

    fn close(&self, no_fork: &NoFork) {
        self.closed.store(true, SeqCst);
        let Some(fd) = self.own_descriptor() else {
            return;
        };
        self.fd.store(NO_DESCRIPTOR, SeqCst);
        if self.borrowers.load(SeqCst) != 0 {
            return self.fd.store(fd, SeqCst);
        }
        // SAFETY: the descriptor is open and ours, and nobody has it or can get it.
        let file = File::from(unsafe { OwnedFd::from_raw_fd(fd) });
        // A program that another thread is starting has a copy until its `exec`, and should not
        // count as a user. A forked child does count, and may not have its own lock yet.
        let forked = self.forks.load(SeqCst) != no_fork.forks();
        let is_childs = forked && self.in_use.load(SeqCst);
        let has_locks = !self.relies_on_token.load(SeqCst) || self.token.load(SeqCst) != 0;
        if has_locks && !is_childs {
            file.unlock(Bytes::From(0));
        }
    }
}

impl AtFork for SharedFile {
    fn before_fork(&self) {
        // The child shares this lock until it has its own, even if the parent ends at once.
        if self.relies_on_token.swap(false, SeqCst) {
            let _ = self.borrow().map(|file| file.try_lock(Lock::Read, IN_USE));
        }
    }

    fn in_child(&self, no_fork: &NoFork) {
        // The threads that were using it are not here.
        self.borrowers.store(0, SeqCst);
        let fd = self.fd.load(SeqCst);
        if !self.mark.is_on(fd) {
            return;
        }
        // SAFETY: the descriptor is open and ours, and this is the only thread.
        let mut inherited = unsafe { OwnedFd::from_raw_fd(fd) };
        // The number stays the same, since it is the name of an anonymous file.
        let mut swap = |own: File| replace_descriptor(&mut inherited, own.0.as_fd());
        if self.replacement(no_fork).is_ok_and(|own| swap(own).is_ok()) {
            self.forked_copy.store(true, SeqCst);
            self.adopt(no_fork, inherited.into_raw_fd());
        } else {
            // It is closed here. The first use tries again, and reports the cause.
            self.fd.store(NO_DESCRIPTOR, SeqCst);
        }
    }
}

impl OpenFile<'_> {
    /// Whether the descriptor is still ours, so that what it has just said was about our file.
    pub(crate) fn is_still_open(&self) -> bool {
        self.kept.mark.is_on(self.file.0.as_raw_fd())
    }
}

impl Deref for OpenFile<'_> {
    type Target = File;

    fn deref(&self) -> &File {
        &self.file
    }
}

impl Drop for OpenFile<'_> {
    fn drop(&mut self) {
        self.kept.borrowers.fetch_sub(1, SeqCst);
    }
}

pub(super) fn move_up(file: File) -> File {
    descriptor::move_up(file.0.into()).into()
}

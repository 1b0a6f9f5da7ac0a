//! Tokens: a write lock on one byte of a file, which the kernel drops when the process has ended.
//!
//! A lock lasts as long as the opening that took it, and something must keep that open:
//!
//! | Kept by | Used | If the program closes its descriptors |
//! |---|---|---|
//! | a mapped page, the *anchor* | where mappings keep locks | it stays |
//! | the handle's descriptor | elsewhere, as on overlayfs and macOS; and where no other opening can be had | it is lost until the handle next asks the kernel anything |
//! | a descriptor that programs inherit | on request | as for an anchor, where mappings keep locks |
//!
//! Every kind is looked at from another opening before it is trusted. Every kind also has an anchor,
//! at an offset that names its byte, so that [`Token::is_anchored_in`] can vouch for a live process
//! that has lost its lock. `fork` copies no anchor that could keep a lock, and `exec` unmaps it.

use std::io;
use std::os::fd::{AsRawFd, IntoRawFd};
use std::sync::Arc;
use std::sync::atomic::Ordering::SeqCst;

use rustix::io::{FdFlags, fcntl_setfd};

use super::descriptor::Mark;
use super::extras::memory::MAPPINGS_CAN_KEEP_LOCKS;
use super::file::File;
use super::kept_file::{self, KeptFile, OpenFile, move_up};
use super::map::Mapping;
use super::system::processes::mapped_files;
use super::{fork, page_size, system};
use crate::sys::{Bytes, FileSystem, Lock, Refusal};

/// Held until this is dropped or the process ends.
#[derive(Debug)]
pub(crate) struct Token {
    /// Missing only if it needs an opening of its own, and none can be had.
    _anchor: Option<Mapping>,
    byte: u32,
    keeper: Keeper,
}

#[derive(Debug)]
enum Keeper {
    Anchor,
    Handle(Arc<kept_file::SharedFile>),
    Inherited(File, Mark),
}

impl Token {
    /// Takes the token of `byte`, which is not 0. A [`KeptFile`] has one token at a time.
    ///
    /// With `inherited`, programs that this one starts keep it alive too.
    pub(crate) fn take(
        kept: &KeptFile,
        main: &OpenFile,
        file_system: FileSystem,
        byte: u32,
        inherited: bool,
    ) -> io::Result<Result<Self, Refusal>> {
        let token = match Self::take_unproved(kept, main, file_system, byte, inherited)? {
            Ok(token) => token,
            Err(refusal) => return Ok(Err(refusal)),
        };
        let is_visible = |from: &File| from.would_conflict(Lock::Read, Bytes::At(byte));
        let visible = match token.keeper {
            // Its parent has made the test, and it may have no right to another opening.
            Keeper::Handle(_) if kept.0.is_forked_copy() => true,
            Keeper::Handle(_) => is_visible(&kept.reopen()?)?,
            _ => is_visible(main)?,
        };
        match token.keeper {
            _ if visible => Ok(Ok(token)),
            Keeper::Anchor => {
                drop(token);
                let file_system = FileSystem {
                    mappings_keep_locks: false,
                    ..file_system
                };
                Self::take(kept, main, file_system, byte, inherited)
            }
            _ => Ok(Err(Refusal::Invisible)),
        }
    }

    fn take_unproved(
        kept: &KeptFile,
        main: &File,
        file_system: FileSystem,
        byte: u32,
        inherited: bool,
    ) -> io::Result<Result<Self, Refusal>> {
        // A child forked while a new opening has a descriptor would keep this process looking alive.
        let no_fork = fork::hold_off();
        // The anchor is not tried on every file system, because a program that another thread is
        // starting has a copy of the descriptor for a moment, and would make it seem to work.
        let other = match (inherited || file_system.mappings_keep_locks)
            .then(|| kept.0.reopen(&no_fork))
            .transpose()
        {
            Err(_) if !inherited && kept.0.is_forked_copy() => None,
            other => other?,
        };
        let file = other.as_ref().unwrap_or(main);
        if !file.try_lock(Lock::Write, Bytes::At(byte))? {
            return Ok(Err(
                match file.conflict_len(Lock::Write, Bytes::At(byte))? {
                    None | Some(1) => Refusal::Taken,
                    Some(_) => Refusal::ForeignLock,
                },
            ));
        }
        let anchor = |from: &File| Mapping::anchor(from, anchor_offset(byte));
        let _anchor = match MAPPINGS_CAN_KEEP_LOCKS {
            true => Some(anchor(file)?),
            // From an opening without locks, so that this is true of any kernel.
            false => kept.0.reopen(&no_fork).and_then(|file| anchor(&file)).ok(),
        };
        let keeper = match other {
            Some(other) if inherited => {
                let (other, mark) = (move_up(other), Mark::new());
                mark.put_on(&other.0)?;
                fcntl_setfd(&other.0, FdFlags::empty())?;
                Keeper::Inherited(other, mark)
            }
            Some(_) => Keeper::Anchor,
            None => {
                kept.0.token.store(byte.into(), SeqCst);
                Keeper::Handle(Arc::clone(&kept.0))
            }
        };
        Ok(Ok(Self {
            _anchor,
            byte,
            keeper,
        }))
    }

    /// Whether process `pid` has the anchor of `byte` in the file that `mine` maps.
    ///
    /// If so, the token's owner is alive. If not, nothing follows: the process may be hidden from us.
    pub(crate) fn is_anchored_in(pid: u32, byte: u32, mine: &Mapping) -> bool {
        let mut theirs = mapped_files(Some(pid)).unwrap_or_default();
        theirs.retain(|mapping| mapping.is_inaccessible && mapping.offset == anchor_offset(byte));
        // A stacked file system shows other numbers here than `stat` does, so like is compared
        // with like.
        let own_file = || {
            let start = mine.start().addr().get() as u64;
            let own = mapped_files(None)?
                .into_iter()
                .find(|mapping| mapping.address == start);
            own.map(|mapping| mapping.file)
        };
        !theirs.is_empty()
            && own_file().is_some_and(|file| theirs.iter().any(|mapping| mapping.file == file))
    }
}

impl Drop for Token {
    fn drop(&mut self) {
        match std::mem::replace(&mut self.keeper, Keeper::Anchor) {
            Keeper::Anchor => {}
            Keeper::Handle(kept) => {
                kept.token.store(0, SeqCst);
                if let Some(file) = kept.borrow() {
                    file.unlock(Bytes::At(self.byte));
                }
            }
            // Closing is not enough while a daemonised grandchild has a copy.
            Keeper::Inherited(file, mark) if mark.is_on(file.0.as_raw_fd()) => {
                file.unlock(Bytes::At(self.byte));
            }
            // The program has closed it, and the number is somebody else's.
            Keeper::Inherited(file, _) => _ = file.0.into_raw_fd(),
        }
    }
}

fn anchor_offset(byte: u32) -> u64 {
    u64::from(byte) * system::memory::anchor_spacing(page_size())
}

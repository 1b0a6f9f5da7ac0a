//! An open file that has been checked to be a gate, and is locked against removal.

use std::io;
use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::Relaxed;

use super::create::{NewFile, complete, foreign, open_or_create, unsupported};
use super::name::Name;
use crate::error::{Error, ErrorKind, Result, diagnose};
use crate::format::layout::{
    FIXED_LEN, MAGIC, PREFIX_LEN, TRAILER, TRAILER_AT, TRANSIENT_AT, VERSION,
};
use crate::sys::{self, Access, Bytes, File, FileInfo, FileSystem, KeptFile, Lock, OpenFile};
use crate::tuning::{REMOVER_POLL_NS, REMOVER_WAIT_NS};

const EVERY_BYTE: Bytes = Bytes::From(0);
const EVERY_TOKEN: Bytes = Bytes::From(1);

/// What an opener may do.
#[derive(Clone, Copy, Debug)]
pub(crate) enum Opening {
    /// Make the gate if there is none.
    Create(NewFile),
    Existing,
    /// Read only. Does not count as use.
    Observe,
    /// Lock every other user out, to remove the file.
    Alone,
}

/// What the name of an open file leads to now.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Listing {
    /// This file, as far as can be told.
    Same,
    Missing,
    Other,
}

#[derive(Debug)]
pub(crate) struct GateFile {
    pub(crate) name: Name,
    pub(crate) kept: KeptFile,
    pub(crate) file_system: FileSystem,
    /// False for a file that is reached through a descriptor, whose path says nothing lasting.
    has_name: AtomicBool,
    /// Whether its creator asked for it to go with its last user.
    pub(crate) is_transient: bool,
}

#[derive(PartialEq)]
enum Stage {
    Empty,
    Begun,
    Whole,
}

impl GateFile {
    pub(crate) fn open(name: &Name, opening: Opening) -> Result<Self> {
        let (access, new) = match opening {
            Opening::Create(new) => (Access::Write, Some(new)),
            Opening::Existing | Opening::Alone => (Access::Write, None),
            Opening::Observe => (Access::Read, None),
        };
        name.prepare_directory(new.is_some())?;
        let mut deadline = None;
        loop {
            let (kept, info) = open_or_create(name, access, new)?;
            let mut this = Self::new(name.clone(), kept, info)?;
            if this.lock_and_complete(opening, info.len)? {
                return Ok(this);
            }
            drop(this);
            match deadline {
                None => deadline = Some(sys::now() + REMOVER_WAIT_NS),
                Some(deadline) if sys::now() < deadline => sys::pause(REMOVER_POLL_NS),
                Some(_) => {
                    let text = "another process has locked the whole file, as `remove` does; \
                                resume or end that process";
                    return Err(Error::new(ErrorKind::Busy, name, text));
                }
            }
        }
    }

    /// A new gate in memory, which ends with its last descriptor. Its name is that descriptor's.
    pub(crate) fn anonymous() -> Result<Self> {
        let (kept, path) = KeptFile::anonymous().map_err(|error| {
            let (kind, remedy) = diagnose(&error);
            let text = format!("cannot create an anonymous region: {error}{remedy}");
            Error::unnamed(kind, text)
        })?;
        let name = Name::of_path(path);
        let made = kept.lock_in_use().and_then(|_| {
            let file = kept.get()?;
            complete(&file).and_then(|()| file.info())
        });
        let info = made.map_err(|error| Error::io(&name, "create", error))?;
        Self::new(name, kept, info)
    }

    fn new(name: Name, kept: KeptFile, info: FileInfo) -> Result<Self> {
        let found = kept.get().and_then(|file| file.file_system(info.id));
        let file_system = found
            .map_err(|error| Error::io(&name, "open", error))?
            .map_err(|kind| unsupported(&name, &kind))?;
        Ok(Self {
            name,
            kept,
            file_system,
            has_name: info.has_name.into(),
            is_transient: false,
        })
    }

    /// Checks, locks and completes a file of `len` bytes. False if a remover got in the way.
    fn lock_and_complete(&mut self, opening: Opening, len: u64) -> Result<bool> {
        let (stage, is_transient) = self.stage(len)?;
        self.is_transient = is_transient;
        let (file, io) = (self.descriptor()?, |error| self.failed("open", error));
        if stage != Stage::Whole && self.is_emptied_in_use(&file).map_err(io)? {
            return Err(self.emptied(ErrorKind::Damaged));
        }
        match (opening, &stage) {
            (Opening::Create(_), _) | (_, Stage::Whole) | (Opening::Alone, Stage::Begun) => {}
            (_, Stage::Empty) => return Err(foreign(&self.name, "is empty")),
            (_, Stage::Begun) => return Err(self.unfinished()),
        }
        let locked = match opening {
            Opening::Observe => return Ok(true),
            Opening::Alone => file.try_lock(Lock::Write, EVERY_BYTE).map_err(io)?,
            _ => self.kept.lock_in_use().map_err(io)?,
        };
        if !locked && matches!(opening, Opening::Alone) {
            return Err(self.in_use());
        }
        // With the lock held no remover can start, so a file still at its path stays there.
        if !locked || self.look_up() != Listing::Same {
            return Ok(false);
        }
        if stage != Stage::Whole {
            complete(&file).map_err(|error| self.failed("create", error))?;
        }
        Ok(true)
    }

    /// A token is taken only in a whole file, so one in a shorter file shows that it was cut.
    fn is_emptied_in_use(&self, file: &File) -> io::Result<bool> {
        // In this order: a racing creator gives the file its length, and then takes a token.
        Ok(file.would_conflict(Lock::Read, EVERY_TOKEN)? && file.info()?.len < FIXED_LEN)
    }

    /// How far the creation of a file of `len` bytes has come, and whether it is transient.
    fn stage(&self, len: u64) -> Result<(Stage, bool)> {
        if len == 0 {
            return Ok((Stage::Empty, false));
        }
        let (file, io) = (self.descriptor()?, |error| self.failed("read", error));
        if !self.file_system.in_memory {
            file.avoid_read_ahead();
        }
        let mut start = [0; TRANSIENT_AT as usize + 8];
        file.read_at(&mut start, 0).map_err(io)?;
        if !start.starts_with(MAGIC) {
            return Err(foreign(&self.name, "is not a gate"));
        }
        let version = u32::from_le_bytes(std::array::from_fn(|i| start[MAGIC.len() + i]));
        if version > VERSION {
            let text = format!(
                "the file has format {version}, and this program knows formats up to {VERSION}; \
                 upgrade taketurns, or use another name"
            );
            return Err(Error::new(ErrorKind::NewerFormat, &self.name, text));
        }
        if len == PREFIX_LEN as u64 && version == VERSION {
            return Ok((Stage::Begun, false));
        }
        if len < FIXED_LEN {
            return Err(self.damaged(&format!("it is truncated to {len} of {FIXED_LEN} bytes")));
        }
        let mut trailer = [0; TRAILER.len()];
        file.read_at(&mut trailer, TRAILER_AT).map_err(io)?;
        if version != VERSION || trailer != *TRAILER {
            return Err(self.damaged("its version or its end mark is wrong"));
        }
        Ok((Stage::Whole, start.ends_with(&1u64.to_ne_bytes())))
    }

    /// The open file, checked to be still ours.
    pub(crate) fn descriptor(&self) -> Result<OpenFile<'_>> {
        self.kept.get().map_err(|error| {
            let text = format!(
                "this process has lost its descriptor of {:?}, and cannot open it again: {error}; \
                 do not close descriptors that you did not open, and fork before you give up the \
                 right to open the file",
                self.name.path()
            );
            Error::new(diagnose(&error).0, &self.name, text).caused_by(&error)
        })
    }

    /// Whether anybody else has the file open. If the kernel cannot say, the answer is yes.
    pub(crate) fn is_shared(&self) -> bool {
        let shared = |file: OpenFile| file.would_conflict(Lock::Write, EVERY_BYTE);
        self.kept.get().and_then(shared).unwrap_or(true)
    }

    /// Makes [`Self::listing`] say the same from now on, whatever becomes of the name.
    pub(crate) fn ignore_name(&self) {
        self.has_name.store(false, Relaxed);
    }

    pub(crate) fn listing(&self) -> Listing {
        if self.has_name.load(Relaxed) {
            self.look_up()
        } else {
            Listing::Same
        }
    }

    fn look_up(&self) -> Listing {
        use io::ErrorKind::{NotADirectory, NotFound};
        match sys::file::info_at(self.name.path()) {
            Ok(there) if there.id != self.kept.id() => Listing::Other,
            Err(error) if matches!(error.kind(), NotFound | NotADirectory) => Listing::Missing,
            // A process that has changed account may have no right to look.
            _ => Listing::Same,
        }
    }

    /// Unlinks a file that was opened [`Opening::Alone`].
    pub(crate) fn unlink(&self) -> Result<()> {
        let path = self.name.path();
        // Killed after this line: an opener that waited for the lock finds the path changed.
        let removed = if path.is_symlink() {
            path.canonicalize().and_then(std::fs::remove_file)
        } else {
            std::fs::remove_file(path)
        };
        removed.map_err(|error| self.failed("remove", error))
    }

    pub(crate) fn failed(&self, action: &str, error: io::Error) -> Error {
        Error::io(&self.name, action, error)
    }

    pub(crate) fn damaged(&self, how: &str) -> Error {
        let text = format!(
            "the file {:?} is damaged: {how}; end its users, then delete it",
            self.name.path()
        );
        Error::new(ErrorKind::Damaged, &self.name, text)
    }

    pub(crate) fn emptied(&self, kind: ErrorKind) -> Error {
        let text = format!(
            "the file {:?} was emptied or overwritten while in use, as `>FILE` and other lock \
             libraries do, so its holders are unknown; let every process that has it open close it \
             or end, and give that other user a file of its own",
            self.name.path()
        );
        Error::new(kind, &self.name, text)
    }

    pub(crate) fn in_use(&self) -> Error {
        let text = "a live process has it open; remove it once that process has ended";
        Error::new(ErrorKind::InUse, &self.name, text)
    }

    pub(crate) fn unfinished(&self) -> Error {
        let text = "its creation has not finished; create it, or try again";
        Error::new(ErrorKind::NotFound, &self.name, text)
    }
}

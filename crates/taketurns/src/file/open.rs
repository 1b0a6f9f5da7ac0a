//! Opening, creating and removing a gate's file, against racers that may die at any step.
//!
//! Creation needs no lock, because every creator writes the same bytes and zeros are a valid gate.
//! A file is empty, then holds the prefix alone, then has its full length; anybody who finds it at
//! one of these stages takes it to the next.

use std::fs::File;
use std::io;
use std::os::unix::fs::FileExt;
use std::time::Duration;

use crate::error::{Error, ErrorKind, Result, diagnose};
use crate::file::Name;
use crate::format::layout::{FIXED_LEN, MAGIC, PREFIX_LEN, TRAILER, VERSION};
use crate::sys::fs::{self, Access};
use crate::sys::lock::{self, Bytes, Lock};
use crate::sys::{self, fork};

const IN_USE: Bytes = Bytes::At(0);
/// How long an opener waits for a remover, which needs microseconds unless it is stopped.
const REMOVER_PATIENCE: Duration = Duration::from_secs(2);

/// What an opener may do.
#[derive(Clone, Copy, Debug)]
pub(crate) enum Opening {
    /// Make the gate, with this mode, if there is none.
    Create(u32),
    Existing,
    /// Read only. Does not count as use.
    Observe,
    /// Lock every other user out, to remove the file.
    Alone,
}

/// An open file that has been checked to be a gate of full length.
#[derive(Debug)]
pub(crate) struct GateFile {
    pub(crate) name: Name,
    /// Holds the in-use lock, which forked children share. Never mapped: a mapping that a helper
    /// thread drops late would keep the lock.
    pub(crate) file: File,
    /// The count of forks at the open; unset for a remover, whose lock no child may keep.
    forks: Option<u64>,
}

#[derive(PartialEq)]
enum Stage {
    Empty,
    Begun,
    Whole,
}

impl GateFile {
    pub(crate) fn open(name: Name, opening: Opening) -> Result<Self> {
        name.prepare_directory(matches!(opening, Opening::Create(_)))?;
        let mut deadline = None;
        loop {
            let forks = (!matches!(opening, Opening::Alone)).then(fork::count);
            let file = fs::out_of_the_way(open_or_create(&name, opening)?);
            let this = Self {
                name: name.clone(),
                file,
                forks,
            };
            if this.settle(opening)? {
                return Ok(this);
            }
            match deadline {
                None => deadline = Some(sys::after(REMOVER_PATIENCE)),
                Some(deadline) if sys::now() < deadline => sys::pause(sys::MILLISECOND),
                Some(_) => {
                    let text = "another process has locked the whole file, as `remove` does; \
                                resume or end that process";
                    return Err(Error::new(ErrorKind::Busy, &name, text));
                }
            }
        }
    }

    /// A new gate in memory, which ends with its last descriptor. Its name is that descriptor's.
    pub(crate) fn anonymous() -> Result<Self> {
        let forks = Some(fork::count());
        let file = sys::anonymous::create()
            .map(fs::out_of_the_way)
            .map_err(|error| {
                let (kind, remedy) = diagnose(&error);
                let text = format_args!("cannot create an anonymous region: {error}{remedy}");
                Error::unnamed(kind, text)
            })?;
        let name = Name::resolve(sys::anonymous::path_of(&file).as_os_str())?;
        let this = Self { name, file, forks };
        complete(&this.file)
            .and_then(|()| lock::set(&this.file, Lock::Read, IN_USE))
            .map_err(|error| this.failed("create", error))?;
        Ok(this)
    }

    /// Checks, locks and completes the file. False if a remover got in the way.
    fn settle(&self, opening: Opening) -> Result<bool> {
        let stage = self.stage()?;
        let io = |error| self.failed("open", error);
        match (opening, &stage) {
            (Opening::Create(_), _) | (_, Stage::Whole) | (Opening::Alone, Stage::Begun) => {}
            (_, Stage::Empty) => return Err(self.foreign("is empty")),
            (_, Stage::Begun) => return Err(self.unfinished()),
        }
        let locked = match opening {
            Opening::Observe => return Ok(true),
            Opening::Alone => lock::set(&self.file, Lock::Write, Bytes::All).map_err(io)?,
            _ => lock::set(&self.file, Lock::Read, IN_USE).map_err(io)?,
        };
        if !locked && matches!(opening, Opening::Alone) {
            let text = "a live process has it open; remove it once that process has ended";
            return Err(Error::new(ErrorKind::InUse, &self.name, text));
        }
        // With the lock held no remover can start, so a file still at its path stays there.
        if !locked || !fs::is_at(&self.file, self.name.path()).map_err(io)? {
            return Ok(false);
        }
        if stage != Stage::Whole {
            complete(&self.file).map_err(|error| self.failed("create", error))?;
        }
        Ok(true)
    }

    fn stage(&self) -> Result<Stage> {
        let io = |error| self.failed("read", error);
        let metadata = self.file.metadata().map_err(io)?;
        if !metadata.is_file() {
            return Err(self.foreign("is not a regular file"));
        }
        refuse_remote(&self.name, self.name.path())?;
        let len = metadata.len();
        let mut prefix = [0; PREFIX_LEN];
        let present = &mut prefix[..len.min(PREFIX_LEN as u64) as usize];
        self.file.read_exact_at(present, 0).map_err(io)?;
        if len == 0 {
            return Ok(Stage::Empty);
        }
        let [magic @ .., a, b, c, d] = prefix;
        if magic != *MAGIC {
            return Err(self.foreign("is not a gate"));
        }
        let version = u32::from_le_bytes([a, b, c, d]);
        if version > VERSION {
            let text = format_args!(
                "the file has format {version}, and this program knows formats up to {VERSION}; \
                 upgrade taketurns, or use another name"
            );
            return Err(Error::new(ErrorKind::NewerFormat, &self.name, text));
        }
        if len == PREFIX_LEN as u64 && version == VERSION {
            return Ok(Stage::Begun);
        }
        if len < FIXED_LEN {
            return Err(self.damaged(&format!("it is truncated to {len} of {FIXED_LEN} bytes")));
        }
        let mut trailer = [0; TRAILER.len()];
        self.file
            .read_exact_at(&mut trailer, TRAILER_AT)
            .map_err(io)?;
        if version != VERSION || trailer != *TRAILER {
            return Err(self.damaged("its version or its end mark is wrong"));
        }
        Ok(Stage::Whole)
    }

    /// Another description of the same file.
    pub(crate) fn reopen(&self) -> io::Result<File> {
        fs::reopen(&self.file, self.name.path())
    }

    /// Whether anybody else has the file open.
    pub(crate) fn is_shared(&self) -> bool {
        lock::is_contested(&self.file, Lock::Write, Bytes::All)
    }

    /// Whether the path now leads to another file, or to none.
    pub(crate) fn is_removed(&self) -> bool {
        fs::is_at(&self.file, self.name.path()).is_ok_and(|there| !there)
    }

    /// Unlinks a file that was opened [`Opening::Alone`].
    pub(crate) fn unlink(&self) -> Result<()> {
        let path = self.name.path().canonicalize();
        // Killed after this line: an opener that waited for the lock finds the path changed.
        path.and_then(std::fs::remove_file)
            .map_err(|error| self.failed("remove", error))
    }

    pub(crate) fn failed(&self, action: &str, error: io::Error) -> Error {
        Error::io(&self.name, action, error)
    }

    pub(crate) fn damaged(&self, how: &str) -> Error {
        let text = format_args!(
            "the file {:?} is damaged: {how}; end its users, then delete it",
            self.name.path()
        );
        Error::new(ErrorKind::Damaged, &self.name, text)
    }

    pub(crate) fn unfinished(&self) -> Error {
        let text = "its creation has not finished; create it, or try again";
        Error::new(ErrorKind::NotFound, &self.name, text)
    }

    fn foreign(&self, what: &str) -> Error {
        let path = self.name.path();
        let text = format_args!("{path:?} {what}, and was left as it is; choose another name");
        Error::new(ErrorKind::NotAGate, &self.name, text)
    }
}

impl Drop for GateFile {
    fn drop(&mut self) {
        // A program that another thread is spawning has the descriptor until its `exec`, and
        // should not count as a user. A forked child does count, so then the lock is left to it.
        let unlock = || drop(lock::set(&self.file, Lock::None, Bytes::All));
        match self.forks {
            Some(forks) => fork::unless_forked(forks, unlock),
            None => unlock(),
        }
    }
}

const TRAILER_AT: u64 = FIXED_LEN - TRAILER.len() as u64;

fn complete(file: &File) -> io::Result<()> {
    fs::check_size_limit(FIXED_LEN)?;
    // Killed after this line: the file holds the prefix alone, and the next creator completes it.
    file.write_all_at(&[&MAGIC[..], &VERSION.to_le_bytes()].concat(), 0)?;
    // Killed after this line: a gate with no capacity, which the next opener gives it.
    file.write_all_at(TRAILER, TRAILER_AT)
}

fn open_or_create(name: &Name, opening: Opening) -> Result<File> {
    let path = name.path();
    let access = match opening {
        Opening::Observe => Access::Read,
        _ => Access::Write,
    };
    // Never `O_CREAT` on a file that exists: `fs.protected_regular` refuses that to all but its
    // owner.
    loop {
        let mode = match (fs::open(path, access), opening) {
            (Ok(file), _) => return Ok(file),
            (Err(error), Opening::Create(mode))
                if error.kind() == io::ErrorKind::NotFound && !path.is_symlink() =>
            {
                mode
            }
            (Err(error), _) => return Err(Error::io(name, "open", error)),
        };
        refuse_remote(name, path.parent().unwrap_or(path))?;
        match fs::create(path, mode, complete) {
            Err(error) if error.kind() != io::ErrorKind::AlreadyExists => {
                return Err(Error::io(name, "create", error));
            }
            _ => {}
        }
    }
}

fn refuse_remote(name: &Name, path: &std::path::Path) -> Result<()> {
    let Some(kind) = fs::remote_file_system(path) else {
        return Ok(());
    };
    let text = format_args!(
        "{path:?} is on {kind}, which may not share memory and locks reliably; \
         use a local file system such as /dev/shm"
    );
    Err(Error::new(ErrorKind::UnsupportedFileSystem, name, text))
}

//! From the name of a gate to the path of its file.

use std::ffi::{OsStr, OsString};
use std::fs::DirBuilder;
use std::io;
use std::os::unix::fs::{DirBuilderExt, MetadataExt};
use std::path::{Path, PathBuf};

use crate::error::{Error, ErrorKind, Result, Subject, diagnose};
use crate::sys;

const LONGEST: usize = 200;

/// A gate's name as it was given, and the absolute path that it stands for.
#[derive(Clone, Debug)]
pub(crate) struct Name {
    given: OsString,
    path: PathBuf,
    /// Set if the name is not a path.
    directory: Option<Directory>,
}

impl Name {
    pub(crate) fn resolve(given: &OsStr) -> Result<Self> {
        let bytes = given.as_encoded_bytes();
        let is_path = bytes.contains(&b'/');
        let directory = (!is_path).then(Directory::current);
        let path = match &directory {
            Some(directory) => directory.path.join(given),
            None => absolute(given.into()),
        };
        let name = Self {
            given: given.into(),
            path,
            directory,
        };
        let fault = match bytes {
            b"" => "the name is empty".into(),
            b"." | b".." => "the name stands for a directory".into(),
            _ if bytes.contains(&0) => "the name holds a NUL byte".into(),
            _ if !is_path && bytes.len() > LONGEST => {
                format!("the name is {} bytes long", bytes.len())
            }
            _ => return Ok(name),
        };
        let text = format_args!("{fault}; use 1 to {LONGEST} bytes of text, or a path with a `/`");
        Err(Error::new(ErrorKind::InvalidName, &name, text))
    }

    pub(crate) fn given(&self) -> &OsStr {
        &self.given
    }

    pub(crate) fn path(&self) -> &Path {
        &self.path
    }

    /// Checks that the directory of gates can be trusted, making it first if asked to.
    pub(crate) fn prepare_directory(&self, create: bool) -> Result<()> {
        let Some(directory) = &self.directory else {
            return Ok(());
        };
        directory
            .prepare(create)
            .map_err(|(kind, text)| Error::new(kind, self, text))
    }
}

impl Subject for Name {
    fn given(&self) -> &OsStr {
        &self.given
    }

    fn path(&self) -> &Path {
        &self.path
    }
}

/// A relative path would come to mean another file after `chdir`.
fn absolute(path: PathBuf) -> PathBuf {
    std::path::absolute(&path).unwrap_or(path)
}

/// Where gates with plain names live.
#[derive(Clone, Debug)]
struct Directory {
    path: PathBuf,
    /// The default lies in a place where anybody could have made it first.
    is_default: bool,
}

impl Directory {
    fn current() -> Self {
        let chosen = std::env::var_os("TAKETURNS_DIR").filter(|path| !path.is_empty());
        Self {
            is_default: chosen.is_none(),
            path: match chosen {
                Some(path) => absolute(path.into()),
                None => format!("/dev/shm/taketurns-{}", sys::process::user_id()).into(),
            },
        }
    }

    fn prepare(&self, create: bool) -> Result<(), (ErrorKind, String)> {
        let found = match self.path.symlink_metadata() {
            Err(error) if create && error.kind() == io::ErrorKind::NotFound => DirBuilder::new()
                .recursive(true)
                .mode(0o700)
                .create(&self.path)
                .and_then(|()| self.path.symlink_metadata()),
            found => found,
        };
        let found = found.map_err(|error| self.failure(&error))?;
        let fault = match () {
            () if !self.is_default => return Ok(()),
            () if !found.is_dir() => "is a link or a file",
            () if found.uid() != sys::process::user_id() => "belongs to another account",
            () if found.mode() & 0o077 != 0 => "is open to other accounts",
            () => return Ok(()),
        };
        let text = format!(
            "the directory of gates {:?} {fault}; make it a directory of your own with mode 700, \
             or set TAKETURNS_DIR",
            self.path
        );
        Err((ErrorKind::PermissionDenied, text))
    }

    fn failure(&self, error: &io::Error) -> (ErrorKind, String) {
        let (kind, remedy) = diagnose(error);
        let path = &self.path;
        let text = format!("cannot use the directory of gates {path:?}: {error}{remedy}");
        (kind, text)
    }

    fn files(&self) -> io::Result<Vec<OsString>> {
        let mut names = Vec::new();
        for entry in self.path.read_dir()? {
            let entry = entry?;
            if entry.file_type().is_ok_and(|kind| kind.is_file()) {
                names.push(entry.file_name());
            }
        }
        names.sort();
        Ok(names)
    }
}

/// The directory of gates with plain names: `$TAKETURNS_DIR`, or `/dev/shm/taketurns-UID`.
pub fn directory() -> PathBuf {
    Directory::current().path
}

/// The names of the files in [`directory`], sorted. They are not opened, so some may not be gates.
pub fn names() -> Result<Vec<OsString>> {
    let directory = Directory::current();
    let files = || directory.files().map_err(|error| directory.failure(&error));
    match directory.prepare(false).and_then(|()| files()) {
        Ok(names) => Ok(names),
        Err((ErrorKind::NotFound, _)) if !directory.path.exists() => Ok(Vec::new()),
        Err((kind, text)) => Err(Error::unnamed(kind, text)),
    }
}

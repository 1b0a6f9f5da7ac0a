//! From the name of a gate to the path of its file.

use std::ffi::{OsStr, OsString};
use std::path::{Path, PathBuf};

use super::directory::{Directory, absolute};
use super::expand::split_home;
use super::spelling::refusal_of_address;
use crate::error::{Error, ErrorKind, Result, Subject};
use crate::sys::Links;

/// The most bytes in a plain name.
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
        let mut name = Self::of_path(given.into());
        let fault = match bytes {
            b"" => Some("the name is empty".into()),
            b"." | b".." => Some("the name stands for a directory".into()),
            _ if bytes.contains(&0) => Some("the name holds a NUL byte".into()),
            // The condition of a lock has the lock's name with this ending.
            _ if !is_path && bytes.strip_suffix(b".condition").unwrap_or(bytes).len() > LONGEST => {
                Some(format!("the name is {} bytes long", bytes.len()))
            }
            _ => None,
        };
        if let Some(fault) = fault {
            let text = format!("{fault}; use 1 to {LONGEST} bytes of text, or a path with a `/`");
            return Err(Error::new(ErrorKind::InvalidName, &name, text));
        }
        if let Some(text) = refusal_of_address(given) {
            return Err(Error::new(ErrorKind::InvalidName, &name, text));
        }
        if is_path {
            name.path = match split_home(&name.path) {
                Some((Some(home), rest)) => home.join(rest),
                _ => absolute(name.path),
            };
        } else {
            let directory = Directory::current();
            let directory = directory.map_err(|(kind, text)| Error::new(kind, &name, text))?;
            name.path = directory.path.join(given);
            name.directory = Some(directory);
        }
        Ok(name)
    }

    /// The name of exactly `path`.
    pub(crate) fn of_path(path: PathBuf) -> Self {
        Self {
            given: path.clone().into(),
            path,
            directory: None,
        }
    }

    pub(crate) fn given(&self) -> &OsStr {
        &self.given
    }

    pub(crate) fn path(&self) -> &Path {
        &self.path
    }

    /// Whether it is a file in the directory of gates, and not a path.
    pub(crate) fn is_plain(&self) -> bool {
        self.directory.is_some()
    }

    /// The directory that the file is in.
    pub(crate) fn parent(&self) -> &Path {
        self.path.parent().unwrap_or(&self.path)
    }

    /// Other accounts may be able to plant a link under a plain name. A path is the user's own choice.
    pub(super) fn links(&self) -> Links {
        if self.is_plain() {
            Links::FollowOwn
        } else {
            Links::Follow
        }
    }

    /// Checks that the directory of gates can be trusted, making it first if asked to.
    pub(super) fn prepare_directory(&self, create: bool) -> Result<()> {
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

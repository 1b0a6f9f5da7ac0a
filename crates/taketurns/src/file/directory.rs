//! The directory where gates with plain names live.

use std::ffi::OsString;
use std::io;
use std::path::{Path, PathBuf};

use super::expand::expand_setting;
use super::spelling::refusal_of_address;
use crate::error::{Error, ErrorKind, Result, diagnose};
use crate::sys::{DirectoryFault, account};

const VARIABLE: &str = "TAKETURNS_DIR";
/// A remedy that any user can follow, whoever owns the default directory.
const CHOOSE_ANOTHER: &str = "set TAKETURNS_DIR to a local directory of your own, such as \
                              ~/.taketurns, in every program that uses these gates";

/// The kind and the text of an error that does not name its gate yet.
pub(super) type Fault = (ErrorKind, String);

#[derive(Clone, Debug)]
pub(super) struct Directory {
    pub(super) path: PathBuf,
    /// The default lies in a place where anybody could have made it first.
    is_default: bool,
}

impl Directory {
    pub(super) fn current() -> Result<Self, Fault> {
        let Some(chosen) = account::setting(VARIABLE) else {
            return Ok(Self {
                path: account::default_directory(),
                is_default: true,
            });
        };
        if refusal_of_address(&chosen).is_some() {
            let text = format!(
                "{VARIABLE} is {chosen:?}, which is an address, so each host and each working \
                 directory would get gates of its own; set it to a local directory, and put the \
                 address in the name of the gate"
            );
            return Err((ErrorKind::InvalidName, text));
        }
        let path = expand_setting(&chosen).map_err(|fault| {
            let text = format!(
                "{VARIABLE} is {chosen:?}, which {fault}, so other programs may take it for another \
                 directory; write the path out in full"
            );
            (ErrorKind::InvalidName, text)
        })?;
        Ok(Self {
            path: absolute(path),
            is_default: false,
        })
    }

    /// Checks that the directory can be trusted, making it first if asked to.
    pub(super) fn prepare(&self, create: bool) -> Result<(), Fault> {
        let found = match account::directory_fault(&self.path) {
            Err(error) if create && error.kind() == io::ErrorKind::NotFound => {
                account::create_private_directory(&self.path, !self.is_default)
                    .map_err(|error| self.cannot_create(&error))?;
                account::directory_fault(&self.path)
            }
            found => found,
        };
        let fault = found.map_err(|error| self.failure(&error))?;
        let (fault, remedy) = match fault.filter(|_| self.is_default) {
            None => return Ok(()),
            Some(DirectoryFault::OtherOwner) => ("belongs to another account", CHOOSE_ANOTHER),
            Some(DirectoryFault::NotADirectory) => {
                ("is a link or a file", "delete it, or set TAKETURNS_DIR")
            }
            Some(DirectoryFault::OpenToOthers) => (
                "is open to other accounts",
                "give it mode 700, or set TAKETURNS_DIR",
            ),
        };
        let text = format!("the directory of gates {:?} {fault}; {remedy}", self.path);
        Err((ErrorKind::PermissionDenied, text))
    }

    fn cannot_create(&self, error: &io::Error) -> Fault {
        let path = &self.path;
        let text =
            format!("cannot make the directory of gates {path:?}: {error}; {CHOOSE_ANOTHER}");
        (diagnose(error).0, text)
    }

    fn failure(&self, error: &io::Error) -> Fault {
        let (kind, remedy) = diagnose(error);
        let path = &self.path;
        let text = format!("cannot use the directory of gates {path:?}: {error}{remedy}");
        (kind, text)
    }
}

/// A relative path would come to mean another file after `chdir`.
pub(super) fn absolute(path: PathBuf) -> PathBuf {
    std::path::absolute(&path).unwrap_or(path)
}

/// The names of the regular files in `directory`, in no order.
pub(crate) fn files_in(directory: &Path) -> io::Result<Vec<OsString>> {
    let mut names = Vec::new();
    for entry in directory.read_dir()? {
        let entry = entry?;
        if entry.file_type().is_ok_and(|kind| kind.is_file()) {
            names.push(entry.file_name());
        }
    }
    Ok(names)
}

/// The directory of gates with plain names: `$TAKETURNS_DIR`, or `/dev/shm/taketurns-UID`.
/// On macOS the default is `/private/var/tmp/taketurns-UID`.
///
/// A leading `~` or `$HOME` is expanded. A setting that opening a gate would refuse is returned as
/// it stands.
pub fn directory() -> PathBuf {
    let as_it_stands = |_| account::setting(VARIABLE).unwrap_or_default().into();
    Directory::current().map_or_else(as_it_stands, |directory| directory.path)
}

/// The names of the files in [`directory`], sorted. They are not opened, so some may not be gates.
///
/// # Errors
///
/// Fails if the directory cannot be read or trusted. One that does not exist has no names.
pub fn names() -> Result<Vec<OsString>> {
    let unnamed = |(kind, text): Fault| Error::unnamed(kind, text);
    let directory = Directory::current().map_err(unnamed)?;
    let files = || files_in(&directory.path).map_err(|error| directory.failure(&error));
    let mut names = match directory.prepare(false).and_then(|()| files()) {
        Err((ErrorKind::NotFound, _)) if !directory.path.exists() => Vec::new(),
        names => names.map_err(unnamed)?,
    };
    names.sort();
    Ok(names)
}

//! Opening a lock file as filelock does, and checking it once it is locked.

use std::fs::File;
use std::io;
use std::os::unix::fs::MetadataExt;
use std::path::{Path, PathBuf};

use rustix::fs::{Mode, OFlags};
use rustix::io::Errno;
use taketurns::raw_file_lock::OwnFile;

/// A device and an inode.
pub(crate) type Identity = (u64, u64);

pub(crate) struct LockFile {
    pub(crate) file: OwnFile,
    pub(crate) identity: Identity,
}

/// `path` in a form that a change of directory during the wait does not affect.
pub(crate) fn pin(path: &Path) -> io::Result<PathBuf> {
    let name = path.as_os_str();
    let refusal = taketurns::spelling::refusal_of_address(name);
    let has_null = name.as_encoded_bytes().contains(&0);
    if let Some(cause) = refusal.or(has_null.then(|| "embedded null byte".into())) {
        let text = format!("lock file {path:?}: {cause}");
        return Err(io::Error::new(io::ErrorKind::InvalidInput, text));
    }
    if path.is_absolute() || name.is_empty() {
        return Ok(path.into());
    }
    Ok(std::env::current_dir()?.join(path))
}

impl LockFile {
    /// Makes the file and its directories if need be. `None` while another process has a lease.
    pub(crate) fn open(path: &Path, mode: Option<u32>) -> io::Result<Option<Self>> {
        let open = || OwnFile::open(|| open_or_make(path, mode));
        let opened = open().or_else(
            |error| match (Errno::from_io_error(&error), path.parent()) {
                (Some(Errno::NOENT | Errno::NOTDIR), Some(directory)) => {
                    std::fs::create_dir_all(directory).and_then(|()| open())
                }
                _ => Err(error),
            },
        );
        let file = match opened {
            Err(error) if error.kind() == io::ErrorKind::WouldBlock => return Ok(None),
            opened => opened?,
        };
        let identity = file.metadata().map(|found| (found.dev(), found.ino()))?;
        Ok(Some(Self { file, identity }))
    }

    /// Whether `path` still leads to this file. Some users delete it as they release it.
    ///
    /// Fails if the caller `may_write`, and another account may have made `path` a link to a file
    /// that it should not write to.
    pub(crate) fn is_at(&self, path: &Path, may_write: bool) -> io::Result<bool> {
        // The count of links comes from this same call, or one could be removed in between.
        let found = path.symlink_metadata().ok();
        let Some(found) = found.filter(|found| (found.dev(), found.ino()) == self.identity) else {
            return Ok(false);
        };
        if may_write && found.nlink() > 1 {
            let directory = path.parent().unwrap_or(path).metadata()?;
            let trusted = [0, rustix::process::geteuid().as_raw()];
            if directory.mode() & 0o022 != 0 || !trusted.contains(&directory.uid()) {
                let text = "the lock file has another hard link, in a directory that other \
                            accounts can write to; remove it, or use a private directory";
                return Err(io::Error::new(io::ErrorKind::PermissionDenied, text));
            }
        }
        Ok(true)
    }
}

/// Opens for writing, which NFS needs, and refuses a symbolic link. Never waits for a lease.
fn open_or_make(path: &Path, mode: Option<u32>) -> io::Result<File> {
    let flags =
        OFlags::RDWR | OFlags::NOFOLLOW | OFlags::NONBLOCK | OFlags::CLOEXEC | OFlags::NOCTTY;
    loop {
        // Without `CREATE`, which `fs.protected_regular` refuses on another account's file.
        match rustix::fs::open(path, flags, Mode::empty()) {
            Err(Errno::NOENT) => {}
            opened => return Ok(opened?.into()),
        }
        let permissions = Mode::from_raw_mode(mode.unwrap_or(0o666) as _);
        match rustix::fs::open(path, flags | OFlags::CREATE | OFlags::EXCL, permissions) {
            Err(Errno::EXIST) => {}
            made => {
                let file = made?;
                if mode.is_some() {
                    // A stated mode ignores the umask. Some file systems have no modes.
                    let _ = rustix::fs::fchmod(&file, permissions);
                }
                return Ok(file.into());
            }
        }
    }
}

//! Opening, making, reading and writing the files that gates live in.

use std::ffi::OsStr;
use std::io;
use std::os::fd::{AsFd, OwnedFd};
use std::os::unix::ffi::OsStrExt;
use std::os::unix::fs::FileExt;
use std::path::Path;

use rustix::fs::{self, FileType, Mode, OFlags, Stat};
use rustix::io::Errno;
use rustix::path::Arg;

use super::extras::files::Draft;
use super::fork::{self, NoFork};
use super::{account, descriptor, extras};
use crate::sys::{Access, FileId, FileInfo, Links};

/// Keeps a mistaken path to a pipe or a terminal from blocking or being adopted.
const CAREFUL: OFlags = OFlags::CLOEXEC
    .union(OFlags::NONBLOCK)
    .union(OFlags::NOCTTY);

/// One opening of a file, with locks of its own. Programs that this one starts do not inherit it.
#[derive(Debug)]
pub(crate) struct File(pub(super) std::fs::File);

impl From<std::fs::File> for File {
    fn from(file: std::fs::File) -> Self {
        OwnedFd::from(file).into()
    }
}

impl From<OwnedFd> for File {
    fn from(fd: OwnedFd) -> Self {
        Self(fd.into())
    }
}

impl File {
    /// `None` for a link that `links` forbids.
    pub(super) fn open(
        no_fork: &NoFork,
        path: &Path,
        access: Access,
        links: Links,
    ) -> io::Result<Option<Self>> {
        if links == Links::Follow {
            return Self::open_with(no_fork, path, flags_for(access)).map(Some);
        }
        match Self::open_with(no_fork, path, flags_for(access) | OFlags::NOFOLLOW) {
            Err(error) if Errno::from_io_error(&error) == Some(Errno::LOOP) => {}
            opened => return opened.map(Some),
        }
        let open = |flags| Self::open_with(no_fork, path, flags).map(|link| link.0.into());
        let (owner, target) = extras::files::read_link(path, open)?;
        if ![0, account::user_id()].contains(&owner) {
            return Ok(None);
        }
        let target = directory_of(path).join(OsStr::from_bytes(target.as_bytes()));
        Self::open(no_fork, &target, access, Links::Follow)
    }

    /// Opens `path` only if it leads to the file `id`. Allocates nothing for a C string.
    pub(super) fn open_same(
        no_fork: &NoFork,
        path: impl Arg + Copy,
        access: Access,
        id: FileId,
    ) -> io::Result<Self> {
        let file = Self::open_with(no_fork, path, flags_for(access))?;
        if file.info()?.id == id {
            Ok(file)
        } else {
            Err(Errno::NOENT.into())
        }
    }

    fn open_with(no_fork: &NoFork, path: impl Arg, flags: OFlags) -> io::Result<Self> {
        let open = || fs::open(path, flags | CAREFUL, Mode::RUSR | Mode::WUSR);
        descriptor::create(no_fork, open).map(Self::from)
    }

    pub(crate) fn info(&self) -> io::Result<FileInfo> {
        Ok(info_of(&fs::fstat(&self.0)?))
    }

    /// Reads up to the end of `bytes` or of the file, and says how much that was.
    pub(crate) fn read_at(&self, bytes: &mut [u8], offset: u64) -> io::Result<usize> {
        Ok(rustix::io::retry_on_intr(|| {
            rustix::io::pread(&self.0, &mut *bytes, offset)
        })?)
    }

    pub(crate) fn read_exact_at(&self, bytes: &mut [u8], offset: u64) -> io::Result<()> {
        self.0.read_exact_at(bytes, offset)
    }

    pub(crate) fn write_all_at(&self, bytes: &[u8], offset: u64) -> io::Result<()> {
        self.0.write_all_at(bytes, offset)
    }

    pub(crate) fn set_len(&self, len: u64) -> io::Result<()> {
        self.0.set_len(len)
    }
}

fn flags_for(access: Access) -> OFlags {
    match access {
        Access::Read => OFlags::RDONLY,
        Access::Write => OFlags::RDWR,
    }
}

fn directory_of(path: &Path) -> &Path {
    path.parent().unwrap_or(path)
}

#[allow(
    clippy::useless_conversion,
    clippy::unnecessary_cast,
    reason = "the types vary"
)]
fn info_of(stat: &Stat) -> FileInfo {
    FileInfo {
        id: FileId {
            device: stat.st_dev as u64,
            inode: stat.st_ino.into(),
        },
        len: stat.st_size as u64,
        stored: (stat.st_blocks as u64).saturating_mul(512),
        is_regular: FileType::from_raw_mode(stat.st_mode) == FileType::RegularFile,
        has_name: stat.st_nlink > 0,
    }
}

/// The file that `path` leads to.
pub(crate) fn info_at(path: impl Arg) -> io::Result<FileInfo> {
    Ok(info_of(&fs::stat(path)?))
}

/// Makes a file at `path` with exactly `mode` and has `fill` write it, or fails with
/// `AlreadyExists`.
///
/// Where the file system can, the file gets its name last. Elsewhere it appears empty, so `fill`
/// may run beside other openers, and a second time.
pub(crate) fn create(
    path: &Path,
    mode: u32,
    fill: impl Fn(&File) -> io::Result<()>,
) -> io::Result<()> {
    let open = |path: &Path, flags| File::open_with(&fork::hold_off(), path, flags | OFlags::RDWR);
    let prepare = |file: &File| {
        fs::fchmod(&file.0, Mode::from_raw_mode(mode as _))?;
        extras::storage::overwrite_in_place(file.0.as_fd());
        fill(file)
    };
    let draft = Draft::within(directory_of(path));
    if let Ok(file) = open(draft.path(), Draft::FLAGS) {
        prepare(&file)?;
        // Any other failure may come from a missing /proc or a sandbox, so the plain way is tried.
        if let named @ (Ok(()) | Err(Errno::EXIST)) = draft.give_name(file.0.as_fd(), path) {
            return Ok(named?);
        }
    }
    prepare(&open(path, OFlags::CREATE | OFlags::EXCL)?)
}

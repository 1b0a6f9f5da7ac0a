//! Opening, making and sizing the files that gates live in.

use std::fs::{File, Metadata};
use std::io;
use std::ops::Range;
use std::os::fd::AsRawFd;
use std::os::unix::fs::{FileExt, MetadataExt};
use std::path::{Path, PathBuf};

use rustix::fs::{self, AtFlags, CWD, FallocateFlags, Mode, OFlags, SeekFrom};
use rustix::io::{Errno, retry_on_intr};
use rustix::process::{Resource, getrlimit};

use super::map::Mapping;

/// Keeps a mistaken path to a pipe or a terminal from blocking or being adopted.
const CAREFUL: OFlags = OFlags::CLOEXEC
    .union(OFlags::NONBLOCK)
    .union(OFlags::NOCTTY);

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Access {
    Read,
    Write,
}

pub(crate) fn open(path: &Path, access: Access) -> io::Result<File> {
    let access = match access {
        Access::Read => OFlags::RDONLY,
        Access::Write => OFlags::RDWR,
    };
    Ok(fs::open(path, access | CAREFUL, Mode::empty())?.into())
}

/// Moves a descriptor that stays open above 9, where the limit on descriptors allows.
///
/// Programs print to 1 and 2 even if those were closed, and shell scripts use up to 9 without
/// asking. Such a write would land in the gate.
pub(crate) fn out_of_the_way(file: File) -> File {
    match file.as_raw_fd() {
        ..10 => rustix::io::fcntl_dupfd_cloexec(&file, 10).map_or(file, File::from),
        _ => file,
    }
}

fn own_link(file: &File) -> PathBuf {
    format!("/proc/thread-self/fd/{}", file.as_raw_fd()).into()
}

fn is_same(one: &Metadata, other: &Metadata) -> bool {
    (one.dev(), one.ino()) == (other.dev(), other.ino())
}

/// Whether `path` still leads to `file`.
pub(crate) fn is_at(file: &File, path: &Path) -> io::Result<bool> {
    match path.metadata() {
        Ok(there) => Ok(is_same(&there, &file.metadata()?)),
        Err(error) if error.kind() == io::ErrorKind::NotFound => Ok(false),
        Err(error) => Err(error),
    }
}

/// A new description of `file`, with locks of its own: by `path`, or through `/proc` if it moved.
pub(crate) fn reopen(file: &File, path: &Path) -> io::Result<File> {
    let wanted = file.metadata()?;
    let by = |path: &Path| {
        let again = open(path, Access::Write)?;
        match is_same(&again.metadata()?, &wanted) {
            true => Ok(again),
            false => Err(Errno::NOENT.into()),
        }
    };
    by(path).or_else(|error| by(&own_link(file)).map_err(|_| error))
}

/// Makes a file at `path` with exactly `mode`, or fails with `AlreadyExists`.
///
/// Where the file system can, the file gets its name only after `fill` and with its mode in place.
/// Elsewhere it appears empty, and `fill` is not called.
pub(crate) fn create(
    path: &Path,
    mode: u32,
    fill: impl FnOnce(&File) -> io::Result<()>,
) -> io::Result<()> {
    let mode = Mode::from_raw_mode(mode);
    let directory = path.parent().unwrap_or(path);
    if let Ok(unnamed) = fs::open(directory, OFlags::TMPFILE | OFlags::RDWR | CAREFUL, mode) {
        let unnamed = File::from(unnamed);
        fs::fchmod(&unnamed, mode)?;
        fill(&unnamed)?;
        match fs::linkat(CWD, own_link(&unnamed), CWD, path, AtFlags::SYMLINK_FOLLOW) {
            Err(Errno::NOENT | Errno::PERM | Errno::XDEV) => {}
            linked => return Ok(linked?),
        }
    }
    let flags = OFlags::CREATE | OFlags::EXCL | OFlags::RDWR | CAREFUL;
    Ok(fs::fchmod(fs::open(path, flags, mode)?, mode)?)
}

/// The kind of file system that `path` is on, if its locks or its memory may not be this machine's.
pub(crate) fn remote_file_system(path: &Path) -> Option<&'static str> {
    Some(match fs::statfs(path).ok()?.f_type as u32 {
        0x6969 => "NFS",
        0x517b | 0xff53_4d42 | 0xfe53_4d42 => "SMB",
        0x0102_1997 => "9P",
        0x5346_414f | 0x6b41_4653 => "AFS",
        0x00c3_6400 => "Ceph",
        0x7375_7245 => "Coda",
        0x0116_1970 => "GFS2",
        0x7461_636f => "OCFS2",
        0x0bd0_0bd0 => "Lustre",
        0x4750_4653 => "GPFS",
        0x6573_5546 => "FUSE",
        _ => return None,
    })
}

/// An error where growing a file to `len` would raise `SIGXFSZ`.
pub(crate) fn check_size_limit(len: u64) -> io::Result<()> {
    match getrlimit(Resource::Fsize).current {
        Some(limit) if limit < len => Err(Errno::FBIG.into()),
        _ => Ok(()),
    }
}

/// Gives storage to `bytes` of `mapping`, which shows `file` from `offset`, so that touching them
/// cannot raise `SIGBUS`. Their contents stay.
pub(crate) fn reserve(
    file: &File,
    mapping: &Mapping,
    offset: u64,
    bytes: Range<usize>,
) -> io::Result<()> {
    if bytes.is_empty() {
        return Ok(());
    }
    let (from, len) = (offset + bytes.start as u64, bytes.len() as u64);
    match retry_on_intr(|| fs::fallocate(file, FallocateFlags::empty(), from, len)) {
        Ok(()) | Err(Errno::OPNOTSUPP) => {}
        Err(error) => return Err(error.into()),
    }
    // Touch them too: tmpfs takes back untouched pages when an overlapping reservation fails.
    match mapping.populate(bytes) {
        Err(Errno::FAULT) => Err(Errno::NOSPC.into()),
        _ => Ok(()),
    }
}

/// Whether any aligned 64-bit word of `file` passes `test`. Holes are skipped.
pub(crate) fn any_word(file: &File, test: impl Fn(u64) -> bool) -> io::Result<bool> {
    let mut buffer = vec![0; 1 << 16];
    let mut from = 0;
    loop {
        from = match fs::seek(file, SeekFrom::Data(from)) {
            Ok(data) => data - data % 8,
            Err(Errno::NXIO) => return Ok(false),
            Err(_) => from,
        };
        let read = file.read_at(&mut buffer, from)?;
        let mut words = buffer[..read].chunks_exact(8).flat_map(<[u8; 8]>::try_from);
        if words.any(|word| test(u64::from_ne_bytes(word))) {
            return Ok(true);
        }
        if read < 8 {
            return Ok(false);
        }
        from += (read - read % 8) as u64;
    }
}

//! This process's descriptors, by number.

use std::os::fd::RawFd;
use std::path::Path;
use std::{fs, io, mem};

use rustix::fs::{Mode, OFlags, Stat};

/// How many numbers are tried where `/proc` cannot list the open ones.
const TRIED_WITHOUT_PROC: RawFd = 4096;

/// A file, whatever its name.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct FileId {
    device: u64,
    inode: u64,
}

impl FileId {
    pub fn at(path: &Path) -> Option<Self> {
        rustix::fs::stat(path).ok().map(Self::of)
    }

    fn of(stat: Stat) -> Self {
        Self {
            device: stat.st_dev as _,
            inode: stat.st_ino as _,
        }
    }
}

/// Keeps other files from becoming a standard stream, where output would overwrite them.
///
/// The stand-ins close on `exec`, so a command finds the streams as the caller left them.
pub fn occupy_closed_streams() -> io::Result<()> {
    for _ in (0..3).filter(|&stream| !is_open(stream)) {
        let flags = OFlags::RDWR | OFlags::CLOEXEC;
        mem::forget(rustix::fs::open(c"/dev/null", flags, Mode::empty())?);
    }
    Ok(())
}

/// Keeps every descriptor of `files` from the programs that this process starts.
pub fn close_on_exec(files: &[FileId]) {
    for (number, _) in open().filter(|(_, file)| files.contains(file)) {
        // SAFETY: no memory is involved, and the descriptor stays open.
        unsafe { libc::fcntl(number, libc::F_SETFD, libc::FD_CLOEXEC) };
    }
}

/// Points every descriptor, except those of `files`, at `/dev/null`. The numbers stay open, so
/// whatever owns one in this process can still use and close it.
pub fn let_go_of_all_but(files: &[FileId]) -> io::Result<()> {
    let others: Vec<_> = open().filter(|(_, file)| !files.contains(file)).collect();
    let nothing = rustix::fs::open(c"/dev/null", OFlags::RDWR, Mode::empty())?;
    for (number, _) in others {
        // SAFETY: no memory is involved, and no number is closed.
        unsafe { libc::dup2(std::os::fd::AsRawFd::as_raw_fd(&nothing), number) };
    }
    Ok(())
}

fn open() -> impl Iterator<Item = (RawFd, FileId)> {
    let number = |entry: fs::DirEntry| entry.file_name().to_str()?.parse().ok();
    let numbers: Vec<RawFd> = match fs::read_dir("/proc/self/fd") {
        Ok(entries) => entries.flatten().filter_map(number).collect(),
        Err(_) => (0..TRIED_WITHOUT_PROC).collect(),
    };
    numbers
        .into_iter()
        .filter(|&it| is_open(it))
        .filter_map(|number| {
            // SAFETY: it was open just now, and is only asked about.
            let descriptor = unsafe { std::os::fd::BorrowedFd::borrow_raw(number) };
            Some((number, FileId::of(rustix::fs::fstat(descriptor).ok()?)))
        })
}

fn is_open(number: RawFd) -> bool {
    // SAFETY: this only asks about a number, which need not be an open descriptor.
    unsafe { libc::fcntl(number, libc::F_GETFD) != -1 }
}

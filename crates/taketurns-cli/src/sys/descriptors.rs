//! This process's descriptors, by number.

use std::fs::File;
use std::os::fd::{AsFd, AsRawFd, BorrowedFd, OwnedFd, RawFd};
use std::{fs, io, mem};

use rustix::fs::{Mode, OFlags};
use rustix::io::{FdFlags, fcntl_dupfd_cloexec, fcntl_setfd};

use super::system;
pub use super::types::FileId;

/// How many numbers are tried where the open ones cannot be listed.
const TRIED_WITHOUT_LIST: RawFd = 4096;
/// Shell scripts may use any descriptor below this.
const FIRST_UNCLAIMED: RawFd = 10;

/// A descriptor that is good for nothing but recognising the processes that have inherited it.
pub struct Tag {
    /// The reading end of a pipe with no writer. While it is open, no other pipe gets its number.
    pipe: OwnedFd,
    pub(super) number: u64,
}

impl Tag {
    pub fn new() -> Option<Self> {
        let (reader, _) = io::pipe().ok()?;
        let pipe = fcntl_dupfd_cloexec(reader, FIRST_UNCLAIMED).ok()?;
        let number = system::pipe_number(pipe.as_fd())?;
        Some(Self { pipe, number })
    }

    pub fn file(&self) -> Option<FileId> {
        FileId::of(&self.pipe)
    }

    /// Gives it to the program that this process becomes.
    pub fn keep_on_exec(&self) {
        let _ = fcntl_setfd(&self.pipe, FdFlags::empty());
    }
}

/// A descriptor, numbered 10 or above, that this process would pass on to a program.
pub struct Inheritable(RawFd);

impl Inheritable {
    /// Those of `files`.
    pub fn all_of(files: &[FileId]) -> Vec<Self> {
        // SAFETY: no memory is involved.
        let is_inheritable = |number| unsafe { libc::fcntl(number, libc::F_GETFD) } == 0;
        open()
            .filter(|(number, file)| *number >= FIRST_UNCLAIMED && files.contains(file))
            .filter_map(|(number, _)| is_inheritable(number).then_some(Self(number)))
            .collect()
    }

    pub fn close_on_exec(&self) {
        // SAFETY: no memory is involved, and the descriptor stays open.
        unsafe { libc::fcntl(self.0, libc::F_SETFD, libc::FD_CLOEXEC) };
    }

    /// Another descriptor of the same opening.
    pub fn duplicate(&self) -> io::Result<File> {
        // SAFETY: it was open when it was listed, and is only copied.
        let copy = unsafe { BorrowedFd::borrow_raw(self.0) }.try_clone_to_owned();
        copy.map(File::from)
    }

    /// Points it at `/dev/null`.
    pub fn let_go(self) -> io::Result<()> {
        let_go_of([self.0])
    }
}

/// Points standard input at `/dev/null`.
pub fn let_go_of_input() -> io::Result<()> {
    Ok(rustix::stdio::dup2_stdin(File::open("/dev/null")?)?)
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

/// Points every descriptor, except those of `files`, at `/dev/null`. The numbers stay open, so
/// whatever owns one in this process can still use and close it.
pub fn let_go_of_all_but(files: &[FileId]) -> io::Result<()> {
    let others = open().filter(|(_, file)| !files.contains(file));
    let_go_of(Vec::from_iter(others.map(|(number, _)| number)))
}

fn let_go_of(numbers: impl IntoIterator<Item = RawFd>) -> io::Result<()> {
    let nothing = rustix::fs::open(c"/dev/null", OFlags::RDWR, Mode::empty())?;
    for number in numbers {
        // SAFETY: no memory is involved, and no number is closed.
        unsafe { libc::dup2(nothing.as_raw_fd(), number) };
    }
    Ok(())
}

fn open() -> impl Iterator<Item = (RawFd, FileId)> {
    let number = |entry: fs::DirEntry| entry.file_name().to_str()?.parse().ok();
    let numbers: Vec<RawFd> = match fs::read_dir(system::OWN_DESCRIPTORS) {
        Ok(entries) => entries.flatten().filter_map(number).collect(),
        Err(_) => (0..TRIED_WITHOUT_LIST).collect(),
    };
    numbers
        .into_iter()
        .filter(|&number| is_open(number))
        .filter_map(|number| {
            // SAFETY: it was open just now, and is only asked about.
            let descriptor = unsafe { BorrowedFd::borrow_raw(number) };
            Some((number, FileId::of(descriptor)?))
        })
}

fn is_open(number: RawFd) -> bool {
    // SAFETY: this only asks about a number, which need not be an open descriptor.
    unsafe { libc::fcntl(number, libc::F_GETFD) != -1 }
}

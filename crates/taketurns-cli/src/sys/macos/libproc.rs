//! Another process's program, threads and descriptors.

use std::ffi::{CStr, OsStr, c_char, c_int};
use std::mem::MaybeUninit;
use std::os::fd::{AsRawFd, BorrowedFd};
use std::os::unix::ffi::OsStrExt;
use std::ptr;

use rustix::process::{self, Pid};

use crate::sys::types::{FileId, OpenFile, Process};

// What the libc crate lacks of <sys/proc_info.h>.
const PROC_PIDLISTTHREADS: c_int = 6;
const PROC_PIDFDVNODEPATHINFO: c_int = 2;
const PROC_PIDFDPIPEINFO: c_int = 6;
const PROC_FP_CLEXEC: u32 = 2;

/// `struct proc_fileinfo`.
#[repr(C)]
struct Descriptor {
    _open_flags: u32,
    status: u32,
    _rest: [u64; 2],
}

/// `struct vnode_fdinfowithpath`.
#[repr(C)]
struct OpenVnode {
    descriptor: Descriptor,
    vnode: libc::vnode_info_path,
}

/// `struct pipe_fdinfo`.
#[repr(C)]
struct OpenPipe {
    descriptor: Descriptor,
    _stat: libc::vinfo_stat,
    handle: u64,
    _rest: [u64; 2],
}

const _: () = assert!(size_of::<OpenVnode>() == 1200 && size_of::<OpenPipe>() == 184);

/// More than any process of this program has.
const MOST_THREADS: usize = 32;

/// A process cannot be renamed, so this names the calling thread. `ps` does not show it.
pub fn set_title(title: &CStr) {
    // SAFETY: the call only reads the string.
    unsafe { libc::pthread_setname_np(title.as_ptr()) };
}

pub fn has_title(process: &Process, title: &CStr) -> bool {
    let pid = process.id.pid.as_raw_pid();
    let has_it = |&thread: &u64| {
        // SAFETY: the structure is the one for that question, and is all integers.
        let info: Option<libc::proc_threadinfo> = unsafe {
            fill(|to, size| libc::proc_pidinfo(pid, libc::PROC_PIDTHREADINFO, thread, to, size))
        };
        info.is_some_and(|info| text(&info.pth_name) == title.to_bytes())
    };
    let mut threads = [0_u64; MOST_THREADS];
    let (to, size) = (threads.as_mut_ptr().cast(), size_of_val(&threads) as c_int);
    // SAFETY: the buffer has that size.
    let len = unsafe { libc::proc_pidinfo(pid, PROC_PIDLISTTHREADS, 0, to, size) };
    (threads.iter().take(len.max(0) as usize / size_of::<u64>())).any(has_it)
}

pub fn program(pid: Pid) -> Option<FileId> {
    let mut path = [0; libc::PROC_PIDPATHINFO_MAXSIZE as usize];
    // SAFETY: the buffer has that size. It stays empty if the call fails.
    unsafe { libc::proc_pidpath(pid.as_raw_pid(), path.as_mut_ptr().cast(), path.len() as _) };
    FileId::at(OsStr::from_bytes(&text(&path)).as_ref())
}

pub fn opened_files(pid: Pid) -> Vec<OpenFile> {
    let opened = |open: OpenVnode| {
        let stat = open.vnode.vip_vi.vi_stat;
        let is_file = stat.vst_mode & libc::S_IFMT == libc::S_IFREG;
        (is_file && open.descriptor.status & PROC_FP_CLEXEC != 0).then(|| OpenFile {
            id: FileId {
                // As `stat` gives it, with a sign.
                device: stat.vst_dev as libc::dev_t as _,
                inode: stat.vst_ino,
            },
            // A deleted file keeps its last path for as long as the kernel remembers that.
            path: OsStr::from_bytes(&text(open.vnode.vip_path.as_flattened())).into(),
            is_deleted: stat.vst_nlink == 0,
        })
    };
    let pid = pid.as_raw_pid();
    // SAFETY: the structure is the one for that question, and is all integers.
    let open = |number| unsafe {
        fill(|to, size| libc::proc_pidfdinfo(pid, number, PROC_PIDFDVNODEPATHINFO, to, size))
    };
    let vnodes = descriptors(pid, libc::PROX_FDTYPE_VNODE).filter_map(open);
    vnodes.filter_map(opened).collect()
}

pub fn pipe_number(pipe: BorrowedFd<'_>) -> Option<u64> {
    open_pipe(process::getpid(), pipe.as_raw_fd()).map(|pipe| pipe.handle)
}

pub fn passes_on_pipe(pid: Pid, number: u64) -> bool {
    descriptors(pid.as_raw_pid(), libc::PROX_FDTYPE_PIPE)
        .filter_map(|descriptor| open_pipe(pid, descriptor))
        .any(|pipe| pipe.handle == number && pipe.descriptor.status & PROC_FP_CLEXEC == 0)
}

fn open_pipe(pid: Pid, number: c_int) -> Option<OpenPipe> {
    let pid = pid.as_raw_pid();
    // SAFETY: the structure is the one for that question, and is all integers.
    unsafe { fill(|to, size| libc::proc_pidfdinfo(pid, number, PROC_PIDFDPIPEINFO, to, size)) }
}

/// The numbers of the process's descriptors of one kind.
fn descriptors(pid: c_int, kind: c_int) -> impl Iterator<Item = c_int> {
    let count = |size: c_int| size.max(0) as usize / size_of::<libc::proc_fdinfo>();
    let none = libc::proc_fdinfo {
        proc_fd: 0,
        proc_fdtype: 0,
    };
    // SAFETY: with a null buffer, the call only gives a size that is enough.
    let most = unsafe { libc::proc_pidinfo(pid, libc::PROC_PIDLISTFDS, 0, ptr::null_mut(), 0) };
    let mut all = vec![none; count(most)];
    let (to, size) = (all.as_mut_ptr().cast(), size_of_val(&all[..]) as c_int);
    // SAFETY: the buffer has that size.
    let size = unsafe { libc::proc_pidinfo(pid, libc::PROC_PIDLISTFDS, 0, to, size) };
    all.truncate(count(size));
    let of_kind = all
        .into_iter()
        .filter(move |descriptor| descriptor.proc_fdtype == kind as u32);
    of_kind.map(|descriptor| descriptor.proc_fd)
}

/// The answer of `ask`, which gets a buffer and its size, and returns how much it has written.
///
/// # Safety
///
/// Any bytes must be a valid `T`.
unsafe fn fill<T>(ask: impl FnOnce(*mut libc::c_void, c_int) -> c_int) -> Option<T> {
    let (mut answer, size) = (MaybeUninit::<T>::zeroed(), size_of::<T>() as c_int);
    // SAFETY: the caller's promise, and all its bytes are initialised.
    (ask(answer.as_mut_ptr().cast(), size) == size).then(|| unsafe { answer.assume_init() })
}

/// Up to the first NUL.
fn text(characters: &[c_char]) -> Vec<u8> {
    let bytes = characters.iter().map(|&c| c as u8);
    bytes.take_while(|&byte| byte != 0).collect()
}

//! The process table, and what each program was started with.

use std::ffi::{CStr, c_int};
use std::{io, ptr};

use libc::{CTL_KERN, KERN_PROC};
use rustix::process::{self, Pid};

use crate::sys::types::{Id, Process};

// The size of `struct kinfo_proc`, which the libc crate lacks, and where its fields are. They are
// the same on both processors.
const RECORD: usize = 648;
const START_SECONDS: usize = 0;
const START_MICROSECONDS: usize = 8;
const P_FLAG: usize = 32;
const P_STAT: usize = 36;
const P_PID: usize = 40;
const P_SIGIGNORE: usize = 232;
const P_COMM: usize = 243;
const E_PPID: usize = 560;
const E_TDEV: usize = 572;
/// In `p_flag`.
const P_CONTROLT: u32 = 2;

/// Also checks the offsets above against what the kernel says in other ways.
pub fn is_usable() -> bool {
    let me = process::getpid();
    read(me).is_some_and(|found| found.id.pid == me && found.parent == process::getppid())
}

pub fn all() -> Vec<Process> {
    let mut name = [CTL_KERN, KERN_PROC, libc::KERN_PROC_ALL];
    loop {
        let table = size_of_value(&mut name).and_then(|size| value(&mut name, size + size / 8));
        match table {
            // More processes have started since the size was given.
            Err(error) if error.raw_os_error() == Some(libc::ENOMEM) => {}
            table => {
                let table = table.unwrap_or_default();
                return table.chunks_exact(RECORD).filter_map(parse).collect();
            }
        }
    }
}

/// At least the children of `_parent`.
pub fn possible_children(_parent: Pid) -> Vec<Process> {
    all()
}

pub fn read(pid: Pid) -> Option<Process> {
    let mut name = [CTL_KERN, KERN_PROC, libc::KERN_PROC_PID, pid.as_raw_pid()];
    // For a pid that nobody has, the call succeeds and gives nothing.
    parse(value(&mut name, RECORD).ok()?.get(..RECORD)?)
}

fn parse(record: &[u8]) -> Option<Process> {
    let word = |at: usize| record[at..].first_chunk().copied().map(u32::from_ne_bytes);
    let pid = |at| Pid::from_raw(word(at)?.try_into().ok()?);
    let seconds = u64::from_ne_bytes(*record[START_SECONDS..].first_chunk()?);
    let name = CStr::from_bytes_until_nul(&record[P_COMM..]).ok()?;
    let state = u32::from(record[P_STAT]);
    Some(Process {
        id: Id {
            pid: pid(P_PID)?,
            // By the wall clock at the time. A later change of the clock leaves it alone.
            started: seconds * 1_000_000 + u64::from(word(START_MICROSECONDS)?),
        },
        name: name.to_string_lossy().into(),
        parent: pid(E_PPID),
        is_stopped: state == libc::SSTOP,
        has_ended: state == libc::SZOMB,
        page_faults: 0,
        terminal: (word(P_FLAG)? & P_CONTROLT != 0).then_some(word(E_TDEV)?.into()),
        ignored_signals: word(P_SIGIGNORE)?.into(),
    })
}

/// Each ends in a NUL.
pub fn arguments(pid: Pid) -> Option<Vec<u8>> {
    started_with(pid).map(|(arguments, _)| arguments)
}

/// Each entry ends in a NUL. It is empty for Apple's own programs, such as `sh` and `sleep`.
pub fn environment(pid: Pid) -> Option<Vec<u8>> {
    started_with(pid).map(|(_, environment)| environment)
}

fn started_with(pid: Pid) -> Option<(Vec<u8>, Vec<u8>)> {
    // Given less space than they need, the kernel would return their end instead of failing.
    let most = value(&mut [CTL_KERN, libc::KERN_ARGMAX], size_of::<c_int>()).ok()?;
    let most = u32::from_ne_bytes(*most.first_chunk()?) as usize;
    let mut name = [CTL_KERN, libc::KERN_PROCARGS2, pid.as_raw_pid()];
    let all = value(&mut name, most).ok()?;
    // The count of arguments, the program's path, NULs as padding, and then the strings.
    let (count, rest) = all.split_first_chunk()?;
    let rest = &rest[rest.iter().position(|&byte| byte == 0)?..];
    let strings = &rest[rest.iter().position(|&byte| byte != 0)?..];
    let arguments = strings.split_inclusive(|&byte| byte == 0);
    let arguments = arguments.take(u32::from_ne_bytes(*count) as usize);
    let (arguments, environment) = strings.split_at(arguments.map(<[u8]>::len).sum());
    Some((arguments.into(), environment.into()))
}

fn size_of_value(name: &mut [c_int]) -> io::Result<usize> {
    // SAFETY: with a null buffer, nothing is written.
    unsafe { ask(name, ptr::null_mut(), 0) }
}

fn value(name: &mut [c_int], most: usize) -> io::Result<Vec<u8>> {
    let mut bytes = vec![0; most];
    // SAFETY: the buffer has that length.
    let len = unsafe { ask(name, bytes.as_mut_ptr(), most) }?;
    bytes.truncate(len);
    Ok(bytes)
}

/// # Safety
///
/// `buffer` must be null, or have space for `len` bytes.
unsafe fn ask(name: &mut [c_int], buffer: *mut u8, mut len: usize) -> io::Result<usize> {
    let (count, name) = (name.len() as _, name.as_mut_ptr());
    // SAFETY: the caller's promise. The name has `count` parts, and no new value is given.
    match unsafe { libc::sysctl(name, count, buffer.cast(), &mut len, ptr::null_mut(), 0) } {
        -1 => Err(io::Error::last_os_error()),
        _ => Ok(len),
    }
}

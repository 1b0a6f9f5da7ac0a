//! Facts about this process, its helper threads, and hearing of another process's end.

use std::io;
use std::mem::MaybeUninit;
use std::os::fd::OwnedFd;
use std::os::unix::fs::MetadataExt;

use rustix::event::{Timespec, epoll};
use rustix::process::{Pid, PidfdFlags, pidfd_open};

pub(crate) fn user_id() -> u32 {
    rustix::process::geteuid().as_raw()
}

/// Names the PID namespace in which this process's id is meant; 0 without `/proc`.
pub(crate) fn pid_namespace() -> u64 {
    std::fs::metadata("/proc/self/ns/pid").map_or(0, |namespace| namespace.ino())
}

/// Starts a detached thread that takes none of the program's signals.
pub(crate) fn spawn_helper(name: &str, work: impl FnOnce() + Send + 'static) -> io::Result<()> {
    let (mut all, mut before) = (MaybeUninit::uninit(), MaybeUninit::uninit());
    // SAFETY: `sigfillset` initialises `all`, and `pthread_sigmask` then initialises `before`.
    unsafe {
        libc::sigfillset(all.as_mut_ptr());
        libc::pthread_sigmask(libc::SIG_SETMASK, all.as_ptr(), before.as_mut_ptr());
    }
    let spawned = std::thread::Builder::new().name(name.into()).spawn(work);
    // SAFETY: `before` was initialised above.
    unsafe { libc::pthread_sigmask(libc::SIG_SETMASK, before.as_ptr(), std::ptr::null_mut()) };
    spawned.map(drop)
}

/// A set of processes whose ends can be waited for.
#[derive(Debug)]
pub(crate) struct Exits(OwnedFd);

/// One process in an [`Exits`].
#[derive(Debug)]
pub(crate) struct Watched(OwnedFd);

impl Exits {
    pub(crate) fn new() -> io::Result<Self> {
        Ok(Self(epoll::create(epoll::CreateFlags::CLOEXEC)?))
    }

    /// Has `wait` report `tag`, once, when `pid` ends. Some containers refuse this.
    pub(crate) fn add(&self, pid: u32, tag: u64) -> io::Result<Watched> {
        let pid = i32::try_from(pid).ok().and_then(Pid::from_raw);
        let process = pidfd_open(pid.ok_or(io::ErrorKind::NotFound)?, PidfdFlags::empty())?;
        let once = epoll::EventFlags::IN | epoll::EventFlags::ONESHOT;
        epoll::add(&self.0, &process, epoll::EventData::new_u64(tag), once)?;
        Ok(Watched(process))
    }

    pub(crate) fn remove(&self, process: Watched) {
        // Closing alone would leave it in the set while a forked child has a copy.
        let _ = epoll::delete(&self.0, &process.0);
    }

    /// The tag of a process that ended, or nothing after `seconds`.
    pub(crate) fn wait(&self, seconds: u8) -> io::Result<Option<u64>> {
        let timeout = Timespec {
            tv_sec: seconds.into(),
            tv_nsec: 0,
        };
        let mut events = [MaybeUninit::uninit()];
        match epoll::wait(&self.0, &mut events, Some(&timeout)) {
            Ok((ended, _)) => Ok(ended.first().map(|event| event.data.u64())),
            Err(rustix::io::Errno::INTR) => Ok(None),
            Err(error) => Err(error.into()),
        }
    }
}

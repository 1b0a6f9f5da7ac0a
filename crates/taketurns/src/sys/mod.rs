//! The platform interface: everything that the library asks of an operating system.
//!
//! A platform is a folder that provides the names listed below, in the types of [`time`] and
//! [`types`]. Today there is one, `posix`, which stands on `linux` or on `macos`. `build.rs` refuses
//! any other system.
//!
//! Nothing outside this module names a system call, `libc` or `std::os`. This module knows nothing
//! of gates, and imports only `tuning`.

pub(crate) mod errno;
mod time;
mod types;

#[cfg(target_os = "linux")]
mod linux;
#[cfg(target_os = "macos")]
mod macos;
mod posix;
use posix as platform;

pub(crate) use time::{MICROSECOND, MILLISECOND, NEVER, Nanos, Woken, after, nanos};
pub(crate) use types::{
    Access, Bytes, DirectoryFault, FileId, FileInfo, FileSystem, Found, Links, Lock, Refusal,
};

// Who this process is, and where its gates go.
pub(crate) use platform::account;
// Files without a name, and handing them to other programs.
pub(crate) use platform::anonymous;
// Hearing that another process has ended. Only speed depends on it.
pub(crate) use platform::exits::{Exits, Watched};
// Files, their storage, and locks on their bytes.
pub(crate) use platform::file::{self, File};
// Which file systems can hold a gate.
pub(crate) use platform::file_system::file_system_at;
// The kernel's own locks on a user's file.
pub(crate) use platform::file_lock;
// State that a forked child finds unset.
pub(crate) use platform::fork::{PerProcess, ProcessWord};
// Ending a helper thread's sleep in a call that has no timeout.
pub(crate) use platform::interrupt;
// The pipes through which a build takes job tokens.
pub(crate) use platform::jobserver;
// A file that stays open whatever the program does to its descriptors.
pub(crate) use platform::kept_file::{KeptFile, OpenFile};
// Shared memory.
pub(crate) use platform::map::Mapping;
// Process ids and helper threads.
pub(crate) use platform::process;
// What can be learnt of another process, for people to read.
pub(crate) use platform::processes;
// Clocks, and sleeping on a shared word.
pub(crate) use platform::sleep::{
    futex_wait, futex_wake, now, pause, sleep_until, wall_clock_ms, yield_now,
};
// The clock that all processes of a machine agree on, and telling when it has started again.
pub(crate) use platform::sleep::{boot_id, uptime};
// Whether files can be sparse, and refusing a length that would raise a signal.
pub(crate) use platform::storage::{KEEPS_HOLES, check_size_limit};
// Proof, which the kernel withdraws at death, that a process is alive.
pub(crate) use platform::token::Token;
// Ending another thread's wait for descriptors.
pub use platform::wakeup::Wakeup;

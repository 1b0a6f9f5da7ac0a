//! Everything that the program asks of the operating system beyond std, and all its `unsafe` but
//! `main` and `fork`. Nothing outside this module names `libc`, `rustix` or a platform.
//!
//! The public modules are the interface, and make the calls that every Unix has. They get the rest
//! from two back ends:
//!
//! | Name | Job | Linux | macOS |
//! |---|---|---|---|
//! | `system` | Looking at processes, and waiting for their end. | `linux::system` | `macos` |
//! | `control` | Awaiting signals, children, orphans, timers. | `linux::control` | `posix` |
//!
//! `--cfg taketurns_portable` selects `posix` on Linux too, so that the tests can run on it.

pub mod descriptors;
pub mod flock;
pub mod process;
pub mod process_table;
mod signal_set;
pub mod signals;
pub mod spawn;
pub mod terminal;
mod types;

#[cfg(target_os = "linux")]
mod linux;
#[cfg(target_os = "linux")]
use linux::system;
#[cfg(target_os = "macos")]
mod macos;
#[cfg(target_os = "macos")]
use macos as system;

#[cfg(all(target_os = "linux", not(taketurns_portable)))]
use linux::control;
#[cfg(any(not(target_os = "linux"), taketurns_portable))]
mod posix;
#[cfg(any(not(target_os = "linux"), taketurns_portable))]
use posix as control;

pub use rustix::io::Errno;
pub use rustix::process::Pid;
pub use system::time_since_boot;

pub fn host_name() -> Option<String> {
    Some(rustix::system::uname().nodename().to_str().ok()?.into())
}

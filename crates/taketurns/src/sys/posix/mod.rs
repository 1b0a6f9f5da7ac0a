//! The platform interface on Unix systems that have open-file-description locks.
//!
//! The code here is the same on each. It stands on two sets of small functions:
//!
//! | Set | Is | On Linux | On macOS |
//! |---|---|---|---|
//! | `system` | what has no common form, such as sleeping on a word | `linux` | `macos` |
//! | `extras` | what has a common form, which Linux improves on | `linux::extras` | `portable` |
//!
//! `--cfg taketurns_portable` selects `portable` on Linux too, which is how it is tested.

#[cfg(target_os = "linux")]
use super::linux as system;
#[cfg(target_os = "macos")]
use super::macos as system;

#[cfg(all(target_os = "linux", not(taketurns_portable)))]
use super::linux::extras;
#[cfg(any(not(target_os = "linux"), taketurns_portable))]
mod portable;
#[cfg(any(not(target_os = "linux"), taketurns_portable))]
use portable as extras;

pub(crate) mod account;
pub(crate) mod anonymous;
mod descriptor;
pub(crate) mod exits;
pub(crate) mod file;
pub(crate) mod file_lock;
pub(crate) mod file_system;
pub(crate) mod fork;
pub(crate) mod interrupt;
pub(crate) mod jobserver;
pub(crate) mod kept_file;
mod lock;
pub(crate) mod map;
pub(crate) mod process;
pub(crate) mod processes;
pub(crate) mod sleep;
pub(crate) mod storage;
pub(crate) mod token;
pub(crate) mod wakeup;

fn page_size() -> usize {
    // SAFETY: it has no conditions. rustix's needs `/proc` before Linux 6.4.
    unsafe { libc::sysconf(libc::_SC_PAGESIZE) as usize }
}

//! Every system call of the library: sleep, wake, token, watch, map. A port replaces this module.

#[cfg(not(target_os = "linux"))]
compile_error!("taketurns runs on Linux; taketurns-core runs anywhere");

pub(crate) mod anonymous;
mod file_id;
pub(crate) mod file_lock;
pub(crate) mod fork;
pub(crate) mod fs;
pub(crate) mod jobserver;
pub(crate) mod lock;
pub(crate) mod map;
pub(crate) mod process;
pub(crate) mod procfs;
mod sleep;
mod time;

pub(crate) use file_id::file_id;
pub(crate) use sleep::{futex_wait, futex_wake, now, pause, wall_clock_ms, yield_now};
pub(crate) use time::{MICROSECOND, MILLISECOND, NEVER, Nanos, Woken, after, nanos};

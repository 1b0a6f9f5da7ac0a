//! The platform interface on Linux: futexes, open-file-description locks, pidfds and `/proc`.

pub(crate) mod account;
pub(crate) mod anonymous;
mod descriptor;
pub(crate) mod exits;
pub(crate) mod file;
pub(crate) mod file_lock;
pub(crate) mod file_system;
pub(crate) mod fork;
pub(crate) mod jobserver;
pub(crate) mod kept_file;
mod lock;
pub(crate) mod map;
pub(crate) mod process;
pub(crate) mod procfs;
pub(crate) mod sleep;
pub(crate) mod storage;
pub(crate) mod token;

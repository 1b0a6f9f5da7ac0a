//! What macOS does its own way: `os_sync`, kqueue and libproc. `posix` says how it is used.
//!
//! It is compiled and linked in CI, and has never run.
//! docs/internals/macos.md lists what it assumes.

pub(crate) mod account;
pub(crate) mod boot;
pub(crate) mod exits;
pub(crate) mod file_system;
pub(crate) mod files;
pub(crate) mod memory;
pub(crate) mod processes;
pub(crate) mod sleep;

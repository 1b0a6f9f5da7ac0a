//! What Linux does its own way: futexes, pidfds and `/proc`. `posix` says how it is used.

pub(crate) mod account;
pub(crate) mod boot;
pub(crate) mod exits;
#[cfg(not(taketurns_portable))]
pub(crate) mod extras;
pub(crate) mod file_system;
pub(crate) mod files;
pub(crate) mod memory;
pub(crate) mod processes;
pub(crate) mod sleep;

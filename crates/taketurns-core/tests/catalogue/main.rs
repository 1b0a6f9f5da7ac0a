//! The catalogue on real atomics, threads and processes.
#![cfg(not(loom))]

mod shareable;

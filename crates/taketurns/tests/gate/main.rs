//! The gate's promises, with real processes, signals and shared memory.

mod accounts;
mod actor;
mod cost;
mod death;
mod descriptors;
mod file_systems;
mod files;
mod forks;
mod hammer;
mod jobs;
mod mounts;
mod names;
mod order;
#[cfg(all(target_os = "linux", target_arch = "x86_64"))]
mod sandbox;
mod stops;
mod tasks;
mod transient;
mod width;

use taketurns_testing as support;

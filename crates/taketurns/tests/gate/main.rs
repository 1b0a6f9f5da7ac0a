//! The gate's promises, with real processes, signals and shared memory.

#[path = "../support/mod.rs"]
mod support;

mod actor;
mod cost;
mod death;
mod files;
mod forks;
mod hammer;
mod order;
mod stops;
mod tasks;
mod width;

//! The gate's promises, with real processes, signals and shared memory.

#[path = "../support/mod.rs"]
mod support;

mod actor;
mod cost;
mod death;
mod files;
mod forks;
mod hammer;
#[allow(dead_code, reason = "the sweeps and the soak use the rest")]
mod ledger;
mod order;
mod stops;
mod tasks;
mod width;

//! Regions, typed locks and async, with real processes, signals and shared memory.

mod actor;
mod any_lock;
mod cell;
mod cell_waits;
mod condvar;
mod condvar_async;
mod crowd;
mod forks;
mod guards;
mod kills;
mod lock_all;
mod locks;
mod overflow;
mod permits;
mod regions;
mod status;
mod tasks;
mod upgrades;

use taketurns_testing as support;

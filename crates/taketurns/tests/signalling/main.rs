//! Events, barriers and queues, with real processes, signals and shared memory.

mod actor;
mod barrier;
mod condition;
mod constructors;
mod event;
mod files;
mod kills;
mod lost_files;
mod queue;
mod storage;

use taketurns_testing as support;

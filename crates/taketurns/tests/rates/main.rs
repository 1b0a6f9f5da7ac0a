//! Rate limiters and counters, with real processes, signals and shared memory.

mod actor;
mod clocks;
mod counter;
mod crowds;
mod limiter;
mod rate;

use taketurns_testing as support;

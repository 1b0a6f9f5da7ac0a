#![doc = include_str!("lib.md")]

// Lets `#[derive(Shareable)]` find this crate from inside it.
extern crate self as taketurns;

mod any_lock;
pub mod catalogue;
mod data;
mod debug;
mod engine;
mod error;
mod file;
mod file_lock;
mod format;
mod gate;
mod host;
#[doc(hidden)]
pub mod jobs;
mod jobserver;
mod signalling;
mod sys;
mod tuning;
mod wait;

pub use any_lock::{AnyTurn, Lock};
pub use catalogue::{ArrayString, ArrayVec, Bool, Enum, Optional, Shareable, Variants};
pub use data::region::{Region, embedded};
pub use data::{
    CellWatch, Condvar, MappedMutexGuard, MappedRwLockReadGuard, MappedRwLockWriteGuard, Mutex,
    MutexGuard, RwLock, RwLockReadGuard, RwLockUpgradableReadGuard, RwLockWriteGuard, SharedCell,
    WaitTimeoutResult,
};
pub use error::{Error, ErrorKind, Result};
#[doc(hidden)]
pub use file::spelling;
pub use file::{directory, names};
#[doc(hidden)]
pub use file_lock::raw as raw_file_lock;
pub use file_lock::{FileLock, FileLockGuard};
pub use format::rate::Rate;
pub use format::request::{Mode, Request};
#[doc(hidden)]
pub use gate::raw;
#[doc(hidden)]
pub use gate::remote;
pub use gate::{
    Gate, ObjectStatus, Options, Participant, Semaphore, Status, Ticket, Turn, remove,
    remove_if_unused, status, wait_for_current,
};
pub use gate::{lock_all, lock_all_async, lock_all_timeout, try_lock_all};
#[doc(hidden)]
pub use jobserver::Jobserver;
#[doc(hidden)]
pub use signalling::steps;
pub use signalling::{
    Barrier, BarrierWaitResult, Claim, Counter, Event, Message, Queue, RateLimiter,
};

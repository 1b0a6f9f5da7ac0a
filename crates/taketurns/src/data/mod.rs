//! Locks that own their data.
//!
//! `mapped`, `guarded`, `access` and `buffers` hold the `unsafe`. `epoch` and `flip` hold the protocols
//! of the condition variable and the cell, and use nothing that a model checker cannot replace.
//!
//! Imports point one way: `macros`, `epoch`, `flip`, `mapped`, `access`, `guarded`,
//! `buffers`, then the locks and their guards, then `region`.

mod access;
mod buffers;
mod cell;
mod condvar;
mod epoch;
mod flip;
mod guarded;
mod macros;
mod mapped;
mod mutex;
mod mutex_guards;
pub(crate) mod region;
mod rwlock;
mod rwlock_guards;

pub(crate) use access::needs_repair;
pub use cell::{CellWatch, SharedCell};
pub use condvar::{Condvar, WaitTimeoutResult};
pub(crate) use epoch::{Epoch, EpochWait};
pub use mutex::Mutex;
pub use mutex_guards::{MappedMutexGuard, MutexGuard};
pub use rwlock::RwLock;
pub use rwlock_guards::{
    MappedRwLockReadGuard, MappedRwLockWriteGuard, RwLockReadGuard, RwLockUpgradableReadGuard,
    RwLockWriteGuard,
};

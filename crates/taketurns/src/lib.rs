//! Locks and semaphores that threads and processes share. They serve in arrival order, survive
//! `kill -9` at any instruction, resize while running, and show who holds and who waits.
//!
//! ```
//! # let directory = tempfile::tempdir()?;
//! # let name = directory.path().join("gpus");
//! let gpus = taketurns::Semaphore::open(name, 2)?;
//! let permit = gpus.acquire()?; // Comes back on drop, or when this process dies.
//! # Ok::<(), Box<dyn std::error::Error>>(())
//! ```
//!
//! [`Gate`] is the one engine underneath, and takes any [`Request`].

// Lets `#[derive(Shareable)]` find this crate from inside it.
extern crate self as taketurns;

mod any_lock;
pub mod catalogue;
mod engine;
mod error;
mod file;
mod gate;
mod handle;
mod host;
mod identity;
mod name;
mod options;
#[doc(hidden)]
pub mod raw;
mod region;
mod remove;
mod request;
mod semaphore;
mod sleep;
mod state;
mod status;
mod sys;
mod table;
mod ticket;
mod turn;
mod typed;

pub use any_lock::{AnyTurn, Lock};
pub use catalogue::Shareable;
pub use error::{Error, ErrorKind, Result};
pub use gate::Gate;
pub use name::{directory, names};
pub use options::Options;
pub use region::{Region, embedded};
pub use remove::{remove, remove_if_unused};
pub use request::{Mode, Request};
pub use semaphore::Semaphore;
pub use status::{Participant, Status, status, wait_for_current};
pub use ticket::Ticket;
pub use turn::Turn;
pub use typed::{
    CellWatch, Condvar, Mutex, MutexGuard, RwLock, RwLockReadGuard, RwLockWriteGuard, SharedCell,
    WaitTimeoutResult,
};

//! The untyped faces of the engine: gates, turns, tickets, semaphores and status.
//!
//! These hold no synchronisation logic, and reach the gate's words only through the engine.

mod acquire;
mod follow;
mod gate_ref;
mod handle;
mod json;
mod lock_all;
mod manage;
mod object;
mod object_status;
mod open;
mod options;
mod permits;
pub mod raw;
pub mod remote;
mod remove;
mod semaphore;
mod status;
mod ticket;
mod turn;

pub(crate) use gate_ref::GateRef;
pub use handle::Gate;
pub use lock_all::{
    lock_all, lock_all_async, lock_all_timeout, lock_all_with, locking_order, try_lock_all,
};
pub(crate) use object::{queue_gate, takers_gate};
pub use object_status::ObjectStatus;
pub use options::Options;
pub use remove::{remove, remove_if_unused};
pub use semaphore::Semaphore;
pub(crate) use status::observe;
pub use status::{Participant, Status, status, wait_for_current};
pub use ticket::Ticket;
pub use turn::Turn;

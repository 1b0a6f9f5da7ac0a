//! The untyped faces of the engine: gates, turns, tickets, semaphores and status.

mod gate_ref;
mod handle;
mod options;
pub mod raw;
mod remove;
mod semaphore;
mod status;
mod ticket;
mod turn;

pub(crate) use gate_ref::GateRef;
pub use handle::Gate;
pub use options::Options;
pub(crate) use options::check_stated_width;
pub use remove::{remove, remove_if_unused};
pub use semaphore::Semaphore;
pub(crate) use status::observe;
pub use status::{Participant, Status, status, wait_for_current};
pub use ticket::Ticket;
pub use turn::Turn;

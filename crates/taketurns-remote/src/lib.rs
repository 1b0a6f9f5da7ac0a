//! The gates of [`taketurns`] across hosts, on an etcd cluster.
//!
//! ```no_run
//! use taketurns_remote::{Gate, Request};
//!
//! let licences = Gate::options().width(4).open("etcd://a:2379,b:2379,c:2379/licences")?;
//! let turn = licences.acquire(Request::permits(1))?; // Comes back on drop, or with its lease.
//! # Ok::<(), taketurns_remote::Error>(())
//! ```
//!
//! Requests, statuses and errors are the local crate's own types, and [`Gate`], [`Options`],
//! [`Ticket`] and [`Turn`] follow their namesakes there. What differs:
//!
//! - A turn rests on a lease, which can run out under a live holder. See [`Turn::is_lost`] and
//!   [`Turn::fence`].
//! - A dead user's turn or place comes back when its lease runs out, and not at once.
//! - Without a quorum nothing is granted. Waits go on, and other calls fail with
//!   [`ErrorKind::Unavailable`].
//! - Each request has a thread for as long as it waits or holds.

// Imports point one way: tuning, sys, name, net, fault, store, etcd, handle, request, turn, ticket,
// options, status, gate. Only `options` uses `etcd`.
mod etcd;
mod fault;
mod gate;
mod handle;
mod name;
mod net;
mod options;
mod request;
mod status;
mod store;
mod sys;
mod ticket;
mod tuning;
mod turn;

pub use gate::Gate;
pub use options::{Options, is_etcd_name, store_of};
pub use status::{remove, status, wait_for_current};
pub use taketurns::{Error, ErrorKind, Mode, Participant, Request, Result, Status};
pub use ticket::Ticket;
pub use turn::Turn;

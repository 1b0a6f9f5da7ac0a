//! Fair locks and semaphores across hosts, on an etcd cluster.
//!
//! ```no_run
//! use taketurns_etcd::{Gate, Request};
//!
//! let licences = Gate::options().width(4).open("etcd://a:2379,b:2379,c:2379/licences")?;
//! let turn = licences.acquire(Request::permits(1))?; // Comes back on drop, or with its lease.
//! # Ok::<(), taketurns_etcd::Error>(())
//! ```
//!
//! Everything here comes from [`taketurns_remote`], which says how such gates differ from local ones.

pub use taketurns_remote::{
    Error, ErrorKind, Gate, Mode, Options, Participant, Request, Result, Status, Ticket, Turn,
    is_etcd_name, remove, status, wait_for_current,
};

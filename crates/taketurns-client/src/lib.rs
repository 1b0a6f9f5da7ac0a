//! The layer under every face of taketurns: the command line, C and Python.
//!
//! **This crate is internal. Its interface may change in any release.** Rust programs use
//! [`taketurns`] for one host, and `taketurns-remote` across hosts.
//!
//! It reads names, and gives one [`Gate`] for local and remote gates. A face converts arguments and
//! errors, and nothing more. Without the feature `remote` there is no network code, and a remote
//! name is refused.
//!
//! ```
//! use taketurns_client::{Options, Request};
//!
//! # let directory = tempfile::tempdir()?;
//! # let name = directory.path().join("index");
//! let gate = Options::default().open(name)?; // Or "etcd://a:2379/index".
//! let turn = gate.acquire(Request::exclusive())?;
//! assert_eq!(turn.fence().is_some(), turn.lease().is_some());
//! turn.release()?;
//! # Ok::<(), Box<dyn std::error::Error>>(())
//! ```

#![forbid(unsafe_code)]
#![allow(
    clippy::missing_errors_doc,
    reason = "they are those of the namesakes in `taketurns` and `taketurns-remote`"
)]
#![cfg_attr(
    not(feature = "remote"),
    allow(unused, clippy::diverging_sub_expression)
)]

#[macro_use]
mod either;
mod gate;
mod name;
mod options;
mod survey;
mod sys;
mod ticket;
mod turn;
mod wakeups;

pub use gate::{Gate, remove, status, wait_for_current};
pub use name::{is_remote, require_local};
pub use options::Options;
pub use survey::Survey;
pub use taketurns::{Error, ErrorKind, Mode, Participant, Request, Result, Status};
pub use ticket::Ticket;
pub use turn::{Lease, Turn};
pub use wakeups::Wakeups;

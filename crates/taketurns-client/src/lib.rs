//! The layer under every face of taketurns: the command line, C and Python.
//!
//! **This crate is internal. Its interface may change in any release.** Rust programs use
//! [`taketurns`] for one host, and `taketurns-remote` across hosts.
//!
//! A face converts arguments and errors, and nothing more.
//!
//! | A face needs | It uses |
//! |---|---|
//! | a gate, local or remote, whose turns are values | [`Options::open`], [`Gate`] |
//! | a lock whose release names no turn, with owners and re-entry | [`Options::open_lock`], [`Lock`] |
//! | an event, a barrier, a queue and so on, with or without a name | [`Options::open_object`], [`Object`] |
//! | to wait for any of them, on a thread or in an event loop | [`Wait`], [`Wakeups`], [`Canceller`] |
//! | to give up its interpreter's lock meanwhile | [`around_blocking`] |
//!
//! Without the feature `remote` there is no network code, and a remote name is refused.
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

mod acquire;
mod blocking;
mod budget;
mod condition;
mod counter;
mod file_holds;
pub mod file_lock;
mod gate;
mod ledger;
mod lock;
mod lock_file;
mod name;
mod nameless;
mod object;
mod options;
mod owner;
mod registry;
mod survey;
mod sys;
mod ticket;
mod turn;
mod wait;
mod wakeups;

pub use blocking::{around_blocking, blocking, lock};
pub use condition::Condition;
pub use gate::{Gate, remove, status, wait_for_current};
pub use ledger::{Exit, Kind, Style};
pub use lock::{Lock, Wanted, closed, serial};
pub use name::{is_remote, name_for, require_local};
pub use nameless::is_nameless;
pub use object::Object;
pub use options::Options;
pub use owner::{Owner, Task};
pub use registry::abandon_remote_turns;
pub use survey::Survey;
pub use taketurns::{Error, ErrorKind, Mode, Participant, Request, Result, Status};
pub use ticket::Ticket;
pub use turn::{Lease, Turn, TurnWatch};
pub use wait::{Canceller, Ended, Outcome, Progress, Step, Steps, Wait};
pub use wakeups::Wakeups;

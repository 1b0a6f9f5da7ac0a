//! Compact coordination primitives for threads and processes.
//!
//! The crate is `no_std`, allocates nothing and calls no operating system. Every primitive is built
//! by a `const fn`, is [`Shareable`](trait@Shareable) between processes, and is a valid default
//! when its bytes are all zero. No operation waits unless its name, or its type's, says so.
//!
//! These types are small because they do not record who holds them: **a user that is killed keeps
//! what it held for ever**. The `Gate` of the `taketurns` crate survives that.
//!
//! | To | Use |
//! |---|---|
//! | change one number or flag | [`Word`], or [`Watched`] to notice A-B-A |
//! | count within bounds | [`BoundedCounter`] |
//! | let one in, in no order | [`BinarySwitch`], [`WaitingSwitch`], [`WaitingCell`] |
//! | let one in, in order | [`NumberDispenser`], [`SimpleDispenser`] |
//! | let several in, in order | [`Funnel`] |
//! | share or exclude | [`SeLock`] in order, [`SimpleSeLock`] in none |
//! | put a line before your own resource | [`Fifo`] |
//! | store a flag, an enum, an option, text or a list in shared data | [`Bool`], [`Enum`], [`Optional`], [`ArrayString`], [`ArrayVec`] |
//! | build one operation from another | [`construct`] |
//!
//! ```
//! use taketurns_core::{Funnel, Spin};
//!
//! static DOWNLOADS: Funnel<u8> = Funnel::new(2);
//!
//! let ticket = DOWNLOADS.take_a_number()?;
//! let Ok(turn) = ticket.wait(Spin);
//! // At most two are here at once, admitted in the order of their numbers.
//! turn.am_done();
//! # Ok::<(), taketurns_core::Error>(())
//! ```
//!
//! # Chips without compare-and-swap
//!
//! The `portable-atomic` feature takes the operation from the crate of that name, which masks
//! interrupts. The program chooses how, through that crate's `unsafe-assume-single-core` or
//! `critical-section` feature. On every other target the feature does nothing, so no operation is
//! ever made from a lock that only one process knows.
#![no_std]
#![warn(clippy::missing_errors_doc)]

#[cfg(loom)]
extern crate std;

// Lets `#[derive(Shareable)]` find this crate from inside it.
extern crate self as taketurns_core;

mod backoff;
mod cell;
pub mod construct;
mod counter;
mod dispenser;
mod error;
mod fifo;
mod funnel;
mod layout;
mod line;
mod plain;
#[cfg(all(feature = "lock_api", not(loom)))]
pub mod raw_lock;
mod se_lock;
#[doc(hidden)]
pub mod seam;
mod shareable;
mod simple_dispenser;
mod simple_se_lock;
mod switch;
mod value;
mod wait;
mod watched;
mod word;

pub use backoff::Backoff;
pub use cell::WaitingCell;
pub use counter::{BoundedCounter, CounterWord};
pub use dispenser::{NumberDispenser, Ticket, Turn};
pub use error::Error;
pub use fifo::{Fifo, FifoTicket, FifoTurn, Resource};
pub use funnel::{Funnel, FunnelRoom};
pub use layout::{Field, Layout};
pub use plain::{ArrayString, ArrayVec, Bool, Enum, Optional, Variants};
pub use se_lock::SeLock;
pub use shareable::Shareable;
pub use simple_dispenser::{SimpleDispenser, SimpleTicket, SimpleTurn};
pub use simple_se_lock::{SeMode, SimpleSeLock, SimpleSeTurn};
pub use switch::{BinarySwitch, WaitingSwitch};
pub use taketurns_derive::{CoreShareable as Shareable, CoreVariants as Variants};
pub use value::{Integer, Number, Unsigned, Value, Watchable};
pub use wait::{Bell, NoBell, Spin, Wait};
pub use watched::{Watch, Watched};
pub use word::{Word, barrier};

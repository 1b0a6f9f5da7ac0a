//! Compact coordination primitives for threads and processes.
#![no_std]

#[cfg(loom)]
extern crate std;

// Lets `#[derive(Shareable)]` find this crate from inside it.
extern crate self as taketurns_core;

mod backoff;
mod layout;
#[doc(hidden)]
pub mod seam;
mod shareable;

pub use backoff::Backoff;
pub use layout::{Field, Layout};
pub use shareable::Shareable;
pub use taketurns_derive::CoreShareable as Shareable;

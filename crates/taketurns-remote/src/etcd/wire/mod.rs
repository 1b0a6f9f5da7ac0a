//! Talking to etcd through its JSON gateway. Knows nothing of gates.

mod client;
mod credentials;
mod failure;
mod http;
mod json;
mod kv;
mod lease;
mod watch;

pub(super) use client::Client;
pub(super) use kv::{Condition, Entry, Operation, Outcome, Revision};
pub(super) use watch::{Event, Watch};

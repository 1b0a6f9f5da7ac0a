//! Talking to etcd through its JSON gateway. Knows nothing of gates.

mod client;
mod credentials;
mod http;
mod json;
pub(crate) mod kv;
mod lease;
mod watch;

pub(crate) use client::Client;
pub(crate) use lease::{Lease, LeaseId};
pub(crate) use watch::{Event, Interrupter, Watch};

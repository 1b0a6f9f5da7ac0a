//! What is in a gate's file: offsets, words and identities. It makes no system call.

pub(crate) mod bucket;
pub(crate) mod gate;
pub(crate) mod identity;
#[cfg(not(loom))]
pub(crate) mod jobs;
#[cfg(not(loom))]
pub(crate) mod layout;
pub(crate) mod objects;
pub(crate) mod parts;
pub(crate) mod rate;
pub(crate) mod request;
pub(crate) mod table;
pub(crate) mod width;

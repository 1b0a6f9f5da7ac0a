//! The file behind a gate: how it is named, made, checked, opened and removed.

mod name;
mod open;

pub(crate) use name::Name;
pub use name::{directory, names};
pub(crate) use open::{GateFile, Opening};

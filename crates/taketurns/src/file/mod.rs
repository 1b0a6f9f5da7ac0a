//! The file behind a gate: its layout, and how it is made, checked, opened and removed.

pub(crate) mod layout;
mod open;

pub(crate) use open::{GateFile, Opening};

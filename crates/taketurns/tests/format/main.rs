//! The file format is the same for later versions, and for processes of another word size.

#[path = "../support/mod.rs"]
mod support;

mod dump;
mod fixtures;
mod objects;
mod sharing;

//! The `taketurns` binary as a user meets it: real processes, signals, shells and terminals.

mod background;
mod capture;
mod field;
mod flock;
mod habits;
mod jobserver;
mod manage;
mod mistakes;
mod pty;
mod recipes;
mod run;
mod sandbox;
mod signals;
mod status;
#[path = "../../../taketurns/tests/support/mod.rs"]
mod support;
mod terminal;
mod top;
mod trees;

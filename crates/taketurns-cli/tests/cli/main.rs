//! The `taketurns` binary as a user meets it: real processes, signals, shells and terminals.

mod acquire;
mod anywhere;
mod background;
mod cancel;
mod capture;
mod etcd;
mod field;
mod flock;
mod habits;
mod jobserver;
mod lasting;
mod manage;
mod mistakes;
mod nesting;
mod objects;
mod pty;
mod queue;
mod recipes;
mod removed;
mod run;
mod sandbox;
mod several;
mod signals;
mod silence;
mod status;
mod terminal;
mod top;
mod trees;

use taketurns_testing as support;
use taketurns_testing::etcd as etcd_support;

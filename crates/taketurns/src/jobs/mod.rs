//! What the command line needs to run whole processes as jobs. No part of the stable interface.

mod cycles;
mod nesting;
mod record;

pub use crate::gate::{lock_all_with, locking_order};
pub use cycles::{Cycle, Step, cycles};
pub use nesting::{enclosing_holder, holder_kept_by, is_ancestor, show_as};
pub use record::{FailedJob, Failures, Outcome, Pending, take_failures};

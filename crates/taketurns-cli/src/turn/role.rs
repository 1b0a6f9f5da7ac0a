//! On whose behalf a process waits.

use taketurns_client::Gate;

use crate::exit::Failure;
use crate::sys::process_table::Id;

pub enum Role<'a> {
    /// It will run a command, and its caller is waiting too.
    Runner,
    /// It will run a command, and its caller goes on. The function is called with the first gate
    /// that was named once the job has a place, and again if that gate is replaced.
    Queued(&'a mut dyn FnMut(&Gate) -> Result<(), Failure>),
    /// It will hold the turn for this process.
    Agent(Id),
}

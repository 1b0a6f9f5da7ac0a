//! When a job must be ended, so that it is gone before its turn can be another's.

use std::time::Duration;

use crate::sys::time_since_boot;
use crate::turn::Held;

/// The job gets `SIGTERM` with one part in this many of the lease left,
const TERM_PARTS: u32 = 4;
/// and `SIGKILL` with one part in this many.
const KILL_PARTS: u32 = 10;
/// A deadline is looked at this often at the least, since sleeps do not count suspend.
pub const LONGEST_SLEEP: Duration = Duration::from_millis(50);

/// Both are times since boot, with suspend, as a lease counts them.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub struct Deadline {
    pub term_at: Duration,
    pub kill_at: Duration,
}

impl Deadline {
    /// The earliest that any of the turns has now. Each renewal of a lease puts it off.
    pub fn of(held: &[Held]) -> Option<Self> {
        let deadline = |held: &Held| {
            // The clock is read first, so that a pause between the two errs on the early side.
            let (now, lease) = (time_since_boot(), held.turn.lease()?);
            let before_end = |parts| (now + lease.time_left).saturating_sub(lease.ttl / parts);
            Some(Self {
                term_at: before_end(TERM_PARTS),
                kill_at: before_end(KILL_PARTS),
            })
        };
        held.iter().filter_map(deadline).min()
    }

    pub fn is_time_to_ask(self) -> bool {
        time_since_boot() >= self.term_at
    }

    pub fn is_time_to_kill(self) -> bool {
        time_since_boot() >= self.kill_at
    }
}

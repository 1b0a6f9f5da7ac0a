//! What a request asks of a store.

use std::time::Duration;

use taketurns::{ErrorKind, Mode};

use super::record::{MOST_SLOTS, Record, permits};
use super::{Lease, Setup};
use crate::fault::{Attempt, Fault};
use crate::sys;

/// Ends a blocked wait from another thread.
pub(crate) type Interrupter = Box<dyn Fn() + Send>;

/// Whoever waits for the request's outcome.
pub(crate) trait Caller {
    /// Says that the request is in the line and is about to block. Returns false if it has been
    /// cancelled, and must not block.
    fn will_block(&self, interrupter: Interrupter) -> bool;

    /// Sleeps for `time`, or until the request is cancelled.
    fn pause(&self, time: Duration);
}

pub(crate) struct Ask<'a> {
    pub mode: Mode,
    pub wants_slots: bool,
    /// A try passes no waiter, and does not join the line.
    pub is_try: bool,
    pub ttl: Duration,
    pub label: &'a str,
    pub setup: &'a Setup,
    pub caller: &'a dyn Caller,
}

impl Ask<'_> {
    /// Refuses a request that the gate could never grant at the `width` that it finds on arrival.
    pub fn check(&self, width: u32) -> Attempt<()> {
        let count = permits(self.mode);
        if count > width && width != 0 {
            let text = format!(
                "{count} permits were asked for, but its width is {width}; \
                 ask for fewer, or widen it"
            );
            Err(Fault::refused(ErrorKind::TooWide, text))
        } else if self.wants_slots && width.max(count) > MOST_SLOTS {
            let text =
                format!("it gives slots only up to a width of {MOST_SLOTS}; ask without slots");
            Err(Fault::refused(ErrorKind::InvalidInput, text))
        } else {
            Ok(())
        }
    }

    pub fn record(&self, lease: Lease, slots: Vec<u32>) -> Record {
        Record {
            mode: self.mode.into(),
            permits: permits(self.mode),
            slots,
            host: sys::host_name(),
            pid: std::process::id(),
            label: self.label.into(),
            since_ms: sys::wall_clock_ms(),
            ttl: lease.ttl.as_secs(),
            term: lease.term,
        }
    }
}

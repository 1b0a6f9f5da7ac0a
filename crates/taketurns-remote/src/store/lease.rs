//! Leases, how long their owner may count on them, and the turns that rest on them.

use std::time::Duration;

use taketurns::Mode;

use crate::sys::{self, Time};
use crate::tuning::{CLOCK_ERROR_PARTS, RENEWALS_PER_TTL};

/// It identifies a request, since each has a lease of its own. It is never used again.
pub(crate) type LeaseId = u64;

#[derive(Clone, Copy)]
pub(crate) struct Lease {
    pub id: LeaseId,
    /// What the store granted, which may be more than was asked for.
    pub ttl: Duration,
    /// Which of the store's leaders granted it: the number changes when another takes over.
    pub term: u64,
    /// When the last grant or renewal that was acknowledged was *sent*. The store counts from some
    /// later moment.
    pub sent: Time,
}

impl Lease {
    pub fn renew_at(&self) -> Time {
        self.sent + self.ttl / RENEWALS_PER_TTL
    }

    pub fn is_due(&self) -> bool {
        sys::now() >= self.renew_at()
    }

    pub fn good_until(&self) -> Time {
        self.sent + self.ttl - self.ttl / CLOCK_ERROR_PARTS
    }
}

/// A turn as the store granted it.
#[derive(Clone)]
pub(crate) struct Grant {
    pub lease: Lease,
    pub mode: Mode,
    pub fence: u64,
    pub slots: Vec<u32>,
    pub recovered: bool,
}

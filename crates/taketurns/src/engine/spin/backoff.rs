//! Short delays for a try, which has no place to sleep on.

use std::hint::spin_loop;

use crate::format::identity::Identity;
use crate::sys;
use crate::tuning::{BACKOFF_SLEEP_NS, JITTER_DOUBLINGS};

/// Waiting for another process to take a few more steps.
#[derive(Default)]
pub(crate) struct Backoff(taketurns_core::Backoff);

impl Backoff {
    pub(crate) fn snooze(&mut self) {
        if self.0.is_exhausted() {
            // The other process has probably been descheduled, and may need this core.
            sys::pause(BACKOFF_SLEEP_NS);
        } else {
            self.0.spin();
        }
    }
}

/// Random delays, for tries that keep colliding.
pub(crate) struct Jitter {
    random: u64,
    count: u32,
}

impl Jitter {
    pub(crate) fn new(me: Identity) -> Self {
        let thread = std::ptr::from_ref(&me).addr() as u64;
        Self {
            random: me.word() ^ thread,
            count: 0,
        }
    }

    pub(crate) fn spin(&mut self) {
        self.count = (self.count + 1).min(JITTER_DOUBLINGS);
        self.random = self
            .random
            .wrapping_mul(0x9e37_79b9_7f4a_7c15)
            .wrapping_add(1);
        (0..self.random >> (64 - self.count)).for_each(|_| spin_loop());
    }
}

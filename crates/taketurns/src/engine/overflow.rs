//! Waiting outside a full line, for a place in it.
//!
//! Only an embedded gate's line is short enough to fill. There is no word on which to record or
//! wake those outside, so they poll, in no order. They write nothing until they get a place.

use super::handle::Engine;
use super::sleep::{Parking, Sleep};
use crate::error::{Error, ErrorKind, Result};
use crate::format::identity::Identity;
use crate::host::NameCheck;
use crate::sys::{self, Nanos};
use crate::tuning::{FIRST_PLACE_PAUSE_NS, LONGEST_INTERVAL_NS, LONGEST_PLACE_PAUSE_NS};

impl Engine {
    /// Whether `error`, from joining the line, only means that the caller should wait for a place.
    pub(crate) fn is_overflow(&self, error: &Error) -> bool {
        // Without an identity, it was the file's table of users that was full.
        error.kind() == ErrorKind::TooManyRequests
            && self.is_embedded()
            && self.me() != Identity::NOBODY
    }
}

/// One request's time outside the line.
pub(crate) struct Overflow {
    pause: Nanos,
    /// The end of the pause under way.
    due: Option<Nanos>,
    /// When it last tried to join.
    tried: Nanos,
    name: NameCheck,
    parking: Parking,
}

impl Overflow {
    pub(crate) fn new(engine: &Engine) -> Result<Self> {
        Ok(Self {
            pause: FIRST_PLACE_PAUSE_NS,
            due: None,
            tried: sys::now(),
            name: engine.host.check_before_wait(|| true)?,
            parking: Parking::default(),
        })
    }

    /// Takes one step of waiting until it is worth trying to join again: when a place is free, and
    /// now and then regardless, since all the waiters may be dead or stalled (I7).
    ///
    /// Fails, as a waiter in the line does, if the file has been deleted, replaced or emptied.
    pub(crate) fn step(&mut self, engine: &Engine, sleep: Sleep) -> Result<Option<()>> {
        loop {
            let now = sys::now();
            if self.due.take_if(|due| now >= *due).is_some() {
                self.pause = (2 * self.pause).min(LONGEST_PLACE_PAUSE_NS);
                engine.host.check_while_waiting(self.name)?;
                if engine.line.has_free_place() || now >= self.tried + LONGEST_INTERVAL_NS {
                    self.tried = now;
                    return Ok(Some(()));
                }
            }
            let due = *self.due.get_or_insert(now + self.pause);
            if !self.parking.on_clock(&engine.host, sleep, due)? {
                return Ok(None);
            }
        }
    }
}

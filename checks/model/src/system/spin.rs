//! The engine's spinning, cut down to the one load or one yield that can change an outcome.

use crate::explore;
use crate::format::identity::Identity;
use crate::sys::Nanos;

#[allow(dead_code)]
pub(crate) struct Blocked {
    pub(crate) arriving: bool,
    pub(crate) ahead: u64,
    pub(crate) now: Nanos,
    pub(crate) deadline: Nanos,
}

pub(crate) fn before_park<Line>(_: &Line, _: Blocked, is_woken: impl Fn() -> bool) -> bool {
    is_woken()
}

pub(crate) fn after_entry<Line, Host>(_: &Line, _: &Host, _number: u64) {}

pub(crate) fn after_release<Line>(_: &Line) {}

#[derive(Default)]
pub(crate) struct Backoff(());

impl Backoff {
    pub(crate) fn snooze(&mut self) {
        explore::wait_for_another();
    }
}

pub(crate) struct Jitter;

impl Jitter {
    pub(crate) fn new(_me: Identity) -> Self {
        Self
    }

    /// No yield: it would hide the schedules in which this try goes straight on.
    pub(crate) fn spin(&mut self) {}
}

//! The engine's spinning, cut down to the steps that can change an outcome.

use crate::engine::Parker;
use crate::explore;
use crate::format::identity::Identity;
use crate::sys::{MICROSECOND, Nanos, Woken};

#[allow(dead_code)]
pub(crate) struct Blocked {
    pub(crate) arriving: bool,
    pub(crate) ahead: u64,
    pub(crate) now: Nanos,
    pub(crate) deadline: Nanos,
}

/// In an eager scenario it sleeps briefly and watches its word again, as before a steady turn ends.
pub(crate) fn before_park<Line>(_: &Line, parker: Parker, blocked: Blocked) -> Option<Woken> {
    if !explore::is_eager() || blocked.ahead != 0 {
        return None;
    }
    match parker.park(blocked.deadline.min(blocked.now + MICROSECOND)) {
        Woken::Timeout if parker.resume_spinning() => None,
        _ => Some(Woken::Wake),
    }
}

pub(crate) fn stay_awake(parker: Parker, until: Nanos) {
    parker.park(until);
}

pub(crate) fn after_entry<Line>(_: &Line) {}

#[derive(Clone, Copy)]
pub(crate) struct Release;

impl Release {
    pub(crate) fn begin<Line>(_: &Line) -> Self {
        Self
    }

    /// Only in an eager scenario, since an extra wake-up could hide a lost one.
    pub(crate) fn wakes_second<Line>(self, _: &Line) -> bool {
        explore::is_eager()
    }

    pub(crate) fn finish<Line>(self, _: &Line) {}
}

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

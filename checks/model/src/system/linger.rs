//! The engine's spinning, cut down to the one look or one yield that can change an outcome.

use crate::engine::Engine;
use crate::explore;
use crate::format::identity::Identity;
use crate::sys::Nanos;

pub(crate) fn last_seat() -> usize {
    explore::with_me(|me| me.last_seat)
}

pub(crate) fn remember_seat(index: usize) {
    explore::with_me(|me| me.last_seat = index);
}

#[allow(dead_code)]
pub(crate) struct Hope {
    pub(crate) arriving: bool,
    pub(crate) ahead: u64,
    pub(crate) now: Nanos,
    pub(crate) deadline: Nanos,
}

pub(crate) fn near_front(_engine: &Engine, _hope: Hope, rung: impl Fn() -> bool) -> bool {
    rung()
}

pub(crate) fn entered(_engine: &Engine, _number: u64) {}

pub(crate) fn after_release(_engine: &Engine) {}

#[derive(Default)]
pub(crate) struct Moment(());

impl Moment {
    pub(crate) fn pass(&mut self) {
        explore::wait_a_moment();
    }
}

pub(crate) struct Collisions;

impl Collisions {
    pub(crate) fn new(_me: Identity) -> Self {
        Self
    }

    /// No yield: it would hide the schedules in which this try goes straight on.
    pub(crate) fn step_aside(&mut self) {}
}

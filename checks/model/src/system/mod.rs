//! Stand-ins for the modules through which the engine knows the system.

pub(crate) mod host;
pub(crate) mod last_seat;
pub(crate) mod spin;
pub(crate) mod sys;

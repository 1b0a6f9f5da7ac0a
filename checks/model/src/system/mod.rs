//! Stand-ins for the modules through which the engine knows the system.

pub(crate) mod host;
pub(crate) mod linger;
pub(crate) mod sys;

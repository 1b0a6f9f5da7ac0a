//! Events, barriers, queues, rate limiters and counters.
//!
//! `flag`, `notices`, `rounds`, `stream`, `claims`, `ends` and `supplies` hold their protocols, and use nothing
//! that a model checker cannot replace. `message` and `supply_file` hold the `unsafe`. The rest opens
//! them and offers the ways to wait.

mod barrier;
mod claims;
mod condition;
mod counter;
mod ends;
mod event;
mod flag;
mod message;
mod notices;
mod open;
mod queue;
mod rate_limiter;
mod rounds;
mod stream;
mod supplies;
mod supply_file;
mod transfer;
mod until;

pub use barrier::{Barrier, BarrierWaitResult};
pub use counter::Counter;
pub use event::Event;
pub use message::Message;
pub use queue::{Claim, Queue};
pub use rate_limiter::RateLimiter;

/// Waits that are taken a step at a time, for the faces. No part of the stable interface.
pub mod steps {
    pub use super::barrier::BarrierWait;
    pub use super::condition::{Condition, ConditionWait};
    pub use crate::engine::{Sleep, Timer};
    pub use crate::sys::Wakeup;
    pub use crate::wait::Wait;
}

/// What every object has. It must have a `gate`.
macro_rules! object_methods {
    () => {
        /// Its state and who waits. Never blocks.
        pub fn status(&self) -> crate::Status {
            crate::Status::of_file(&self.gate().engine)
        }

        /// The name by which it was opened. An anonymous one has that of its descriptor.
        pub fn name(&self) -> &std::ffi::OsStr {
            self.gate().name()
        }

        /// Its file.
        pub fn path(&self) -> &std::path::Path {
            self.gate().path()
        }

        /// For the faces, after a call that cannot fail: an error if that call reached nobody, since
        /// this handle has found its file emptied.
        #[doc(hidden)]
        pub fn check_attached(&self) -> crate::Result<()> {
            self.gate().engine.host.check_attached()
        }
    };
}

use object_methods;

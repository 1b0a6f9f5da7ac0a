//! Makes `lock_api`'s calls sleep at a lock whose bell is a [`Futex`].

use std::convert::Infallible;
use std::time::{Duration, Instant};

use taketurns_core::Wait;
use taketurns_core::raw_lock::{Blocking, TimedBlocking};

use super::sleep::{Futex, Sleep};
use crate::{sys, tuning};

impl Blocking for Futex {
    fn strategy() -> impl Wait<Self, Error = Infallible> {
        Sleep
    }

    fn pause() {
        sys::pause(tuning::FULL_LINE_PAUSE_NS);
    }
}

impl TimedBlocking for Futex {
    type Duration = Duration;
    type Instant = Instant;

    fn deadline_after(timeout: Duration) -> Option<Instant> {
        Instant::now().checked_add(timeout)
    }

    fn has_passed(deadline: Instant) -> bool {
        Instant::now() >= deadline
    }

    fn strategy_until(deadline: Option<Instant>) -> impl Wait<Self> {
        deadline.map_or(Sleep::at_most(Duration::MAX), Sleep::until)
    }
}

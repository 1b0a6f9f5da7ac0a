//! Waiting until a test passes.

use crate::engine::{Sleep, Sleeper};
use crate::error::Result;
use crate::gate::Gate;
use crate::wait::Wait;

/// A wait in the line of a gate. Whoever may have made the test pass wakes that gate's sleepers.
pub(super) struct Until<F>(Gate, Sleeper, F);

impl<F: Fn() -> bool> Until<F> {
    pub(super) fn new(gate: &Gate, test: F) -> Self {
        Self(gate.clone(), Sleeper::default(), test)
    }
}

impl<F: Fn() -> bool> Wait for Until<F> {
    type Output = ();

    fn step(&mut self, sleep: Sleep) -> Result<Option<()>> {
        let Self(gate, sleeper, test) = self;
        sleeper.wait(&gate.engine, sleep, |_| Ok(test().then_some(())))
    }
}

impl<F> Drop for Until<F> {
    fn drop(&mut self) {
        self.1.leave(&self.0.engine);
    }
}

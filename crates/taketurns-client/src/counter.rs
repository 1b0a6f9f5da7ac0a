//! A take from a counter that its caller can back out of.

use std::time::Duration;

use taketurns::{Counter, Result, steps};

use crate::object::Object;
use crate::wait::{Outcome, Progress, Step, Steps, Wait, take};

impl Object<Counter> {
    /// A wait to subtract `amount`. If it is dropped before its `finish`, nothing stays taken.
    pub fn wait_to_take(&self, amount: u64, timeout: Duration) -> Result<Wait> {
        let taking = Taking {
            wait: self.begin_take(amount)?,
            counter: self.attach(Counter::clone(self)),
            amount,
            has_taken: false,
        };
        Ok(Wait::new(taking, timeout))
    }
}

struct Taking<W> {
    wait: W,
    counter: Object<Counter>,
    amount: u64,
    has_taken: bool,
}

impl<W: steps::Wait<Output = ()> + Send + Sync> Steps for Taking<W> {
    fn start(&mut self) -> Result<bool> {
        self.has_taken = self.wait.wait_interruptible(Duration::ZERO)?.is_some();
        Ok(self.has_taken)
    }

    fn step(&mut self, step: Step) -> Result<Progress> {
        self.has_taken = take(&mut self.wait, step)?.is_some();
        Ok(Progress::over_if(self.has_taken))
    }

    fn finish(mut self: Box<Self>) -> Result<Outcome> {
        let has_taken = std::mem::take(&mut self.has_taken);
        Ok(if has_taken {
            Outcome::Done
        } else {
            Outcome::TimedOut
        })
    }
}

impl<W> Drop for Taking<W> {
    fn drop(&mut self) {
        if self.has_taken {
            // It fails only if the counter has been filled to its very top meanwhile.
            let _ = self.counter.add(self.amount as i64);
        }
    }
}

//! The commands for rate limiters, counters, events, barriers and queues.

pub mod queue;

use std::ffi::OsString;
use std::time::Duration;

use taketurns::{Barrier, Counter, Error, ErrorKind, Event, Options, Rate, RateLimiter};

use crate::exit::{self, Exit, Failure};
use crate::sys::flock::Program;
use crate::{output, program};

/// The object that a command is about, and how long the command may wait for it.
pub struct Object {
    pub name: OsString,
    pub options: Options,
    /// Zero is a try.
    pub timeout: Option<Duration>,
}

impl Object {
    /// Waits until the rate allows `cost`, and then becomes `command`, if there is one.
    pub fn throttle(&self, rate: Rate, cost: u32, command: &[OsString]) -> Result<Exit, Failure> {
        // Before the rate is stated, so that a mistake changes nothing.
        if cost > rate.burst() {
            let message = format_args!(
                "gate {:?}: a cost of {cost} is above the burst of {}; raise --burst",
                self.name,
                rate.burst()
            );
            return Err(Failure::new(exit::USAGE, message));
        }
        let limiter = RateLimiter::open_with(&self.options, &self.name, Some(rate));
        let limiter = limiter.map_err(Failure::opening)?;
        match self.timeout {
            None => limiter.acquire(cost),
            Some(Duration::ZERO) => limiter.try_acquire(cost),
            Some(timeout) => limiter.acquire_timeout(cost, timeout),
        }
        .map_err(failure)?;
        drop(limiter);
        let Some(program) = command.first() else {
            return Ok(Exit::SUCCESS);
        };
        Err(program::failure(
            program,
            &Program::new(command).replace_this_process(),
        ))
    }

    fn counter(&self, create: bool) -> Result<Counter, Failure> {
        let options = self.options.clone().create(create);
        Counter::open_with(&options, &self.name, 0).map_err(Failure::opening)
    }

    pub fn print_count(&self) -> Result<Exit, Failure> {
        output::print(format!("{}\n", self.counter(false)?.value()).as_bytes())
    }

    pub fn add(&self, amount: i64) -> Result<Exit, Failure> {
        output::print(format!("{}\n", self.counter(true)?.add(amount)?).as_bytes())
    }

    pub fn take(&self, amount: u64) -> Result<Exit, Failure> {
        let counter = self.counter(true)?;
        conclude(match self.timeout {
            None => counter.take(amount),
            Some(Duration::ZERO) => counter.try_take(amount),
            Some(timeout) => counter.take_timeout(amount, timeout),
        })
    }

    fn event(&self) -> Result<Event, Failure> {
        Event::open_with(&self.options, &self.name).map_err(Failure::opening)
    }

    pub fn set_event(&self) -> Result<Exit, Failure> {
        self.event()?.set();
        Ok(Exit::SUCCESS)
    }

    pub fn clear_event(&self) -> Result<Exit, Failure> {
        self.event()?.clear();
        Ok(Exit::SUCCESS)
    }

    pub fn wait_for_event(&self) -> Result<Exit, Failure> {
        let event = self.event()?;
        conclude(match self.timeout {
            None => event.wait(),
            Some(timeout) => event.wait_timeout(timeout),
        })
    }

    pub fn pass_barrier(&self, parties: u32) -> Result<Exit, Failure> {
        let barrier = Barrier::open_with(&self.options, &self.name, parties);
        let barrier = barrier.map_err(Failure::opening)?;
        let passed = match self.timeout {
            None => barrier.wait(),
            Some(Duration::ZERO) => barrier.try_wait(),
            Some(timeout) => barrier.wait_timeout(timeout),
        };
        match passed {
            Err(error) if error.kind() == ErrorKind::Broken => {
                let message = format_args!("{error}; from the shell, use `taketurns remove`");
                Err(Failure::new(exit::OTHER, message))
            }
            passed => conclude(passed.map(drop)),
        }
    }
}

fn conclude(waited: taketurns::Result<()>) -> Result<Exit, Failure> {
    waited.map(|()| Exit::SUCCESS).map_err(failure)
}

fn gave_up(error: &Error) -> bool {
    matches!(error.kind(), ErrorKind::Busy | ErrorKind::TimedOut)
}

/// An error from a wait.
fn failure(error: Error) -> Failure {
    if gave_up(&error) {
        return Failure::new(exit::BUSY, error);
    }
    error.into()
}

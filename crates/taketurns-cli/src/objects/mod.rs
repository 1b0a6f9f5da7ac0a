//! The commands for rate limiters, counters, events, barriers and queues.

pub mod queue;

use std::ffi::{OsStr, OsString};
use std::time::Duration;

use clap::ValueHint::{CommandWithArguments, Other};
use clap::{Args, Subcommand, value_parser};
use taketurns::{Barrier, Counter, Error, ErrorKind, Event, Options, Rate, RateLimiter};

use crate::exit::{self, Exit, Failure};
use crate::flags::{Permissions, Waiting, examples};
use crate::run::label;
use crate::sys::flock::Program;
use crate::{output, program, values};

#[derive(Args)]
pub struct Object {
    /// A name, or a path if it has a /
    name: OsString,
    #[command(flatten)]
    permissions: Permissions,
}

impl Object {
    /// `status` will call this user by the name of `program`.
    fn options(&self, program: impl AsRef<OsStr>) -> Options {
        let options = Options::new().label(label::of_program(program.as_ref()));
        (self.permissions.mode.into_iter()).fold(options, Options::mode)
    }

    fn counter(&self, create: bool) -> Result<Counter, Failure> {
        let options = self.options("counter").create(create);
        Counter::open_with(&options, &self.name, 0).map_err(Failure::opening)
    }

    fn event(&self) -> Result<Event, Failure> {
        Event::open_with(&self.options("event"), &self.name).map_err(Failure::opening)
    }
}

#[derive(Args)]
#[command(after_help = examples("  taketurns throttle api 10/s curl -sO \"$url\"
  taketurns throttle -n alerts 1/10m ./page-me     skip the rest"))]
pub struct Throttle {
    #[command(flatten)]
    object: Object,
    /// Such as 10/s, 100/m or 5/30s
    #[arg(allow_negative_numbers = true)]
    rate: Rate,
    /// The program to run, and its arguments
    #[arg(trailing_var_arg = true, value_hint = CommandWithArguments)]
    command: Vec<OsString>,
    /// How much may be saved up, and spent at once
    #[arg(long, value_name = "N", default_value_t = 1, value_parser = values::count)]
    #[arg(allow_negative_numbers = true, value_hint = Other)]
    burst: u32,
    /// How much this use counts for
    #[arg(long, value_name = "N", default_value_t = 1)]
    #[arg(allow_negative_numbers = true, value_hint = Other)]
    cost: u32,
    #[command(flatten)]
    waiting: Waiting,
}

impl Throttle {
    pub fn perform(self) -> Result<Exit, Failure> {
        let (name, burst, cost) = (&self.object.name, self.burst, self.cost);
        let rate = self.rate.with_burst(burst)?;
        // Before the rate is stated, so that a mistake changes nothing.
        if cost > burst {
            let cause = format!("a cost of {cost} is above the burst of {burst}; raise --burst");
            return Err(Failure::mistake(name, &cause));
        }
        let program = self.command.first().map(OsString::as_os_str);
        let options = self.object.options(program.unwrap_or("throttle".as_ref()));
        let limiter = RateLimiter::open_with(&options, name, Some(rate));
        let limiter = limiter.map_err(Failure::opening)?;
        conclude(match self.waiting.limit() {
            None => limiter.acquire(cost),
            Some(Duration::ZERO) => limiter.try_acquire(cost),
            Some(timeout) => limiter.acquire_timeout(cost, timeout),
        })?;
        drop(limiter);
        let Some(program) = program else {
            return Ok(Exit::SUCCESS);
        };
        let error = Program::new(&self.command).replace_this_process();
        Err(program::failure(program, &error))
    }
}

#[derive(Subcommand)]
#[command(defer = true)]
pub enum CounterAction {
    /// Print the value
    Get(Object),
    /// Add N, and print the new value; a new counter starts at 0
    Add {
        #[command(flatten)]
        object: Object,
        /// A whole number, which may be negative
        #[arg(allow_negative_numbers = true)]
        n: i64,
    },
    /// Wait, in order, until N can be subtracted without going below 0
    Take {
        #[command(flatten)]
        object: Object,
        /// A whole number
        #[arg(allow_negative_numbers = true, value_parser = value_parser!(i64).range(0..))]
        n: i64,
        #[command(flatten)]
        waiting: Waiting,
    },
}

impl CounterAction {
    pub fn perform(self) -> Result<Exit, Failure> {
        let print = |value: i64| output::print(format!("{value}\n").as_bytes());
        match self {
            Self::Get(object) => print(object.counter(false)?.value()),
            Self::Add { object, n } => print(object.counter(true)?.add(n)?),
            Self::Take { object, n, waiting } => {
                let (counter, amount) = (object.counter(true)?, n.unsigned_abs());
                conclude(match waiting.limit() {
                    None => counter.take(amount),
                    Some(Duration::ZERO) => counter.try_take(amount),
                    Some(timeout) => counter.take_timeout(amount, timeout),
                })
            }
        }
    }
}

#[derive(Subcommand)]
#[command(defer = true)]
pub enum EventAction {
    /// Set the event, which ends every wait for it
    Set(Object),
    /// Clear the event, so that later waits block
    Clear(Object),
    /// Wait until the event is set; a new one is clear
    Wait {
        #[command(flatten)]
        object: Object,
        #[command(flatten)]
        waiting: Waiting,
    },
}

impl EventAction {
    pub fn perform(self) -> Result<Exit, Failure> {
        match self {
            Self::Set(object) => object.event()?.set(),
            Self::Clear(object) => object.event()?.clear(),
            Self::Wait { object, waiting } => match waiting.limit() {
                None => object.event()?.wait(),
                Some(timeout) => object.event()?.wait_timeout(timeout),
            }
            .map_err(failure)?,
        }
        Ok(Exit::SUCCESS)
    }
}

#[derive(Args)]
#[command(after_help = examples("  ./map $part && taketurns barrier mapped 4 && ./reduce $part"))]
pub struct Arrival {
    #[command(flatten)]
    object: Object,
    /// How many make a round
    #[arg(value_parser = values::count, allow_negative_numbers = true)]
    parties: u32,
    #[command(flatten)]
    waiting: Waiting,
}

impl Arrival {
    pub fn perform(self) -> Result<Exit, Failure> {
        let options = self.object.options("barrier");
        let barrier = Barrier::open_with(&options, &self.object.name, self.parties);
        let barrier = barrier.map_err(Failure::opening)?;
        let passed = match self.waiting.limit() {
            None => barrier.wait(),
            Some(Duration::ZERO) => barrier.try_wait(),
            Some(timeout) => barrier.wait_timeout(timeout),
        };
        conclude(passed.map(drop))
    }
}

fn conclude(waited: taketurns::Result<()>) -> Result<Exit, Failure> {
    waited.map(|()| Exit::SUCCESS).map_err(failure)
}

/// An error from a wait.
fn failure(error: Error) -> Failure {
    match error.kind() {
        ErrorKind::Busy | ErrorKind::TimedOut => Failure::new(exit::BUSY, error),
        ErrorKind::Broken => {
            let message = format_args!("{error}; from the shell, use `taketurns remove`");
            Failure::new(exit::OTHER, message)
        }
        _ => error.into(),
    }
}

//! A process that uses a rate limiter or a counter as it is told.

use std::path::{Path, PathBuf};
use std::time::Duration;

use taketurns::{Counter, ErrorKind, ObjectStatus, Options, Rate, RateLimiter};

use crate::support::{self, Process, Scratch, eventually, reply, role_command};

pub const HOUR: Duration = Duration::from_secs(3600);

pub fn rate(text: &str, burst: u32) -> Rate {
    text.parse::<Rate>().unwrap().with_burst(burst).unwrap()
}

pub fn limiter(text: &str, burst: u32) -> (Scratch, PathBuf, RateLimiter) {
    let scratch = Scratch::new();
    let path = scratch.path("limiter");
    let limiter = RateLimiter::open(&path, rate(text, burst)).unwrap();
    (scratch, path, limiter)
}

pub fn existing(path: impl AsRef<Path>) -> RateLimiter {
    RateLimiter::open_with(&Options::new(), path.as_ref(), None).unwrap()
}

/// How much is saved up, and what is left of a pause.
pub fn level(path: &Path) -> (u32, Duration) {
    match taketurns::status(path).unwrap().object {
        Some(ObjectStatus::RateLimiter {
            available,
            paused_for,
            ..
        }) => (available, paused_for),
        other => panic!("it is {other:?}"),
    }
}

pub fn kind<T>(result: taketurns::Result<T>) -> Option<ErrorKind> {
    result.err().map(|error| error.kind())
}

pub fn waiting(path: &Path) -> usize {
    taketurns::status(path).unwrap().waiters.len()
}

/// An actor for the object at `path`, which runs behind the words of `wrapper`.
pub fn behind(wrapper: &[&str], path: &Path) -> Process {
    let arguments = [path.to_str().unwrap()];
    Process::spawn(&mut role_command(wrapper, "actor::actor", &arguments))
}

/// An actor that is blocked in `order`, behind those who were waiting.
#[track_caller]
pub fn blocked(path: &Path, order: &str) -> Process {
    let before = waiting(path);
    let mut actor = behind(&[], path);
    actor.tell(order);
    eventually("it waits", || waiting(path) == before + 1);
    actor
}

#[test]
#[ignore = "a role for other tests"]
fn actor() {
    let Some(arguments) = support::arguments() else {
        return;
    };
    let path = Path::new(&arguments[0]);
    for order in std::io::stdin().lines().map(Result::unwrap) {
        let (verb, number) = order.split_once(' ').unwrap();
        let number: u32 = number.parse().unwrap();
        let outcome = match verb {
            "acquire" => existing(path).acquire(number),
            "await" => futures_executor::block_on(existing(path).acquire_async(number)),
            "try" => existing(path).try_acquire(number),
            "pause" => {
                existing(path).pause(Duration::from_secs(number.into()));
                Ok(())
            }
            "take" => Counter::open(path, 0).unwrap().take(number.into()),
            other => panic!("unknown order {other:?}"),
        };
        reply(kind(outcome).map_or("ok".into(), |kind| format!("{kind:?}")));
    }
}

//! A process that uses an event, a barrier or a queue as it is told.

use std::path::Path;
use std::time::Duration;

use rustix::process::{Resource, Rlimit, setrlimit};
use taketurns::{Barrier, ErrorKind, Event, Queue, Status};

use crate::support::{self, Process, eventually, reply};

/// An actor for the object at `path` that has been told `order`, and may not have got far.
pub fn told(path: &Path, order: &str) -> Process {
    let mut actor = Process::role("actor::actor", &[path.to_str().unwrap()]);
    actor.tell(order);
    actor
}

/// An actor that is blocked in `order`, behind those who were waiting.
#[track_caller]
pub fn blocked(path: &Path, order: &str) -> Process {
    let status = || taketurns::status(path).unwrap();
    let before = status().waiters.len();
    let actor = told(path, order);
    until_waiting(before + 1, status);
    actor
}

#[track_caller]
pub fn until_waiting(count: usize, status: impl Fn() -> Status) {
    eventually("they all wait", || status().waiters.len() == count);
}

pub fn kind<T>(result: taketurns::Result<T>) -> Option<ErrorKind> {
    result.err().map(|error| error.kind())
}

/// Sets `ulimit -v` to what this process has mapped, and `megabytes` more.
fn leave_address_space(megabytes: u64) {
    let sizes = std::fs::read_to_string("/proc/self/statm").unwrap();
    let pages: u64 = sizes.split(' ').next().unwrap().parse().unwrap();
    let limit = Some(pages * rustix::param::page_size() as u64 + (megabytes << 20));
    let limits = Rlimit {
        current: limit,
        maximum: limit,
    };
    setrlimit(Resource::As, limits).unwrap();
}

#[test]
#[ignore = "a role for other tests"]
fn actor() {
    let Some(arguments) = support::arguments() else {
        return;
    };
    let path = &arguments[0];
    let queue = || Queue::<[u8]>::open(path, 0).unwrap();
    let text = |bytes: &[u8]| String::from_utf8_lossy(bytes).into_owned();
    let (mut barrier, mut claims) = (None, Vec::new());
    for order in std::io::stdin().lines().map(Result::unwrap) {
        let (verb, argument) = order.split_once(' ').unwrap_or((&order, ""));
        let ok = |()| "ok".to_owned();
        let outcome = match verb {
            "wait" => Event::open(path).unwrap().wait().map(ok),
            "arrive" | "give-up" => {
                let open = || Barrier::open(path, argument.parse().unwrap()).unwrap();
                let barrier = barrier.get_or_insert_with(open);
                let passed = match verb {
                    "arrive" => barrier.wait(),
                    _ => barrier.wait_timeout(Duration::from_millis(1)),
                };
                passed.map(|_| ok(()))
            }
            "put" => queue().put(argument.as_bytes()).map(ok),
            "get" => queue().get().map(|message| text(&message)),
            "get-with" => {
                let queue = queue();
                leave_address_space(argument.parse().unwrap());
                queue.get().map(|message| message.len().to_string())
            }
            "claim" => queue().claim().map(|claim| {
                let message = text(&claim);
                claims.push(claim);
                message
            }),
            other => panic!("unknown order {other:?}"),
        };
        reply(outcome.unwrap_or_else(|error| error.to_string()));
    }
}

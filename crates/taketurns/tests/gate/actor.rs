//! A process that does at a gate what it is told, and a gate with helpers to set scenes with it.

use std::os::unix::process::CommandExt;
use std::path::PathBuf;
use std::time::Duration;

use taketurns::{ErrorKind, Gate, Request, Result, Turn};

use crate::support::{self, Process, Scratch, eventually, reply};

pub const X: Request = Request::exclusive();
pub const S: Request = Request::shared();
pub const ONE: Request = Request::permits(1);

/// `x`, `s`, or a number of permits.
pub fn request(word: &str) -> Request {
    match word {
        "x" => X,
        "s" => S,
        count => Request::permits(count.parse().unwrap()).with_slots(),
    }
}

#[test]
#[ignore = "a role for other tests"]
fn actor() {
    let Some(arguments) = support::arguments() else {
        return;
    };
    let gate = match Gate::open(&arguments[0]) {
        Ok(gate) => gate,
        Err(error) => return reply(format!("{error:?}")),
    };
    reply("open");
    let (mut turns, mut others) = (Vec::new(), Vec::<std::fs::File>::new());
    for line in std::io::stdin().lines() {
        let line = line.unwrap();
        let taken = match line.split(' ').collect::<Vec<_>>()[..] {
            ["take", mode] => gate.acquire(request(mode)),
            ["try", mode] => gate.try_acquire(request(mode)),
            ["pass", mode, board] => {
                // Takes a turn, and says how many did so before.
                let _turn = gate.acquire(request(mode)).unwrap();
                let count = &support::board(board.as_ref())[0];
                reply(count.fetch_add(1, std::sync::atomic::Ordering::SeqCst));
                continue;
            }
            ["release"] => {
                turns.clear();
                reply("released");
                continue;
            }
            ["patience", ms] => {
                gate.set_patience(Duration::from_millis(ms.parse().unwrap()));
                continue;
            }
            ["close-descriptors"] => {
                // As a daemon does. The files that it opens next take the same numbers.
                // SAFETY: nothing of the test's own has a descriptor above 2.
                (3..1024).for_each(|fd| _ = unsafe { libc::close(fd) });
                others = (0..32).map(|_| tempfile::tempfile().unwrap()).collect();
                reply("closed");
                continue;
            }
            ["close"] => break,
            ["exec"] => panic!("{}", std::process::Command::new("cat").exec()),
            _ => panic!("unknown order {line:?}"),
        };
        match taken {
            Ok(turn) => {
                reply(if turn.recovered() { "recovered" } else { "in" });
                turns.push(turn);
            }
            Err(error) => reply(format!("{:?}", error.kind())),
        }
    }
    drop(turns);
    drop(gate);
    let untouched =
        |file: &std::fs::File| file.metadata().is_ok_and(|metadata| metadata.len() == 0);
    reply(others.iter().all(untouched));
}

pub struct Scene {
    pub gate: Gate,
    pub path: PathBuf,
    pub scratch: Scratch,
}

impl Scene {
    pub fn new(width: u32) -> Self {
        Self::within(Scratch::new(), width)
    }

    pub fn within(scratch: Scratch, width: u32) -> Self {
        let path = scratch.path("gate");
        let gate = Gate::options().width(width).open(&path).unwrap();
        Self {
            gate,
            path,
            scratch,
        }
    }

    pub fn actor(&self) -> Process {
        self.actor_under(&[])
    }

    pub fn actor_under(&self, wrapper: &[&str]) -> Process {
        let path = self.path.to_str().unwrap();
        let actor = Process::spawn(&mut support::role_command(wrapper, "actor::actor", &[path]));
        assert_eq!(actor.reply(), "open");
        actor
    }

    pub fn holder(&self, mode: &str) -> Process {
        let mut actor = self.actor();
        assert_eq!(actor.ask(&format!("take {mode}")), "in");
        actor
    }

    /// Gives `order` to `actor`, and returns it once it stands in the line.
    pub fn queue(&self, mut actor: Process, order: &str) -> Process {
        let before = self.gate.status().waiters.len();
        actor.tell(order);
        eventually("it waits", || self.gate.status().waiters.len() > before);
        actor
    }

    /// A process that waits for a turn and keeps it.
    pub fn waiter(&self, mode: &str) -> Process {
        self.queue(self.actor(), &format!("take {mode}"))
    }

    /// A process that waits for a turn, replies with how many passed before it, and releases.
    pub fn passer(&self, mode: &str) -> Process {
        let order = format!("pass {mode} {}", self.scratch.path("count").display());
        self.queue(self.actor(), &order)
    }

    /// How many passers have had their turn.
    pub fn passed(&self) -> u64 {
        support::board(&self.scratch.path("count"))[0].load(std::sync::atomic::Ordering::SeqCst)
    }

    #[track_caller]
    pub fn take(&self, request: Request) -> Turn<'_> {
        self.gate
            .acquire_timeout(request, support::DEADLINE)
            .unwrap()
    }

    pub fn is_busy(&self, request: Request) -> bool {
        kind(self.gate.try_acquire(request)) == Some(ErrorKind::Busy)
    }

    pub fn holder_pids(&self) -> Vec<u32> {
        let mut pids: Vec<_> = self
            .gate
            .status()
            .holders
            .iter()
            .flat_map(|user| user.pid)
            .collect();
        pids.sort();
        pids
    }
}

pub fn kind<T>(result: Result<T>) -> Option<ErrorKind> {
    result.err().map(|error| error.kind())
}

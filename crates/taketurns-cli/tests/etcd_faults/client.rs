//! The processes that take turns while the faults go on. Half use the library, and half `run`.

use std::hash::{BuildHasher, RandomState};
use std::path::{Path, PathBuf};
use std::process::{Command, Stdio};
use std::time::Duration;

use taketurns_etcd::{ErrorKind, Gate, Mode, Request};

use crate::history::{Recorder, now};
use crate::support::{Process, bare};

const TICK: Duration = Duration::from_millis(40);

pub fn random(below: usize) -> usize {
    RandomState::new().hash_one(0) as usize % below
}

pub fn uses_run(index: usize) -> bool {
    index % 2 == 1
}

/// While this file exists the client is a victim, and does not end its turn by choice. If it holds
/// "stop", a client that uses `run` keeps that process stopped, but not its job.
pub fn marker(history: &Path, index: usize) -> PathBuf {
    history.with_extension(index.to_string())
}

/// Its label is `index`.
pub fn start(index: usize, name: &str, history: &Path) -> Process {
    let mut command = bare(std::env::current_exe().unwrap());
    as_test(&mut command, "client::take_turns")
        .env("GATE", name)
        .env("HISTORY", history);
    let run = std::env::var_os("TAKETURNS_TEST_BINARY");
    command.env("RUN", run.unwrap_or(env!("CARGO_BIN_EXE_taketurns").into()));
    Process::spawn(command.env("INDEX", index.to_string()))
}

fn as_test<'a>(command: &'a mut Command, test: &str) -> &'a mut Command {
    command
        .args(["--exact", test, "--ignored", "--nocapture"])
        .stdout(Stdio::null())
}

/// What a client or a job is told through its environment.
struct Role {
    index: usize,
    gate: String,
    recorder: Recorder,
    marker: PathBuf,
}

impl Role {
    fn read() -> Option<Self> {
        let index = std::env::var("INDEX").ok()?.parse().unwrap();
        let history = PathBuf::from(std::env::var_os("HISTORY")?);
        Some(Self {
            index,
            gate: std::env::var("GATE").ok()?,
            recorder: Recorder::open(&history),
            marker: marker(&history, index),
        })
    }

    /// They differ, so that a fault outlasts some and not others.
    fn ttl(&self) -> u64 {
        2 + self.index as u64 % 3
    }

    /// Calls `tick` until it returns false or the work is done. Some work outlasts a lease.
    fn work(&self, mut tick: impl FnMut() -> bool) -> bool {
        let ticks = if random(12) == 0 { 60 } else { 4 + random(12) };
        let mut remaining = (0..).take_while(|&it| it < ticks || self.marker.exists());
        remaining.all(|_| {
            std::thread::sleep(TICK);
            tick()
        })
    }

    fn use_library(&self, gate: &Gate, request: Request, timeout: Option<Duration>) {
        let (request, asked) = (request.with_slots(), now());
        let taken = timeout.map_or_else(
            || gate.acquire(request),
            |it| gate.acquire_timeout(request, it),
        );
        let mut turn = match taken {
            Ok(turn) => turn,
            Err(error) => {
                use ErrorKind::{TimedOut, TooWide, Unavailable};
                assert!(
                    matches!(error.kind(), TimedOut | TooWide | Unavailable),
                    "{error}"
                );
                return std::thread::sleep(10 * TICK);
            }
        };
        let (start, fence) = (now(), turn.fence());
        if turn.is_lost() {
            return;
        }
        let slots = turn.slots().map(|slot| 1 << slot).sum();
        self.recorder.begin(fence, turn.mode(), slots, asked, start);
        let promise = || {
            // The clock is read first, so the promise is never overstated.
            let (time, left) = (now(), turn.time_left());
            if !left.is_zero() {
                self.recorder
                    .holds_until(fence, time + left.as_nanos() as u64);
            }
            !left.is_zero()
        };
        if promise() && self.work(promise) {
            self.recorder.end(fence);
            let _ = turn.recovered() && turn.mark_repaired().is_ok();
        } else {
            self.recorder.lost(fence);
        }
    }

    fn use_run(&self, flag: &str, timeout: Option<Duration>) {
        let mut command = Command::new(std::env::var_os("RUN").unwrap());
        command.args(["run", "-q", flag, "--label", &self.index.to_string()]);
        command.args(timeout.map(|it| format!("-w{}ms", it.as_millis())));
        command.args(["--ttl", &self.ttl().to_string(), &self.gate]);
        command
            .arg(std::env::current_exe().unwrap())
            .stderr(Stdio::null());
        as_test(&mut command, "client::job")
            .env("FLAG", flag)
            .env("ASKED", now().to_string());
        // It is killed when this process is.
        let (mut run, mut stopped) = (Process::spawn(&mut command), false);
        let status = loop {
            std::thread::sleep(TICK);
            if let Some(status) = run.0.try_wait().unwrap() {
                break status;
            }
            let stop = std::fs::read(&self.marker).is_ok_and(|it| it == b"stop");
            if std::mem::replace(&mut stopped, stop) != stop {
                run.signal(if stop { libc::SIGSTOP } else { libc::SIGCONT });
            }
        };
        // Done, busy, too wide, unavailable or lost.
        assert!(
            matches!(status.code(), Some(0 | 1 | 65 | 69 | 75)),
            "{status}"
        );
        if !status.success() {
            std::thread::sleep(10 * TICK);
        }
    }
}

const REQUESTS: [(&str, Mode, Request); 5] = [
    ("-x", Mode::Exclusive, Request::exclusive()),
    ("-s", Mode::Shared, Request::shared()),
    ("-k3", Mode::Permits(3), Request::permits(3)),
    ("-k2", Mode::Permits(2), Request::permits(2)),
    ("-k1", Mode::Permits(1), Request::permits(1)),
];

#[test]
#[ignore = "the fault test runs it as a process"]
fn take_turns() {
    let Some(role) = Role::read() else { return };
    let options = Gate::options().lazy(true).label(role.index.to_string());
    let gate = options
        .ttl(Duration::from_secs(role.ttl()))
        .open(&role.gate)
        .unwrap();
    loop {
        let (flag, _, request) = REQUESTS[random(8).min(4)];
        let timeout = match random(6) {
            0 => Some(Duration::ZERO),
            1 => Some(TICK * random(25) as u32),
            _ => None,
        };
        match uses_run(role.index) {
            true => role.use_run(flag, timeout),
            false => role.use_library(&gate, request, timeout),
        }
    }
}

/// A command that knows nothing of leases, and ends early only by `SIGKILL`.
#[test]
#[ignore = "the fault test runs it as a process"]
fn job() {
    let Some(role) = Role::read() else { return };
    // SAFETY: no handler is installed.
    unsafe { libc::signal(libc::SIGTERM, libc::SIG_IGN) };
    let variable = |name| std::env::var(name).unwrap_or_default();
    let [fence, asked] = ["TAKETURNS_FENCE", "ASKED"].map(|it| variable(it).parse().unwrap());
    let (_, mode, _) = REQUESTS
        .into_iter()
        .find(|it| it.0 == variable("FLAG"))
        .unwrap();
    let slots = variable("TAKETURNS_SLOT");
    let slots = slots
        .split(',')
        .filter_map(|it| Some(1 << it.parse::<u32>().ok()?));
    role.recorder.begin(fence, mode, slots.sum(), asked, now());
    role.work(|| {
        role.recorder.holds_until(fence, now());
        true
    });
    role.recorder.end(fence);
}

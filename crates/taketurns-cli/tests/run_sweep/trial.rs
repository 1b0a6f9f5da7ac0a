//! One `run`, cut at one system call, against a rival who wants the same gates.
//!
//! Left alone, `run` waits behind the rival, starts its job, sees the command fail, waits for the
//! worker, and gives the turn back. After a cut, the rival must never hold a gate while a part of the
//! job runs, must get every gate in the end, and must find no process left.

use std::fmt;
use std::os::unix::process::CommandExt;
use std::process::Command;
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};
use std::time::Instant;

use taketurns_client::{ErrorKind, Gate, Options, Request, Turn};
use taketurns_testing::etcd::Cluster;
use taketurns_testing::{DEADLINE, Process, Scratch, eventually};

use crate::trace::{self, Call, Tracee};
use crate::world::{self, Part, World};

/// Each part of the job is ended when `run` has asked for a signal this often since the job started.
/// That is after its first look at each, for which it sleeps.
const ENDS: [(usize, Part); 2] = [(5, Part::Command), (11, Part::Worker)];

#[derive(Clone, Copy)]
pub struct Case<'a> {
    pub flags: &'a str,
    pub victim: Victim,
    pub cluster: Option<&'a Cluster>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Victim {
    Run,
    /// The process that the shell waits for, under `--bg` and `--queue`.
    Caller,
    /// The copy that stays behind.
    Worker,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Fault {
    Kill,
    Stop,
}

/// Before which of the victim's system calls the cut comes.
#[derive(Clone, Copy, Debug)]
pub enum Point {
    Call(usize),
    /// Counted from the start of the command.
    CallInJob(usize),
}

pub struct Cut {
    pub job_had_started: bool,
}

impl fmt::Display for Case<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "`run {}`, {:?}", self.flags, self.victim)
    }
}

struct Trial {
    name: String,
    world: World,
    gates: Vec<Gate>,
    /// The rival's.
    turns: Vec<Turn>,
}

/// `None` if the victim ends before `point`.
pub fn run(case: Case<'_>, fault: Fault, point: Point) -> Option<Cut> {
    static TRIALS: AtomicUsize = AtomicUsize::new(0);
    let mut names = Vec::new();
    let (world, mut command) = World::new(|directory: &Scratch| {
        let local = |name| directory.path(name).to_str().unwrap().to_owned();
        let remote = |cluster: &Cluster| cluster.name(&TRIALS.fetch_add(1, Relaxed).to_string());
        names.push(case.cluster.map_or_else(|| local("gate"), remote));
        names.extend(case.flags.contains("--also").then(|| local("other")));
        let flags = case.flags.split_whitespace().map(String::from);
        flags.chain([names[0].clone()]).collect()
    });
    let open = |name| Options::default().open(name).unwrap();
    let mut trial = Trial {
        name: format!("{case}, {fault:?} at {point:?}"),
        world,
        gates: names.iter().map(open).collect(),
        turns: Vec::new(),
    };
    trial.take_gates();
    let (mut child, mut victim) = trace::spawn(&mut command);
    drop(command);
    // Stands for the script that called `run`. Without it the caller's exit would orphan the process
    // group, and the kernel would then hang up on a stopped worker and resume it.
    let _script = (case.victim == Victim::Worker)
        .then(|| Process::spawn(Command::new("cat").process_group(victim.0)));
    if case.victim == Victim::Worker {
        victim = victim.into_child();
    }

    let is_reached = trial.advance(&victim, point, case.victim != Victim::Caller);
    let job_had_started = trial.world.job().is_some();
    let is_killed = is_reached && fault == Fault::Kill;
    if is_killed {
        victim.kill();
    } else if is_reached {
        trial.check_stop(victim);
    } else {
        victim.detach();
    }
    if is_killed && case.cluster.is_some() {
        trial.release();
        // The job is never told to end.
        trial.take_gates();
    }
    trial.see_job_out();

    let name = &trial.name;
    let code = (!is_killed || case.victim == Victim::Worker).then(|| child.wait().unwrap().code());
    if !is_killed {
        let expected = if case.victim == Victim::Run { 3 } else { 0 };
        let is_lost = case.cluster.is_some() && code == Some(Some(75));
        assert!(is_lost || code == Some(Some(expected)), "{name}: {code:?}");
        assert!(is_lost || trial.world.job().is_some(), "{name}: no job");
        // A remote turn that is lost before the command starts is a death, and `run` asks again.
        let may_have_died = case.cluster.is_some() && is_reached;
        assert!(
            may_have_died || is_lost || !trial.turns[0].recovered(),
            "{name}: a death"
        );
    }
    is_reached.then_some(Cut { job_had_started })
}

impl Trial {
    /// Halts the victim just before `point`, and says whether it got there.
    fn advance(&mut self, victim: &Tracee, point: Point, follows_job: bool) -> bool {
        let (mut signal_waits, mut counted) = (0, 0);
        let began = Instant::now();
        loop {
            assert!(began.elapsed() < DEADLINE, "{}: run goes on", self.name);
            let Some(call) = self.next_call(victim) else {
                return false;
            };
            // The job gets as far as it can before the cut.
            if follows_job && self.world.job().is_none() {
                eventually("a command that was started says so", || {
                    self.world.job().is_some() || !world::has_started_program(victim.0)
                });
            }
            match point {
                Point::CallInJob(_) if self.world.job().is_none() => {}
                Point::Call(index) | Point::CallInJob(index) if counted == index => return true,
                _ => counted += 1,
            }
            if !self.turns.is_empty() && is_sleep(&call) {
                let has_waiter = |gate: &Gate| !gate.status().unwrap().waiters.is_empty();
                eventually("run is in line", || self.gates.iter().any(has_waiter));
                self.release();
            }
            if follows_job && call.number() == libc::SYS_rt_sigtimedwait {
                signal_waits += 1;
                let due = ENDS.iter().filter(|(after, _)| *after == signal_waits);
                due.for_each(|&(_, part)| self.world.end(part));
            }
        }
    }

    /// Passes over the reading of strangers in `/proc`, of which a machine has any number.
    fn next_call(&self, victim: &Tracee) -> Option<Call> {
        let is_stranger = |call: &Call| {
            let path = victim.path_opened_by(call)?;
            let pid = path.strip_prefix("/proc/")?.strip_suffix("/stat")?;
            Some(!self.world.has(pid.parse().ok()?))
        };
        let mut call = victim.next_call()?;
        while is_stranger(&call) == Some(true) {
            call = victim.next_call()?;
            // A debug build checks a descriptor before it closes it.
            while [libc::SYS_read, libc::SYS_fcntl, libc::SYS_close].contains(&call.number()) {
                call = victim.next_call()?;
            }
        }
        Some(call)
    }

    /// A stopped `run` holds up only a local turn that it has, and starts no job without one.
    fn check_stop(&mut self, victim: Tracee) {
        let pid = victim.0;
        victim.stop();
        eventually(&format!("{}: it stops", self.name), || {
            world::state(pid) == Some('T')
        });
        self.release();
        if self.gates[0].local().is_none() {
            self.take_gates();
        } else {
            self.world.settle();
            for gate in &self.gates {
                eventually(&format!("{}: the gate is free or held", self.name), || {
                    let turn = try_turn(gate);
                    let is_free = turn.is_some();
                    self.turns.extend(turn);
                    is_free || !gate.status().unwrap().holders.is_empty()
                });
            }
            self.check_no_overlap();
        }
        // SAFETY: no memory is involved.
        unsafe { libc::kill(pid, libc::SIGCONT) };
        self.world.settle();
    }

    /// Lets the job start, if it is going to, ends it part by part, and takes the gates after it.
    fn see_job_out(&mut self) {
        self.release();
        let (name, world) = (self.name.clone(), &self.world);
        eventually(
            &format!("{name}: the job starts, or nothing is left"),
            || world.job().is_some() || world.processes().is_empty(),
        );
        // The worker first, so that only the command is left, which is harder to see.
        for part in [Part::Worker, Part::Command] {
            self.world.settle();
            self.turns.extend(self.gates.iter().filter_map(try_turn));
            self.release();
            self.world.end(part);
        }
        self.take_gates();
        eventually(&format!("{name}: no process is left"), || {
            self.world.processes().is_empty()
        });
    }

    fn take_gates(&mut self) {
        for gate in &self.gates {
            let turn = gate.acquire_timeout(Request::exclusive(), DEADLINE);
            self.turns
                .push(turn.unwrap_or_else(|error| panic!("{}: {error}", self.name)));
        }
        self.check_no_overlap();
    }

    fn release(&mut self) {
        self.check_no_overlap();
        self.turns.clear();
    }

    fn check_no_overlap(&self) {
        let overlaps = !self.turns.is_empty() && self.world.job_is_running();
        assert!(!overlaps, "{}: the job runs in the rival's turn", self.name);
    }
}

/// In the line of a local gate or a remote one, or for the worker.
fn is_sleep(call: &Call) -> bool {
    call.sleeps_on_shared_memory()
        || [libc::SYS_ppoll, libc::SYS_rt_sigtimedwait].contains(&call.number())
}

fn try_turn(gate: &Gate) -> Option<Turn> {
    match gate.try_acquire(Request::exclusive()) {
        Err(error) if error.kind() == ErrorKind::Busy => None,
        tried => Some(tried.unwrap()),
    }
}

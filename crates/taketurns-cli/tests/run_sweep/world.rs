//! The job of one trial, and every process that the trial has started.
//!
//! The job hides as well as `run` promises to see. It closes the gate's descriptors and ignores
//! `SIGTERM`. Its command drops its environment, and fails when it is told to end. It has a worker,
//! which is told separately.

use std::fs::{self, File};
use std::net::Shutdown;
use std::os::fd::OwnedFd;
use std::os::unix::net::UnixStream;
use std::os::unix::process::CommandExt;
use std::path::PathBuf;
use std::process::Command;

use taketurns_testing::{Scratch, eventually};

const JOB: &str = r#"for n in {10..20}; do eval "exec $n>&-"; done; trap '' TERM
    read line <&1 &
    exec env -i /bin/sh -c "echo $$ $! >started; read line; exit 3""#;

/// Its index among the job's processes.
#[derive(Clone, Copy)]
pub enum Part {
    Command,
    Worker,
}

/// Dropping it kills whatever is left.
pub struct World {
    /// Every process of the trial works in it.
    pub directory: Scratch,
    /// Each part ends at the end of what it reads from the other side.
    inputs: [UnixStream; 2],
}

impl World {
    /// Returns the command `taketurns run WORDS... JOB` too.
    pub fn new(words: impl FnOnce(&Scratch) -> Vec<String>) -> (Self, Command) {
        let directory = Scratch::new();
        let [(command, stdin), (worker, stdout)] = [(); 2].map(|()| UnixStream::pair().unwrap());
        let program = std::env::var_os("TAKETURNS_SWEEP_PROGRAM");
        let mut run = Command::new(program.unwrap_or(env!("CARGO_BIN_EXE_taketurns").into()));
        run.arg("run")
            .args(words(&directory))
            .args(["/bin/bash", "--norc", "-c", JOB])
            .env_clear()
            .env("TMPDIR", directory.root())
            .current_dir(directory.root())
            .process_group(0)
            .stdin(OwnedFd::from(stdin))
            .stdout(OwnedFd::from(stdout))
            .stderr(File::create(directory.path("said")).unwrap());
        let inputs = [command, worker];
        (Self { directory, inputs }, run)
    }

    /// The pids of the job's parts, once it has started.
    pub fn job(&self) -> Option<Vec<i32>> {
        let pids = fs::read_to_string(self.directory.path("started")).ok()?;
        let pids = pids.strip_suffix('\n')?.split(' ');
        Some(pids.map(|pid| pid.parse().unwrap()).collect())
    }

    pub fn is_running(&self, part: Part) -> bool {
        self.job().is_some_and(|pids| self.has(pids[part as usize]))
    }

    pub fn job_is_running(&self) -> bool {
        self.is_running(Part::Command) || self.is_running(Part::Worker)
    }

    pub fn end(&self, part: Part) {
        self.inputs[part as usize]
            .shutdown(Shutdown::Write)
            .unwrap();
        eventually("a part of the job ends", || !self.is_running(part));
    }

    /// Whether `pid` is a live process of this trial.
    pub fn has(&self, pid: i32) -> bool {
        link(pid, "cwd").is_some_and(|cwd| cwd == self.directory.root())
    }

    pub fn processes(&self) -> Vec<i32> {
        let entries = fs::read_dir("/proc").unwrap().flatten();
        let pids = entries.filter_map(|entry| entry.file_name().to_str()?.parse().ok());
        pids.filter(|&pid| self.has(pid)).collect()
    }

    /// Returns once every process has done what it is going to do for now.
    pub fn settle(&self) {
        let mut last = None;
        eventually("every process is asleep or stopped", || {
            let now = self.processes();
            let is_quiet = now.iter().all(|&pid| matches!(state(pid), Some('S' | 'T')));
            // One that is ending has no directory any more, and may still have its descriptors.
            let is_over = |pid: &i32| now.contains(pid) || matches!(state(*pid), None | Some('Z'));
            let mut before: Vec<i32> = last.take().unwrap_or_default();
            let is_settled = is_quiet && before == now;
            before.retain(|pid| !is_over(pid));
            before.extend(now);
            last = Some(before);
            is_settled
        });
    }
}

impl Drop for World {
    fn drop(&mut self) {
        if std::thread::panicking() {
            let said = fs::read_to_string(self.directory.path("said"));
            eprintln!("run said {:?}", said.unwrap_or_default());
        }
        for pid in self.processes() {
            // SAFETY: no memory is involved.
            unsafe { libc::kill(pid, libc::SIGKILL) };
        }
    }
}

/// Whether `parent` has a child that runs another program.
pub fn has_started_program(parent: i32) -> bool {
    let children = fs::read_to_string(format!("/proc/{parent}/task/{parent}/children")).unwrap();
    let programs = children.split_whitespace().flat_map(str::parse);
    let mut programs = programs.filter_map(|child| link(child, "exe"));
    programs.any(|program| Some(program) != link(parent, "exe"))
}

/// The letter that `ps` shows for it.
pub fn state(pid: i32) -> Option<char> {
    let stat = fs::read_to_string(format!("/proc/{pid}/stat")).ok()?;
    stat.rsplit_once(") ")?.1.chars().next()
}

fn link(pid: i32, name: &str) -> Option<PathBuf> {
    fs::read_link(format!("/proc/{pid}/{name}")).ok()
}

//! Other processes: one to kill or stop while it holds or waits, and one with credentials.

use std::io::{BufRead, BufReader, Write};
use std::process::Stdio;
use std::time::Duration;

use taketurns::Request;

use crate::support::{DEADLINE, Process, bare};

/// Asks for an exclusive turn with the label "actor". On etcd it has the shortest lease, and ends
/// with success once it has been told that its turn is lost.
pub fn start(name: &str) -> Process {
    let mut command = bare(std::env::current_exe().unwrap());
    command.args(["--exact", "actor::act", "--ignored"]);
    Process::spawn(command.env("GATE", name).stdout(Stdio::piped()))
}

/// Waits until an actor on etcd knows that it holds. A status shows that sooner.
pub fn await_turn(actor: &mut Process) {
    let mut lines = BufReader::new(actor.0.stdout.as_mut().unwrap()).lines();
    assert!(lines.any(|line| line.unwrap().ends_with("holds")));
}

/// Credentials come from the environment, so a test that needs some runs again in a process that has
/// `variables` and an empty working directory. Returns true in that process.
pub fn has_environment(variables: &[(&str, &str)]) -> bool {
    if std::env::var_os("HAS_ENVIRONMENT").is_some() {
        return true;
    }
    let (scratch, test) = (taketurns_testing::Scratch::new(), std::thread::current());
    let mut command = bare(std::env::current_exe().unwrap());
    command.args(["--exact", test.name().unwrap(), "--include-ignored"]);
    command
        .envs(variables.iter().copied())
        .env("HAS_ENVIRONMENT", "1");
    command.envs(std::env::var_os("CI").map(|value| ("CI", value)));
    command.env("TAKETURNS_DIR", scratch.root());
    let output = command.current_dir(scratch.root()).output().unwrap();
    let printed = String::from_utf8_lossy(&output.stdout);
    std::io::stderr().write_all(&output.stderr).unwrap();
    assert!(printed.contains("ok. 1 passed"), "{printed}");
    false
}

#[test]
#[ignore = "other tests run it as a process"]
fn act() {
    let Ok(name) = std::env::var("GATE") else {
        return;
    };
    if taketurns_etcd::is_etcd_name(&name) {
        let options = taketurns_etcd::Gate::options().ttl(Duration::from_secs(2));
        let gate = options.label("actor").open(name).unwrap();
        let turn = gate.acquire(Request::exclusive()).unwrap();
        writeln!(std::io::stdout(), "holds").unwrap();
        assert!(turn.wait_lost_timeout(2 * DEADLINE));
    } else {
        let gate = taketurns::Gate::options()
            .label("actor")
            .open(name)
            .unwrap();
        let _turn = gate.acquire(Request::exclusive()).unwrap();
        std::thread::sleep(2 * DEADLINE);
    }
}

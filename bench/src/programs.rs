//! The command line and the Python package.

use std::ffi::OsStr;
use std::process::Command;

use crate::locks::{scratch, sibling};
use crate::report::{Report, Unit::Nanoseconds, medians};
use crate::{os, settings};

/// The interpreter in which scripts/bench.sh installs the package.
pub fn python() -> Command {
    Command::new(std::env::var_os("TAKETURNS_PYTHON").unwrap_or("python3".into()))
}

pub fn sqlite(_: &mut Report) {
    println!("\n### Sixteen Python processes writing to SQLite\n");
    let status = python()
        .args(["-c", include_str!("../sqlite_writers.py")])
        .args(["--rounds", &settings::rounds(5).to_string()])
        .status();
    assert!(status.unwrap().success(), "sqlite_writers.py failed");
}

pub fn run(report: &mut Report) {
    report.comparisons("From the shell and Python");
    let (directory, path) = scratch();
    let time = |program: &OsStr, arguments: &[&str]| {
        let mut command = Command::new(program);
        command.args(arguments).current_dir(directory.path());
        command
            .env("TAKETURNS_DIR", directory.path())
            .env("PARALLEL_HOME", directory.path());
        let start = os::now();
        let status = command
            .status()
            .unwrap_or_else(|error| panic!("{program:?}: {error}"));
        assert!(status.success(), "{program:?} failed");
        (os::now() - start) as f64
    };
    let binary = sibling("taketurns");
    let ours = || time(binary.as_ref(), &["run", "gate", "true"]);
    let flock = || time("flock".as_ref(), &["file", "true"]);
    let sem = || time("sem".as_ref(), &["--will-cite", "--fg", "true"]);
    let work = "`taketurns run NAME true`";
    let it = medians(501, &[("Rust", &ours), ("flock(1)", &flock)]);
    report.compare(work, Nanoseconds, &it[..1], it[1], Some(1.0 / 1.2));
    let it = medians(15, &[("Rust", &ours), ("GNU `sem --fg`", &sem)]);
    report.compare(work, Nanoseconds, &it[..1], it[1], Some(50.0));

    let output = python()
        .args(["-c", include_str!("../with_lock.py")])
        .arg(path)
        .output()
        .unwrap();
    assert!(
        output.status.success(),
        "{}",
        String::from_utf8_lossy(&output.stderr)
    );
    let printed = String::from_utf8(output.stdout).unwrap();
    let it: Vec<f64> = printed
        .split_whitespace()
        .map(|figure| figure.parse().unwrap())
        .collect();
    let peer = ("`multiprocessing.Lock`", it[1]);
    report.compare(
        "Python `with lock:`",
        Nanoseconds,
        &[("Python", it[0])],
        peer,
        Some(1.0),
    );
}

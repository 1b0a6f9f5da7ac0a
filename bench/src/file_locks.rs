//! `taketurns flock` against flock(1), and `taketurns.filelock` against filelock.

use std::ffi::OsStr;
use std::process::Command;

use crate::locks::{scratch, sibling};
use crate::os;
use crate::report::Unit::{Nanoseconds, PerSecond};
use crate::report::{Report, medians};

pub fn run(report: &mut Report) {
    report.comparisons("In place of flock(1) and filelock");
    let (directory, path) = scratch();
    let command = |program: &OsStr| {
        let mut command = Command::new(program);
        command.env("TAKETURNS_DIR", directory.path().join("gates"));
        command
    };
    let time = |program: &OsStr, verb: &[&str]| {
        let mut command = command(program);
        command.args(verb).arg(&path).arg("true");
        let start = os::now();
        assert!(command.status().unwrap().success(), "{program:?} failed");
        (os::now() - start) as f64
    };
    let binary = sibling("taketurns");
    let ours = || time(binary.as_ref(), &["flock"]);
    let theirs = || time("/usr/bin/flock".as_ref(), &[]);
    let it = medians(501, &[("Rust", &ours), ("flock(1)", &theirs)]);
    let work = "`taketurns flock FILE true`";
    report.compare(work, Nanoseconds, &it[..1], it[1], Some(1.0 / 1.2));

    let mut python = crate::programs::python();
    python.env("TAKETURNS_DIR", directory.path().join("gates"));
    python.args(["-c", include_str!("../file_locks.py")]);
    let output = python.arg(&path).output().unwrap();
    let complaint = String::from_utf8_lossy(&output.stderr);
    assert!(output.status.success(), "{complaint}");
    let printed = String::from_utf8(output.stdout).unwrap();
    let mut figures = printed
        .split_whitespace()
        .map(|figure| figure.parse().unwrap());
    for (work, unit, goal) in [
        ("Python `with FileLock:`, uncontended", Nanoseconds, 2.0),
        ("16 Python processes, turns", PerSecond, 3.0),
        ("16 Python processes, longest wait", Nanoseconds, 10.0),
        ("16 with a timeout, turns", PerSecond, 3.0),
        ("16 with a timeout, longest wait", Nanoseconds, 10.0),
    ] {
        let [ours, theirs] = ["Python", "filelock"].map(|name| (name, figures.next().unwrap()));
        report.compare(work, unit, &[ours], theirs, Some(goal));
    }
}

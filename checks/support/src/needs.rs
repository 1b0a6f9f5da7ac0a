//! What a test does when the machine lacks something that it needs.

use std::io::Write;
use std::process::{Command, Stdio};

/// Says that the test is skipped because it needs `what`. In CI on Linux, fails it instead.
#[track_caller]
pub fn skip(what: &str) {
    let may_skip = std::env::var_os("CI").is_none() || cfg!(not(target_os = "linux"));
    assert!(may_skip, "CI must provide {what}");
    // Not `eprintln`, which the test harness would hide.
    let _ = writeln!(std::io::stderr(), "skipped: needs {what}");
}

/// Whether `program` is on the `PATH`. If not, calls [`skip`].
#[track_caller]
pub fn has_program(program: &str) -> bool {
    let path = std::env::var_os("PATH").unwrap_or_default();
    let found = std::env::split_paths(&path).any(|directory| directory.join(program).exists());
    if !found {
        skip(&format!("the program `{program}`"));
    }
    found
}

/// Whether `wrapper` can run a command here. If not, calls [`skip`].
#[track_caller]
pub fn can_run(wrapper: &[&str]) -> bool {
    let mut command = Command::new(wrapper[0]);
    command
        .args(&wrapper[1..])
        .arg("true")
        .stderr(Stdio::null());
    let works = command.status().is_ok_and(|status| status.success());
    if !works {
        skip(&format!("a way to run `{}`", wrapper.join(" ")));
    }
    works
}

/// Whether `unshare` with these flags works here, which usually takes root.
pub fn can_unshare(flags: &[&str]) -> bool {
    can_run(&[&["unshare"], flags].concat())
}

//! `run --jobserver` with the real make, cargo and ninja.

use std::fs;
use std::path::{Path, PathBuf};
use std::process::Command;

use rustix::process::Signal;

use crate::sandbox::{Job, Sandbox, peak, to_pid};
use crate::support::{eventually, skip};

const JOBS: usize = 12;

/// Logs its start and its end, and in between waits for the file `go` or one of its own.
const JOB: &str = r#"cd "$HOME"; echo "+ $BUILD $$" >>log
until [ -e go ] || [ -e go.$$ ]; do sleep 0.02; done; sleep 0.02; echo - >>log"#;

/// Where `scripts/tools.sh conda make=4.4.1 ninja=1.13.2` puts those two, which Debian 12 lacks.
fn new_tools() -> Option<PathBuf> {
    let target = Path::new(env!("CARGO_TARGET_TMPDIR")).parent().unwrap();
    let directory = target.join("conda/make-4.4.1+ninja-1.13.2/bin");
    if !directory.exists() {
        skip("`scripts/tools.sh conda make=4.4.1 ninja=1.13.2`");
    }
    directory.exists().then_some(directory)
}

/// Those that can be tested here. `make` is the system's.
fn tools() -> Vec<&'static str> {
    let count = if new_tools().is_some() { 4 } else { 2 };
    ["make", "cargo", "ninja", "make4.4"][..count].into()
}

fn sandbox() -> Sandbox {
    let sandbox = Sandbox::new();
    sandbox.ok("mkdir tmp bin");
    if let Some(directory) = new_tools() {
        for (tool, name) in [("make", "bin/make4.4"), ("ninja", "bin/ninja")] {
            std::os::unix::fs::symlink(directory.join(tool), sandbox.path(name)).unwrap();
        }
    }
    // Python closes every descriptor but the standard three.
    sandbox.script(
        "bin/by-python",
        r#"exec python3 -c 'import subprocess, sys; sys.exit(subprocess.call(sys.argv[1:]))' "$@""#,
    );
    sandbox.script("job", JOB);
    sandbox.script(
        "compiler",
        r#"[ "$CARGO_PKG_NAME" ] || exec "$@"; exec "$HOME/job""#,
    );
    sandbox
}

/// Writes a project of independent jobs in the directory `name`, and returns its build command.
fn project(sandbox: &Sandbox, tool: &str, name: &str) -> &'static str {
    const MAKEFILE: &str =
        r#"printf 'all: %s\n%s:\n\t@$(HOME)/job\n' "$(echo $jobs)"{,} >Makefile"#;
    let (script, command) = match tool {
        "make" => (MAKEFILE, "make -s"),
        "make4.4" => (MAKEFILE, "make4.4 -s"),
        "ninja" => (
            r#"printf 'rule job\n  command = $$HOME/job\n' >build.ninja
            printf 'build %s: job\n' $jobs >>build.ninja"#,
            "ninja --quiet",
        ),
        _ => (
            r#"printf '[workspace]\nresolver = "2"\nmembers = ["job*"]\n' >Cargo.toml
            for job in $jobs; do
                mkdir -p $job/src; touch $job/src/lib.rs
                printf '[package]\nname = "%s"\nedition = "2021"\n' $job >$job/Cargo.toml
            done"#,
            "env RUSTC_WRAPPER=$HOME/compiler cargo check --quiet --offline",
        ),
    };
    sandbox.ok(&format!(
        "mkdir {name}; cd {name}; jobs=$(seq -f job%g {JOBS})\n{script}"
    ));
    command
}

/// A shell in which `cargo` and `rustc` are those that built this test.
fn shell(sandbox: &Sandbox, script: &str) -> Command {
    let toolchain = Path::new(env!("CARGO")).parent().unwrap();
    let mut command = sandbox.command(&format!("PATH=$TOOLCHAIN:$PATH\n{script}"));
    command
        .env("TOOLCHAIN", toolchain)
        .env("TMPDIR", sandbox.path("tmp"));
    command
}

fn build(sandbox: &Sandbox, tool: &str, name: &str) -> Job {
    let command = project(sandbox, tool, name);
    let script =
        format!("cd {name}; BUILD={name} exec taketurns run --jobserver -j 4 cpu {command}");
    Job::start(shell(sandbox, &script))
}

/// The process ids of the jobs that the build `name` has started.
fn started(sandbox: &Sandbox, name: &str) -> Vec<String> {
    let (log, prefix) = (sandbox.read("log"), format!("+ {name} "));
    let ids = log.lines().filter_map(|line| line.strip_prefix(&prefix));
    ids.map(String::from).collect()
}

#[track_caller]
fn await_started(sandbox: &Sandbox, name: &str, count: usize) {
    eventually(&format!("{name} has started {count} jobs"), || {
        started(sandbox, name).len() >= count
    });
}

fn let_go(sandbox: &Sandbox, ids: &[String]) {
    for id in ids {
        fs::write(sandbox.path(&format!("go.{id}")), "").unwrap();
    }
}

/// Checks that the build succeeded without a warning.
#[track_caller]
fn succeeds(build: Job) {
    let outcome = build.finish();
    assert_eq!((outcome.code, &outcome.err[..]), (0, ""));
}

#[test]
fn two_builds_fill_the_budget_and_never_exceed_it() {
    let tools = tools();
    for (index, first) in tools.iter().enumerate() {
        for second in &tools[index..] {
            let sandbox = sandbox();
            let one = build(&sandbox, first, "a");
            await_started(&sandbox, "a", 4);
            let other = build(&sandbox, second, "b");
            sandbox.ok(
                "until taketurns status cpu | grep -q '2 waiting'; do sleep .01; done; touch go",
            );
            [one, other].into_iter().for_each(succeeds);
            let log = sandbox.read("log");
            assert_eq!(
                (log.lines().count(), peak(&log)),
                (4 * JOBS, 4),
                "{first}, {second}"
            );
            sandbox.await_counts("cpu", Some(0), 0);
            assert_eq!(sandbox.ok("ls tmp"), "");
        }
    }
}

#[test]
fn a_widening_reaches_a_running_build() {
    for tool in tools() {
        let sandbox = sandbox();
        let build = build(&sandbox, tool, "a");
        await_started(&sandbox, "a", 4);
        sandbox.ok("taketurns resize cpu 7");
        sandbox.await_counts("cpu", Some(7), usize::from(tool != "ninja"));
        let_go(&sandbox, &started(&sandbox, "a")[..1]);
        await_started(&sandbox, "a", 8);
        sandbox.ok("touch go");
        succeeds(build);
        assert_eq!(peak(&sandbox.read("log")), 7, "{tool}");
    }
}

#[test]
fn a_narrowing_or_a_pause_takes_permits_from_make() {
    for width in [2, 0] {
        let sandbox = sandbox();
        let build = build(&sandbox, "make", "a");
        await_started(&sandbox, "a", 4);
        let first = started(&sandbox, "a");
        sandbox.ok(&format!("taketurns resize cpu {width}"));
        let_go(&sandbox, &first);
        let kept = width.max(1);
        await_started(&sandbox, "a", 4 + kept);
        sandbox.await_counts("cpu", Some(kept), 1);
        sandbox.ok("touch go");
        succeeds(build);
        // Every job ends with one `-`, so the first four have ended by the fourth.
        let log = sandbox.read("log");
        let (fourth, _) = log.match_indices("-\n").nth(3).unwrap();
        let later = "+\n".repeat(log[..fourth].matches('+').count() - 4) + &log[fourth + 2..];
        assert_eq!(peak(&later), kept, "{log}");
    }
}

#[test]
fn every_permit_comes_back_after_a_kill() {
    for tool in tools() {
        for victim in ["all", "the tool", "run"] {
            let sandbox = sandbox();
            let killed = build(&sandbox, tool, "a");
            await_started(&sandbox, "a", 4);
            let (run, members) = (killed.session.pid(), killed.session.members());
            let is_tool = |pid: &&u32| {
                fs::read_to_string(format!("/proc/{pid}/comm")).is_ok_and(|it| it.trim() == tool)
            };
            match victim {
                "all" => rustix::process::kill_process_group(to_pid(run), Signal::KILL).unwrap(),
                "run" => killed.session.signal(Signal::KILL),
                _ => {
                    for &pid in members.iter().filter(is_tool) {
                        rustix::process::kill_process(to_pid(pid), Signal::KILL).unwrap();
                    }
                }
            }
            // The jobs that are left keep the permits, and end when they are let go.
            let next = build(&sandbox, "make", "b");
            eventually("the next build has the whole budget", || {
                let_go(&sandbox, &started(&sandbox, "a"));
                started(&sandbox, "b").len() == 4
            });
            sandbox.ok("touch go");
            succeeds(next);
            sandbox.await_counts("cpu", Some(0), 0);
            drop(killed);
            succeeds(Job::start(shell(
                &sandbox,
                "taketurns run --jobserver cpu true",
            )));
            assert_eq!(sandbox.ok("ls tmp"), "", "{tool}, {victim}");
        }
    }
}

#[test]
fn the_jobs_of_a_killed_sub_make_keep_their_permits() {
    let sandbox = sandbox();
    project(&sandbox, "make", "a");
    outer_makefile(&sandbox, &["echo $$$$ >sub-make; exec make -s -C a".into()]);
    let script = "BUILD=a exec taketurns run --jobserver -j 4 cpu make -s 2>said";
    let broken = Job::start(shell(&sandbox, script));
    await_started(&sandbox, "a", 4);
    rustix::process::kill_process(to_pid(sandbox.pid_in("sub-make")), Signal::KILL).unwrap();
    eventually("the outer make has failed", || {
        sandbox.read("said").contains("Killed")
    });
    let next = build(&sandbox, "make", "b");
    eventually("`run` waits for the jobs, or has ended", || {
        sandbox.read("said").contains("taketurns:") || broken.session.ended().is_some()
    });
    assert_eq!(broken.session.ended(), None);
    let_go(&sandbox, &started(&sandbox, "a"));
    await_started(&sandbox, "b", 4);
    sandbox.ok("touch go");
    succeeds(next);
    assert_eq!((broken.finish().code, peak(&sandbox.read("log"))), (2, 4));
}

#[test]
fn a_stopped_build_holds_up_only_what_it_has() {
    let sandbox = sandbox();
    let holder = sandbox.hold("-j 4 -k 2 cpu");
    let stopped = build(&sandbox, "make", "a");
    await_started(&sandbox, "a", 2);
    sandbox.await_counts("cpu", Some(3), 1);
    stopped.session.signal(Signal::STOP);
    let other = build(&sandbox, "make", "b");
    holder.finish().success();
    await_started(&sandbox, "b", 2);
    stopped.session.signal(Signal::CONT);
    sandbox.ok("touch go");
    [stopped, other].into_iter().for_each(succeeds);
    assert_eq!(peak(&sandbox.read("log")), 4);
}

#[test]
fn a_build_with_nothing_to_run_leaves_the_rest_to_others() {
    let sandbox = sandbox();
    let _idle = sandbox.hold("--jobserver -j 4 cpu");
    sandbox.await_counts("cpu", Some(4), 0);
    sandbox.ok("taketurns run -k 3 cpu true");
    let _busy = build(&sandbox, "make", "a");
    await_started(&sandbox, "a", 3);
}

#[test]
fn tools_inside_each_other_share_the_budget_and_keep_makeflags() {
    let sandbox = sandbox();
    let mut rules = String::from("all: make cargo\n");
    let tools = ["make", "cargo"];
    for tool in &tools {
        let command = project(&sandbox, tool, &format!("in-{tool}")).replace("$HOME", "$(HOME)");
        rules += &format!("{tool}:\n\t+cd in-{tool} && BUILD=$(NAME) {command}\n");
    }
    fs::write(sandbox.path("Makefile"), rules).unwrap();
    let script = "MAKEFLAGS='s -j9 -- NAME=a' exec taketurns run --jobserver -j 5 cpu make";
    let build = Job::start(shell(&sandbox, script));
    await_started(&sandbox, "a", 3);
    sandbox.ok("touch go");
    assert_eq!(build.outcome().out, "");
    succeeds(build);
    assert_eq!(started(&sandbox, "a").len(), JOBS * tools.len());
    assert!(peak(&sandbox.read("log")) <= 5);
}

/// Checks that `command` runs `width` jobs at once and no more, with no warning.
#[track_caller]
fn runs_at_once(width: usize, sandbox: &Sandbox, environment: &str, command: &str) {
    let script =
        format!("BUILD=a {environment} exec taketurns run --jobserver -j {width} cpu {command}");
    let build = Job::start(shell(sandbox, &script));
    await_started(sandbox, "a", width);
    sandbox.ok("touch go");
    succeeds(build);
    assert_eq!(peak(&sandbox.read("log")), width, "{command}");
}

/// Writes a Makefile whose rules run `commands` side by side.
fn outer_makefile(sandbox: &Sandbox, commands: &[String]) {
    let rules = commands.iter().enumerate().map(|(index, command)| {
        let command = command.replace("$HOME", "$(HOME)");
        format!("all: part{index}\npart{index}:\n\t+{command}\n")
    });
    fs::write(sandbox.path("Makefile"), String::from_iter(rules)).unwrap();
}

#[test]
fn make_4_4_hands_the_jobserver_on_to_ninja() {
    let Some(_) = new_tools() else { return };
    let sandbox = sandbox();
    let command = |name| format!("cd {name} && {}", project(&sandbox, "ninja", name));
    outer_makefile(&sandbox, &["one", "other"].map(command));
    runs_at_once(3, &sandbox, "", "make4.4 -s");
}

#[test]
fn the_jobserver_passes_through_python() {
    let Some(_) = new_tools() else { return };
    for tool in ["make4.4", "cargo", "ninja"] {
        for outer in ["make4.4 -s", "sh inner"] {
            let sandbox = sandbox();
            let inner = format!("cd a && by-python {}", project(&sandbox, tool, "a"));
            fs::write(sandbox.path("inner"), &inner).unwrap();
            outer_makefile(&sandbox, &[inner]);
            runs_at_once(3, &sandbox, "", outer);
        }
    }
}

/// As one that runs as another account, or with a `/tmp` of its own.
#[test]
fn a_cargo_that_cannot_open_the_named_pipe_gets_descriptors() {
    let mut outers = vec![
        ("", "make -s"),
        ("MAKEFLAGS=--jobserver-style=pipe", "sh inner"),
    ];
    outers.extend(new_tools().map(|_| ("", "make4.4 -s --jobserver-style=pipe")));
    for (environment, outer) in outers {
        let sandbox = sandbox();
        let cargo = project(&sandbox, "cargo", "a");
        let inner = format!("rm tmp/taketurns-*; cd a && {cargo}");
        fs::write(sandbox.path("inner"), &inner).unwrap();
        outer_makefile(&sandbox, &[inner]);
        runs_at_once(3, &sandbox, environment, outer);
    }
}

#[test]
fn the_jobserver_of_an_enclosing_cargo_is_not_used() {
    let sandbox = sandbox();
    let command = format!("env -C a {}", project(&sandbox, "cargo", "a"));
    let outer = "CARGO_MAKEFLAGS=--jobserver-auth=fifo:missing";
    runs_at_once(3, &sandbox, outer, &command);
}

#[test]
fn a_variable_at_the_start_of_makeflags_is_no_dry_run() {
    let Some(_) = new_tools() else { return };
    let sandbox = sandbox();
    let command = project(&sandbox, "ninja", "a");
    // Not 3, which ninja would choose by itself on two cores.
    runs_at_once(
        5,
        &sandbox,
        "MAKEFLAGS=CC=clang",
        &format!("{command} -C a"),
    );
    assert_eq!(
        sandbox.ok(
            r"printf 'all:\n\t@echo $(CC) $(filter -j%%,$(MAKEFLAGS))' >Makefile
            MAKEFLAGS=CC=clang taketurns run --jobserver cpu make"
        ),
        "clang -j5\n"
    );
}

#[test]
fn a_forced_job_count_still_works_in_make_4_4() {
    let Some(_) = new_tools() else { return };
    let script = r"printf 'all:\n\t@echo ran' >Makefile; taketurns run --jobserver cpu make4.4 -j2";
    assert_eq!(sandbox().ok(script), "ran\n");
}

#[test]
#[cfg(target_os = "linux")]
fn gcc_finds_the_jobserver_for_link_time_optimisation() {
    let Some(_) = new_tools() else { return };
    let sandbox = sandbox();
    sandbox.ok(
        r"echo 'int f(int); int main(int n, char **v) { return f(n); }' >a.c
        echo 'int f(int n) { return 2 * n; }' >b.c; gcc -c -flto a.c b.c
        echo 'gcc -flto=jobserver -flto-partition=max a.o b.o' >link
        printf 'all:\n\t+@sh link' >Makefile",
    );
    for command in ["sh link", "make", "make4.4 --jobserver-style=pipe"] {
        let script = format!("taketurns run --jobserver -j 3 cpu {command}");
        succeeds(Job::start(shell(&sandbox, &script)));
    }
}

#[test]
fn a_build_script_can_pass_the_jobserver_to_make() {
    for make in tools().iter().filter(|tool| tool.starts_with("make")) {
        let sandbox = sandbox();
        project(&sandbox, "make", "a");
        sandbox.ok(r#"cd a; mkdir src; touch src/lib.rs
            printf '[package]\nname = "a"\nedition = "2021"\n[workspace]\n' >Cargo.toml
            echo 'fn main() {
                let flags = std::env::var("CARGO_MAKEFLAGS").unwrap();
                let make = std::process::Command::new(env!("TOOL")).env("MAKEFLAGS", flags).status();
                assert!(make.unwrap().success());
            }' >build.rs"#);
        let command = "cargo check --quiet --offline --manifest-path a/Cargo.toml";
        runs_at_once(3, &sandbox, &format!("TOOL={make}"), command);
    }
}

#[test]
fn more_permits_than_a_pipe_holds_cost_no_memory() {
    let script =
        "ulimit -v 500000; taketurns run --jobserver -j 2000000000 -k 2000000000 cpu echo ran";
    assert_eq!(sandbox().ok(script), "ran\n");
}

#[test]
fn a_lack_of_descriptors_is_not_blamed_on_the_directory() {
    let sandbox = sandbox();
    let mut refusals = 0;
    for limit in 8..=14 {
        let script = format!("ulimit -n {limit}; exec taketurns run --jobserver cpu true");
        let outcome = Job::start(shell(&sandbox, &script)).finish();
        if outcome.err.contains("jobserver") {
            refusals += 1;
            assert!(!outcome.err.contains("TMPDIR"), "{outcome:?}");
            outcome.fails(65, &["ulimit -n"]);
        }
    }
    assert!(refusals > 0);
    assert_eq!(sandbox.ok("ls tmp"), "");
}

#[test]
#[cfg(target_os = "linux")]
fn a_lack_of_threads_is_not_blamed_on_the_directory() {
    let Some(sandbox) = Sandbox::for_root() else {
        return;
    };
    let script = "as 4711 4711 prlimit --nproc=1 taketurns run --jobserver cpu true 2>&1 || true";
    let said = sandbox.isolated(script);
    assert!(
        said.contains("ulimit -u") && !said.contains("TMPDIR"),
        "{said}"
    );
}

#[test]
fn a_build_goes_on_when_its_gate_is_deleted() {
    let sandbox = sandbox();
    let build = build(&sandbox, "make", "a");
    await_started(&sandbox, "a", 4);
    sandbox.ok("rm $TAKETURNS_DIR/cpu; touch go");
    build.finish().fails(0, &["deleted"]);
    assert_eq!(started(&sandbox, "a").len(), JOBS);
}

#[test]
fn a_build_can_be_queued_nested_and_cancelled() {
    let sandbox = sandbox();
    project(&sandbox, "make", "a");
    let script = "cd a; BUILD=a taketurns run --queue --jobserver -j 3 --also other cpu \
        taketurns run --reenter --jobserver cpu make -s; cat";
    let _shell = Job::start(shell(&sandbox, script));
    await_started(&sandbox, "a", 3);
    // Holding permits and waiting for another is no deadlock.
    sandbox.await_counts("cpu", Some(3), 1);
    for arguments in ["", "cpu"] {
        let status = sandbox.ok(&format!("taketurns status {arguments} 2>&1"));
        assert!(
            !status.contains("cycle") && !status.contains("deadlock"),
            "{status}"
        );
    }
    sandbox.ok("taketurns cancel cpu --all");
    sandbox.await_counts("cpu", Some(0), 0);
    assert_eq!(started(&sandbox, "a").len(), 3);
    assert_eq!(sandbox.ok("ls tmp"), "");
}

#[test]
fn mistakes_are_named() {
    let sandbox = sandbox();
    for flag in ["--shared", "--exclusive"] {
        let outcome = sandbox.run(&format!("taketurns run --jobserver {flag} cpu make"));
        outcome.fails(64, &["--jobserver", flag]);
    }
    let outcome = sandbox.run("TMPDIR=/missing taketurns run --jobserver cpu echo ran");
    outcome.fails(65, &["/missing", "TMPDIR"]);
}

#[test]
fn the_recipe_in_the_manual_works_in_dash_and_bash() {
    let manual = include_str!("../../../../docs/jobserver.md");
    let recipe = manual
        .split("```")
        .nth(1)
        .unwrap()
        .strip_prefix("sh")
        .unwrap();
    for program in ["dash", "bash"] {
        let sandbox = sandbox();
        for name in ["server", "client"] {
            project(&sandbox, "make", name);
        }
        fs::write(sandbox.path("recipe"), recipe).unwrap();
        let builds = Job::start(shell(&sandbox, &format!("BUILD=a {program} recipe")));
        await_started(&sandbox, "a", 4);
        sandbox.ok("touch go");
        succeeds(builds);
        let log = sandbox.read("log");
        assert_eq!((log.lines().count(), peak(&log)), (4 * JOBS, 4));
    }
}

//! A cancelled job keeps its turn until all its processes have ended.

use rustix::process::{Signal, kill_process, kill_process_group};

use crate::pty::Terminal;
use crate::sandbox::{ADOPTS_ORPHANS, Job, Sandbox, is_running, is_stopped, to_pid};
use crate::support::eventually;

/// Ways to start `./work`, as the text of `-c`. Each first writes its own pid to `top`.
const SHAPES: [&str; 7] = [
    "sh -c \"sh -c './work; true'; true\"; true",
    "setsid ./work; true",
    "( (setsid ./work &) & ); cat",
    "./detach; true",
    "trap 'exit 0' TERM HUP; ./work & wait",
    "trap 'exit 143' TERM HUP; ./detach & wait",
    "trap '' TERM HUP; (./work &); trap 'exit 1' TERM HUP; sleep 600 & wait",
];

/// A sandbox with `./work`, which logs signals and runs until the file `go` exists, and `./detach`,
/// which starts it in a new session with no descriptor but the standard streams.
fn with_work() -> Sandbox {
    let sandbox = Sandbox::new();
    sandbox.script(
        "work",
        r#"for s in TERM HUP INT; do trap "echo $s >>signals" $s; done
        echo $$ >worker; until [ -e go ] || [ ! -e work ]; do sleep 0.02; done; echo work >>log"#,
    );
    sandbox.script(
        "detach",
        r#"exec bash -c 'for n in {3..40}; do eval "exec $n>&-"; done; setsid ./work; true'"#,
    );
    sandbox
}

/// With no descriptor and no environment to go by, an orphan that is not adopted is found only if a
/// look happens to come before its parent's death. `anywhere` has the case in which one does.
fn may_be_missed(shape: &str) -> bool {
    !ADOPTS_ORPHANS && shape.contains("detach")
}

fn start(sandbox: &Sandbox, flags: &str, shape: &str) -> Job {
    sandbox.script("job", &format!("echo $$ >top; {shape}"));
    let job = sandbox.start(&format!("taketurns run {flags} q ./job"));
    sandbox.pid_in("worker");
    job
}

/// Checks that the next job starts only after `./work` has ended, although the command has.
#[track_caller]
fn expect_turn_outlasts_command(sandbox: &Sandbox, case: &str) {
    let top = sandbox.pid_in("top");
    eventually("the command ends", || !is_running(top));
    let early = sandbox.run("taketurns run -w 0.15 q true");
    assert_eq!(early.code, 1, "the turn was given back early: {case}");
    let next = sandbox.queue("q", "-c 'echo next >>log'");
    sandbox.ok("touch go");
    next.finish().success();
    assert_eq!(sandbox.read("log"), "work\nnext\n", "{case}");
}

#[test]
fn a_signal_to_run_reaches_the_work_and_the_turn_lasts_until_that_has_stopped() {
    for shape in SHAPES {
        for (signal, name) in [(Signal::TERM, "TERM\n"), (Signal::HUP, "HUP\n")] {
            let sandbox = with_work();
            let job = start(&sandbox, "", shape);
            if shape.starts_with("trap ''") {
                eventually("the command sets its trap", || {
                    let top = sandbox.pid_in("top");
                    sandbox.run(&format!("pgrep -P {top} -x sleep")).code == 0
                });
            }
            job.session.signal(signal);
            expect_turn_outlasts_command(&sandbox, shape);
            let heard = if shape.starts_with("trap ''") {
                ""
            } else {
                name
            };
            assert_eq!(sandbox.read("signals"), heard, "{shape}");
            job.outcome();
        }
    }
}

#[test]
fn work_that_obeys_the_signal_ends_with_it_even_if_stopped_or_forked_late() {
    for shape in [
        "sh -c 'echo $$ >worker; exec sleep 600'; true",
        "sh -c 'echo $$ >worker; kill -STOP $$'; true",
        "trap 'sleep 600 & exit' TERM; sh -c 'echo $$ >worker; exec sleep 600' & wait",
    ] {
        let sandbox = Sandbox::new();
        let job = start(&sandbox, "", shape);
        if shape.contains("STOP") {
            eventually("the work stops", || is_stopped(sandbox.pid_in("worker")));
        }
        job.session.signal(Signal::TERM);
        job.outcome();
        assert_eq!(job.session.members(), [0; 0], "{shape}");
    }
}

#[test]
fn work_started_after_the_signal_is_waited_for() {
    let sandbox = with_work();
    let shape = "trap \"trap '' TERM; (setsid ./work &); exit 0\" TERM; echo $$ >worker
        while :; do sleep 0.01; done";
    let job = start(&sandbox, "", shape);
    job.session.signal(Signal::TERM);
    expect_turn_outlasts_command(&sandbox, shape);
    assert_eq!(job.outcome().code, 0);
}

#[test]
fn the_turn_lasts_when_only_the_command_is_killed_and_nothing_else_is_signalled() {
    for (shape, signal, code) in [
        (SHAPES[0], Signal::KILL, 137),
        (SHAPES[3], Signal::TERM, 143),
        (SHAPES[2], Signal::USR1, 138),
        (SHAPES[5], Signal::TERM, 143),
    ] {
        if may_be_missed(shape) {
            continue;
        }
        let sandbox = with_work();
        let job = start(&sandbox, "2>errors", &shape.replace("cat", "read line"));
        kill_process(to_pid(sandbox.pid_in("top")), signal).unwrap();
        if signal == Signal::KILL {
            let worker = format!("work (pid {})", sandbox.pid_in("worker"));
            eventually("run says what it waits for", || {
                sandbox.read("errors").contains(&worker) || job.session.ended().is_some()
            });
        }
        expect_turn_outlasts_command(&sandbox, shape);
        assert_eq!((job.outcome().code, &*sandbox.read("signals")), (code, ""));
    }
}

#[test]
fn ctrl_c_and_a_hang_up_reach_work_in_another_session() {
    for heard in ["INT\n", "HUP\n"] {
        let sandbox = with_work();
        sandbox.script("job", "echo $$ >top; setsid -f ./work 2>&-; exec sleep 600");
        let mut terminal = Terminal::start(&sandbox, "exec taketurns run q ./job");
        sandbox.pid_in("worker");
        match heard {
            "INT\n" => terminal.press("\x03"),
            _ => terminal.hang_up(),
        }
        expect_turn_outlasts_command(&sandbox, heard);
        assert_eq!(sandbox.read("signals"), heard);
        assert_ne!(terminal.finish(), 0);
    }
}

#[test]
fn a_second_ctrl_c_ends_work_that_ignores_the_first() {
    let sandbox = Sandbox::new();
    let script = "exec taketurns run q -c '(echo running; exec sleep 600) & wait'";
    let mut terminal = Terminal::start(&sandbox, script);
    terminal.expect("running");
    terminal.press("\x03");
    terminal.expect("was cut short");
    terminal.press("\x03");
    assert_eq!(terminal.finish(), -libc::SIGINT);
    assert_eq!(terminal.session.members(), [0; 0]);
}

#[test]
fn one_ctrl_c_ends_the_workers_that_run_has_named() {
    for code in [3, 124] {
        let sandbox = Sandbox::new();
        let script = format!("exec taketurns run q -c 'sleep 600 & exit {code}'");
        let mut terminal = Terminal::start(&sandbox, &script);
        terminal.expect("press Ctrl-C");
        terminal.press("\x03");
        assert_eq!(terminal.finish(), code);
        assert_eq!(terminal.session.members(), [0; 0]);
    }
}

#[test]
fn the_turn_outlasts_a_killed_run_though_the_work_has_no_descriptor() {
    for (flags, shape) in [("", "./detach"), ("--close", "env -i ./work; true")] {
        if may_be_missed(shape) {
            continue;
        }
        let sandbox = with_work();
        let job = start(&sandbox, flags, shape);
        job.await_keeper();
        if flags.is_empty() {
            kill_process_group(to_pid(job.session.pid()), Signal::KILL).unwrap();
        } else {
            // As a service manager does it: first politely.
            job.session.signal(Signal::TERM);
            sandbox.await_text("signals", "TERM\n");
            job.session.signal(Signal::KILL);
        }
        job.outcome();
        expect_turn_outlasts_command(&sandbox, shape);
        assert_eq!(sandbox.status("q").deaths, 1);
    }
}

#[test]
fn the_callers_own_children_are_no_part_of_the_job() {
    let sandbox = Sandbox::new();
    let script = "sleep 600 & echo $! >earlier; exec taketurns run q -c 'echo in; cat; true'";
    let job = Job::start(sandbox.command(script));
    job.await_output("in\n");
    job.session.signal(Signal::TERM);
    assert_eq!(job.outcome().code, 143);
    assert_eq!(job.session.members(), [sandbox.pid_in("earlier")]);
}

#[test]
fn nor_are_their_descendants_once_run_has_adopted_them() {
    let sandbox = Sandbox::new();
    let script = "sh -c 'sleep 600 & echo $! >earlier; wait' & echo $! >parent
        until [ -s earlier ]; do sleep 0.01; done; exec taketurns run q -c 'echo in; cat; true'";
    let job = Job::start(sandbox.command(script));
    job.await_output("in\n");
    let parent = sandbox.pid_in("parent");
    kill_process(to_pid(parent), Signal::KILL).unwrap();
    eventually("the parent ends", || !is_running(parent));
    job.session.signal(Signal::TERM);
    assert_eq!(job.outcome().code, 143);
    assert_eq!(job.session.members(), [sandbox.pid_in("earlier")]);
}

#[test]
fn a_killed_command_does_not_hold_up_the_job_that_it_left_in_the_line() {
    let sandbox = Sandbox::new();
    let job = start(
        &sandbox,
        "",
        "taketurns run q echo ran & echo $! >worker; wait",
    );
    sandbox.await_counts("q", Some(1), 1);
    kill_process(to_pid(sandbox.pid_in("top")), Signal::KILL).unwrap();
    job.await_output("ran\n");
}

#[test]
#[cfg_attr(
    taketurns_portable,
    ignore = "only a subreaper can wait for processes that it cannot list"
)]
fn without_a_proc_of_its_own_run_still_waits_for_the_work() {
    let Some(_) = Sandbox::for_root() else { return };
    let sandbox = with_work();
    sandbox.script(
        "job",
        "./work & until [ -s worker ]; do sleep 0.01; done; touch top; kill $$",
    );
    let job = sandbox.start("unshare --pid --fork sh -c 'taketurns run q ./job; cat'");
    eventually("the command ends", || sandbox.path("top").exists());
    sandbox.run("taketurns run -w 0.3 q true").fails(1, &[]);
    sandbox.ok("touch go; taketurns run q true");
    drop(job);
}

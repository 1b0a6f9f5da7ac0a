//! A turn lasts as long as its job, and no longer: after a failure, a timeout, or `run`'s death.

use rustix::process::Signal;

use crate::sandbox::{SHELLS, Sandbox, is_running};
use crate::support::eventually;

/// A sandbox with `./work`, which ignores `SIGTERM` and runs until the file `go` exists.
fn with_work() -> Sandbox {
    let sandbox = Sandbox::new();
    sandbox.script(
        "work",
        "trap '' TERM; echo $$ >worker
        until [ -e go ] || [ ! -e work ]; do sleep 0.02; done; echo work >>log",
    );
    sandbox
}

const AWAIT_WORK: &str = "until [ -s worker ]; do sleep 0.01; done";

/// Checks that the next job waits for `./work`, and returns whether it was recovered.
#[track_caller]
fn next_job_follows_work(sandbox: &Sandbox, case: &str) -> bool {
    let early = sandbox.run("taketurns run -w 0.15 q true");
    assert_eq!(early.code, 1, "the turn was given back early: {case}");
    let next = sandbox.queue("q", "-c 'echo next >>log; echo $TAKETURNS_RECOVERED'");
    sandbox.ok("touch go");
    let is_recovered = next.finish().success() == "1\n";
    assert_eq!(sandbox.read("log"), "work\nnext\n", "{case}");
    is_recovered
}

#[test]
fn a_job_that_timeout_has_ended_keeps_its_turn_while_it_tidies_up() {
    for start in ["./work &", "setsid ./work &"] {
        let sandbox = with_work();
        sandbox.script("job", &format!("{start} echo $PPID >top; wait"));
        let job = sandbox.start("taketurns run q timeout 600 ./job");
        let (timeout, _) = (sandbox.pid_in("top"), sandbox.pid_in("worker"));
        // This is how its timer tells it that the time is up.
        sandbox.ok(&format!("kill -ALRM {timeout}"));
        eventually("timeout ends", || !is_running(timeout));
        assert!(next_job_follows_work(&sandbox, start));
        assert_eq!(job.outcome().code, 124);
    }
}

#[test]
fn a_status_that_stands_for_a_kill_leaves_the_work_unfinished() {
    for (status, told) in [(124, true), (137, true), (143, true), (125, false)] {
        let sandbox = Sandbox::new();
        sandbox.run(&format!("taketurns run q -c 'exit {status}'"));
        assert_eq!(sandbox.status("q").recovered, told, "{status}");
    }
}

#[test]
fn a_command_that_fails_keeps_its_turn_for_the_workers_in_its_session() {
    for (flags, wrapper, start) in [
        ("", "", "./work &"),
        ("--close", "", "(./work &);"),
        ("", "timeout 600", "./work &"),
        ("", "setsid", "./work &"),
        ("--queue", "", "./work &"),
    ] {
        let sandbox = with_work();
        sandbox.script(
            "job",
            &format!("{start} {AWAIT_WORK}; echo $$ >top; exit 3"),
        );
        let job = sandbox.start(&format!("taketurns run {flags} q {wrapper} ./job 2>said"));
        let top = sandbox.pid_in("top");
        eventually("the command ends", || !is_running(top));
        if flags == "--close" {
            let said = format!("work (pid {})", sandbox.pid_in("worker"));
            eventually("run says why it waits", || {
                sandbox.read("said").contains(&said) || job.session.ended().is_some()
            });
        }
        assert!(!next_job_follows_work(&sandbox, start));
        assert_eq!(job.outcome().code, if flags == "--queue" { 0 } else { 3 });
    }
}

#[test]
fn a_command_that_fails_may_leave_a_daemon_and_its_workers_can_be_cancelled() {
    let sandbox = with_work();
    let daemon = format!("taketurns run q -c 'setsid ./work & {AWAIT_WORK}; exit 3'");
    assert_eq!(sandbox.start(&daemon).outcome().code, 3);
    assert!(is_running(sandbox.pid_in("worker")));

    let job = sandbox.start("taketurns run q -c 'sleep 600 & echo $$ >top; exit 3'");
    let top = sandbox.pid_in("top");
    eventually("the command ends", || !is_running(top));
    sandbox.ok("taketurns cancel q --all");
    assert_eq!((job.outcome().code, job.session.members()), (3, vec![]));
}

#[test]
fn a_command_that_fails_does_not_hold_up_the_jobs_that_it_left_in_the_line() {
    for shell in SHELLS {
        for start in [
            "taketurns run --queue q echo ran;",
            "taketurns run -q --bg q echo ran &",
            "(taketurns run -q q echo ran; true) &",
            "(taketurns run -q q echo ran & wait) &",
            "taketurns run other taketurns run -q q echo ran &",
        ] {
            let sandbox = Sandbox::new();
            let job = sandbox.start(&format!("taketurns run q {shell} -c '{start} exit 3'"));
            job.await_output("ran\n");
            assert_eq!(job.outcome().code, 3);
        }
    }
}

#[test]
fn nor_does_it_wait_for_a_job_that_it_left_in_the_line_of_an_enclosing_turn() {
    for outer in ["taketurns run ./q", "taketurns acquire ./q;"] {
        for inner in ["other", "--reenter ./q"] {
            let sandbox = Sandbox::new();
            sandbox.script("job", "taketurns run --queue ./q echo ran; exit 3");
            let script = format!("{outer} taketurns run -q {inner} ./job || echo $?");
            let job = sandbox.start_in("dash", &script);
            job.outcome();
            eventually("the queued job runs", || job.output().contains("ran"));
        }
    }
}

#[test]
fn a_worker_that_waits_at_another_gate_keeps_the_turn() {
    let sandbox = with_work();
    let holder = sandbox.hold("other");
    let job =
        sandbox.start("taketurns run q -c 'taketurns run --queue other ./work; exit 3' 2>said");
    eventually("run says why it waits", || {
        sandbox.read("said").contains("failed") || job.session.ended().is_some()
    });
    holder.finish().success();
    assert!(!next_job_follows_work(&sandbox, "a queued worker"));
}

#[test]
fn a_worker_that_has_left_a_job_in_the_line_still_keeps_the_turn() {
    let sandbox = with_work();
    let job =
        sandbox.start("taketurns run q -c '(taketurns run -q q true & exec ./work) & exit 3'");
    sandbox.pid_in("worker");
    sandbox.await_counts("q", Some(1), 1);
    assert!(!next_job_follows_work(&sandbox, "a busy parent"));
    assert_eq!(job.outcome().code, 3);
}

#[test]
fn the_turn_outlasts_a_run_that_its_command_kills_first_of_all() {
    let hide =
        r#"for n in {10..20}; do eval "exec $n>&-"; done; kill -9 $PPID; exec env -i ./work"#;
    for flags in ["", "--close"].repeat(5) {
        let sandbox = with_work();
        let job = sandbox.start(&format!("taketurns run {flags} q bash -c '{hide}'"));
        assert_eq!(job.outcome().code, -libc::SIGKILL);
        sandbox.pid_in("worker");
        assert!(next_job_follows_work(&sandbox, flags));
    }
}

#[test]
fn a_job_does_not_wait_for_its_own_dead_ancestor() {
    for (flags, start) in [
        ("", "taketurns run --queue q echo ran;"),
        ("--close", "taketurns run --queue q echo ran;"),
        ("", "taketurns run -q q echo ran &"),
        ("", "taketurns run --queue --also q other echo ran;"),
    ] {
        let sandbox = Sandbox::new();
        let mut job = sandbox.start(&format!("taketurns run {flags} q -c '{start} cat'"));
        sandbox.await_counts("q", Some(1), 1);
        job.await_keeper();
        job.session.signal(Signal::KILL);
        sandbox.run("taketurns run -w 0.1 q true").fails(1, &[]);
        assert_eq!(job.output(), "");
        job.close_input();
        job.await_output("ran\n");
    }
}

#[test]
fn a_job_whose_run_was_killed_reenters_its_turn_or_is_warned() {
    let sandbox = Sandbox::new();
    let mut job = sandbox.start(
        "taketurns run -j 2 -k 2 q -c 'echo in; read line
        taketurns run --reenter -n -k 1 q printenv TAKETURNS_SLOT
        taketurns run -n q true 2>&1 | grep -c \"own ancestor\"'",
    );
    job.await_output("in\n");
    job.session.signal(Signal::KILL);
    job.outcome();
    job.tell("go");
    job.await_output("in\n0,1\n1\n");
}

#[test]
fn a_daemon_does_not_reenter_the_turn_of_another_job_whose_run_was_killed() {
    let sandbox = Sandbox::new();
    let left = sandbox.start(
        "taketurns run q -c '(until [ -e go ]; do sleep 0.01; done
        taketurns run --reenter -qn q true; echo $?) &'",
    );
    left.outcome().success();
    let holder = sandbox.hold("q");
    holder.session.signal(Signal::KILL);
    holder.outcome();
    sandbox.ok("touch go");
    left.await_output("1\n");
}

/// A script for an account that nothing else uses, which may have 20 processes.
fn with_few_processes(sandbox: &Sandbox, script: &str) -> String {
    static COUNT: std::sync::atomic::AtomicU32 = std::sync::atomic::AtomicU32::new(0);
    let count = COUNT.fetch_add(1, std::sync::atomic::Ordering::Relaxed);
    let account = 1_000_000 + 2 * std::process::id() + count;
    sandbox.ok("taketurns create --mode 666 ./q");
    let become_it = format!("setpriv --reuid {account} --regid {account} --clear-groups");
    format!("prlimit --nproc=20 {become_it} dash -c '{script}'")
}

#[test]
#[cfg_attr(
    taketurns_portable,
    ignore = "only Linux can tell how many more would fit"
)]
fn a_job_that_the_queue_accepts_has_the_processes_to_run() {
    let Some(sandbox) = Sandbox::for_root() else {
        return;
    };
    let submit = with_few_processes(
        &sandbox,
        "while taketurns run --queue ./q -c \"/bin/echo ran; true\"; do echo >>accepted; done
        echo >full; read line",
    );
    let holder = sandbox.hold("./q");
    let submitter = sandbox.start(&format!("{submit} 2>said"));
    sandbox.await_text("full", "\n");
    holder.finish().success();
    sandbox.ok("taketurns wait --check ./q");
    let accepted = sandbox.read("accepted").len();
    assert!(accepted >= 10 && sandbox.read("said").contains("ulimit -u"));
    assert_eq!(submitter.output(), "ran\n".repeat(accepted));
}

#[test]
fn a_queued_job_waits_until_there_is_room_for_its_command() {
    let Some(sandbox) = Sandbox::for_root() else {
        return;
    };
    let submit = with_few_processes(&sandbox, "taketurns run --queue ./q echo ran");
    let holder = sandbox.hold("./q");
    let submitter = sandbox.start(&format!("{submit} 2>said"));
    submitter.outcome().success();
    let queued = &sandbox.json("./q")["waiters"][0]["pid"];
    // As its own account, which needs no privilege for this.
    let set_limit = |limit| {
        let account = format!("$(stat -c %u /proc/{queued})");
        sandbox.ok(&format!(
            "setpriv --reuid {account} --regid {account} --clear-groups \
             prlimit --pid {queued} --nproc={limit}:"
        ))
    };
    set_limit(1);
    holder.finish().success();
    eventually("it says why it has not started", || {
        !sandbox.read("said").is_empty()
    });
    assert!(sandbox.read("said").contains("goes on trying"));
    set_limit(20);
    sandbox.ok("taketurns wait --check ./q");
    assert_eq!(submitter.output(), "ran\n");
}

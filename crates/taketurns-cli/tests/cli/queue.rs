//! `run --queue` and `wait --check`.

use rustix::process::{Signal, kill_process};

use crate::sandbox::{SHELLS, Sandbox, is_running, to_pid};
use crate::support::{eventually, setting};

/// Whether each line of `said` has its phrases, in whatever order the lines come.
#[track_caller]
fn expect_lines(said: &str, lines: &[[&str; 2]]) {
    let is_said = |[a, b]: &[&str; 2]| said.lines().any(|it| it.contains(a) && it.contains(b));
    assert!(
        lines.iter().all(is_said) && said.lines().count() == lines.len(),
        "{said}"
    );
}

#[test]
fn a_loop_submits_all_its_jobs_at_once_and_they_run_in_that_order() {
    for (shell, jobs) in [
        ("dash", setting("TAKETURNS_QUEUED_JOBS", 1000)),
        ("bash", 50),
    ] {
        let sandbox = Sandbox::new();
        let holder = sandbox.hold("q");
        let script = format!("for i in $(seq {jobs}); do taketurns run --queue q echo $i; done");
        let submitter = sandbox.start_in(shell, &script);
        assert_eq!(submitter.outcome().success(), "");
        assert_eq!(sandbox.status("q").waiters.len() as u64, jobs);
        holder.finish().success();
        sandbox.ok("taketurns wait --check q");
        assert!(
            submitter.output() == sandbox.ok(&format!("seq {jobs}")),
            "{}",
            submitter.output()
        );
    }
}

#[test]
fn what_keeps_a_job_out_of_the_line_goes_to_the_caller_and_disturbs_nobody() {
    let sandbox = Sandbox::new();
    let holder = sandbox.hold("q");
    let queued = sandbox.start("taketurns run --queue q echo ran");
    queued.outcome().success();
    for (arguments, code, cause) in [
        ("-n q", 1, "busy"),
        ("-k 2 q", 65, "2 permits"),
        ("-j 0 q", 64, "1 or more"),
        ("--also q q", 64, "twice"),
        ("no/such", 66, "no/such"),
    ] {
        let outcome = sandbox.run(&format!("taketurns run --queue {arguments} true"));
        outcome.fails(code, &[cause]);
    }
    holder.finish().success();
    sandbox.ok("taketurns wait --check q");
    assert_eq!(queued.output(), "ran\n");
}

#[test]
fn a_check_names_each_failure_once_even_if_it_was_long_ago() {
    for shell in SHELLS {
        let sandbox = Sandbox::new();
        let submitter = sandbox.start_in(
            shell,
            r#"taketurns run --queue q true
            taketurns run --queue --label "$(printf 'three\n\033[31m')" q -c 'exit 3'
            taketurns run --bg --label killed q -c 'kill -9 $$'
            taketurns run --queue q no-such-program
            taketurns run q false || taketurns run --bg q also-missing || true
            taketurns wait q; taketurns status q; taketurns remove --unused"#,
        );
        assert_eq!(
            submitter.outcome().success(),
            "q: width 1, idle, needs repair\n"
        );
        let checked = sandbox.run("taketurns wait --check q");
        let failures = [
            [r"three\n\u{1b}[31m (pid", "status 3"],
            ["killed (pid", "signal 9 (status 137)"],
            ["no-such-program (pid", "status 127"],
        ];
        expect_lines(&checked.err, &failures);
        assert_eq!(checked.code, 1);
        assert_eq!(sandbox.ok("taketurns wait --check q 2>&1"), "");
    }
}

#[test]
fn jobs_that_never_ran_or_lost_their_run_have_failed_and_a_stopped_one_is_waited_for() {
    let sandbox = Sandbox::new();
    let submitter = sandbox.start_in(
        "dash",
        "taketurns run --bg --label holding q sleep 600
        for label in killed cancelled stopped; do taketurns run --queue --label $label q true; done
        taketurns run --queue -w 0.05 --label late q true",
    );
    submitter.outcome().success();
    sandbox.await_counts("q", Some(1), 3);
    let gate = sandbox.status("q");
    let pids = [&gate.holders[..], &gate.waiters].concat();
    let pids: Vec<_> = pids.iter().map(|it| it.pid.unwrap()).collect();
    for (index, signal) in [(1, Signal::KILL), (2, Signal::TERM), (3, Signal::STOP)] {
        kill_process(to_pid(pids[index]), signal).unwrap();
    }
    eventually("two waiters end", || {
        !is_running(pids[1]) && !is_running(pids[2])
    });
    sandbox.ok(&format!(
        "sleep=$(pgrep -P {0} -x sleep); kill -9 {0} $sleep",
        pids[0]
    ));
    let early = sandbox.run("taketurns wait --check -w 0.3 q");
    expect_lines(&early.err, &[["\"q\"", "timed out"]]);
    kill_process(to_pid(pids[3]), Signal::CONT).unwrap();
    let failures = [
        ["holding (pid", "`run` was killed"],
        [&format!("killed (pid {})", pids[1]), "`run` was killed"],
        ["cancelled (pid", "was cancelled"],
        ["late (pid", "never ran"],
    ];
    expect_lines(&sandbox.run("taketurns wait --check q").err, &failures);
}

#[test]
fn the_record_is_bounded_and_lives_in_the_gate() {
    let sandbox = Sandbox::new();
    let before = sandbox.ok(
        "for i in {1..520}; do taketurns run -q --bg -j 2 --label $(printf é%.0s {1..99}) q false; done
        taketurns wait q; taketurns remove --unused; ls -A $TAKETURNS_DIR; du -k $TAKETURNS_DIR/q",
    );
    let kib = before
        .strip_prefix("q\n")
        .unwrap()
        .split('\t')
        .next()
        .unwrap();
    assert!(kib.parse::<u32>().unwrap() <= 256, "{before}");
    let said = sandbox.run("taketurns wait --check q").err;
    assert_eq!(said.matches("é (pid").count(), 512);
    assert!(said.contains("8 more jobs failed"), "{said}");
    eventually("the checked gate counts as unused", || {
        sandbox
            .ok("taketurns remove --unused; ls -A $TAKETURNS_DIR")
            .is_empty()
    });
    sandbox.ok("taketurns wait --check q; test ! -e $TAKETURNS_DIR/q");
}

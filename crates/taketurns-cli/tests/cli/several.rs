//! `--also`, and cycles of waits between gates.

use rustix::process::Signal;

use crate::sandbox::{Job, SHELLS, Sandbox, peak};
use crate::support::eventually;

#[test]
fn jobs_that_name_gates_in_any_order_or_spelling_never_deadlock_or_overlap() {
    for shell in SHELLS {
        let sandbox = Sandbox::new();
        sandbox.script("job", "echo + >>log; echo - >>log");
        let script = "repeat() { for i in $(seq 15); do taketurns run \"$@\" ./job; done; }
            repeat a --also b --also c & repeat c --also b --also a &
            repeat b --also $TAKETURNS_DIR/./a & repeat --queue a --also c --also b &
            wait; taketurns wait --check a";
        sandbox.start_in(shell, script).finish().success();
        let log = sandbox.read("log");
        assert_eq!((log.lines().count(), peak(&log)), (120, 1));
    }
}

#[test]
fn giving_up_or_dying_at_one_gate_frees_the_others() {
    for (busy, free) in [("a", "b"), ("b", "a")] {
        let sandbox = Sandbox::new();
        sandbox.ok("taketurns create a; taketurns create b");
        let holder = sandbox.hold(busy);
        for flag in ["-n", "-w 0.05"] {
            let outcome = sandbox.run(&format!("taketurns run {flag} a --also b echo ran"));
            outcome.fails(1, &[&format!("\"{busy}\""), "held by cat"]);
        }
        for signal in [Signal::TERM, Signal::KILL] {
            let waiter = sandbox.queue(busy, &format!("--also {free} echo ran"));
            waiter.session.signal(signal);
            waiter.outcome();
            sandbox.ok(&format!("taketurns run -n {free} true"));
        }
        // It is in only one of the lines, but it is a job of the gate that it named first.
        let queued = sandbox.start(&format!("taketurns run --queue {free} --also {busy} false"));
        queued.outcome().success();
        sandbox
            .run(&format!("taketurns wait -w 0.1 {free}"))
            .fails(1, &["timed out"]);
        holder.finish().success();
        sandbox
            .run(&format!("taketurns wait --check {free}"))
            .fails(1, &["false"]);
    }
}

#[test]
fn a_width_and_a_weight_are_for_the_first_gate_and_a_death_is_told_from_any() {
    let sandbox = Sandbox::new();
    sandbox.ok("taketurns create b -j 2; taketurns run b -c 'kill -9 $$' || true");
    let show = "echo $TAKETURNS_SLOT $TAKETURNS_RECOVERED; taketurns status | grep width";
    assert_eq!(
        sandbox.ok(&format!("taketurns run -j 8 -k 3 a --also b -c '{show}'")),
        "0,1,2 1\na: width 8, 3 permits held\nb: width 2, 1 permit held, needs repair\n"
    );
    let twice = sandbox.run("taketurns run a --also $TAKETURNS_DIR/a echo ran");
    twice.fails(64, &["twice"]);
}

#[test]
fn jobs_with_one_gate_and_with_two_keep_their_order_at_the_gate_that_they_share() {
    // One of the two gates is taken first, and the holder has one or both.
    for (shared, other) in [("a", "b"), ("b", "a")] {
        for held in [String::new(), format!("--also {other}")] {
            let sandbox = Sandbox::new();
            sandbox.ok("taketurns create a; taketurns create b");
            let holder = sandbox.hold(&format!("{shared} {held}"));
            let submitter = sandbox.start_in(
                "dash",
                &format!(
                    "for n in 0 2 4; do taketurns run --queue {shared} --also {other} printf $n
                    taketurns run --queue {shared} printf $((n + 1)); done"
                ),
            );
            submitter.outcome().success();
            holder.finish().success();
            sandbox.ok(&format!("taketurns wait --check {shared}"));
            assert_eq!(submitter.output(), "012345", "{shared} {held}");
        }
    }
}

#[test]
fn a_job_that_waits_at_one_gate_does_not_hold_up_the_line_of_another() {
    for (slow, quick) in [("a", "b"), ("b", "a")] {
        let sandbox = Sandbox::new();
        sandbox.ok("taketurns create a; taketurns create b");
        let [slow_holder, quick_holder] = [slow, quick].map(|gate| sandbox.hold(gate));
        let both = sandbox.start("taketurns run --queue a --also b echo ran");
        both.outcome().success();
        quick_holder.finish().success();
        // Unless the job has taken it, being the first of its two.
        let next = sandbox.start(&format!("taketurns run {quick} true"));
        eventually("one of them has the gate", || {
            let holders = sandbox.status(quick).holders;
            next.session.ended().is_some() || holders.iter().any(|holder| holder.label == "echo")
        });
        slow_holder.finish().success();
        both.await_output("ran\n");
        next.finish().success();
    }
}

/// Holds `first`, and once the file `go` exists waits for `second`.
fn nested(sandbox: &Sandbox, flags: &str, first: &str, second: &str) -> Job {
    let inner =
        format!("until [ -e go ]; do sleep 0.01; done; taketurns run -k 1 {second} true; true");
    let job = sandbox.start(&format!(
        "taketurns run {flags} --label has-{first} {first} -c 'echo in; {inner}'"
    ));
    job.await_output("in\n");
    job
}

#[test]
fn status_points_out_a_cycle_of_waits() {
    let sandbox = Sandbox::new();
    let a = nested(&sandbox, "", "a", "b");
    let _b = nested(&sandbox, "", "b", "c");
    let c = sandbox.start_in(
        "dash",
        "taketurns acquire c; touch go; taketurns acquire a; true",
    );
    let _bystander = [sandbox.hold("d"), sandbox.queue("d", "true")];
    for gate in ["a", "b", "c"] {
        sandbox.await_counts(gate, Some(1), 1);
    }
    for arguments in ["", "b"] {
        let table = sandbox.ok(&format!("taketurns status {arguments}"));
        assert_eq!(table.matches("cycle of waits").count(), 1, "{table}");
        for (job, label, holds, wants) in [(&a, "has-a", "a", "b"), (&c, "dash", "c", "a")] {
            let link = format!(
                "{label} (pid {}) holds {holds} and waits for {wants}",
                job.session.pid()
            );
            assert!(table.contains(&link), "{table}");
        }
    }
    assert_eq!(
        sandbox.json("b")["cycle"],
        serde_json::json!(["b", "c", "a"])
    );
    assert!(
        !sandbox
            .ok("taketurns status d; taketurns status d --json")
            .contains("cycle")
    );
    sandbox.ok(&format!("taketurns cancel a {}", a.session.pid()));
    c.outcome().success();
}

#[test]
fn waits_that_another_holder_can_end_are_no_cycle() {
    let sandbox = Sandbox::new();
    let _jobs = [
        sandbox.hold("-j 2 a"),
        nested(&sandbox, "-j 2", "a", "b"),
        nested(&sandbox, "", "b", "a"),
    ];
    sandbox.ok("touch go");
    sandbox.await_counts("a", Some(2), 1);
    sandbox.await_counts("b", Some(1), 1);
    assert!(!sandbox.ok("taketurns status").contains("cycle"));
    assert!(
        sandbox
            .ok("taketurns resize a 1; taketurns status")
            .contains("cycle")
    );
}

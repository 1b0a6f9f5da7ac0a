//! One name is one gate: when its file is deleted or emptied, and however it is spelled.

use crate::sandbox::Sandbox;
use crate::support::eventually;

#[test]
fn the_holder_of_an_emptied_gate_ends_with_its_commands_status_and_others_are_told_why() {
    for flags in ["", "-j 1"] {
        let sandbox = Sandbox::new();
        let holder = sandbox.start(&format!(
            "taketurns run {flags} q -c 'echo in; cat; exit 7'"
        ));
        holder.await_output("in\n");
        let waiter = sandbox.queue("q", "echo ran");
        sandbox.ok("exec 9>$TAKETURNS_DIR/q");
        for command in ["run q echo ran", "run --queue q echo ran", "acquire q"] {
            sandbox
                .run(&format!("taketurns {command}"))
                .fails(66, &["emptied"]);
        }
        waiter.outcome().fails(66, &["emptied"]);
        let outcome = holder.finish();
        assert!(
            outcome.code == 7 && outcome.err.contains("emptied"),
            "{outcome:?}"
        );
        assert_eq!(sandbox.ok("taketurns run q echo ran"), "ran\n");
    }
}

#[test]
fn a_command_may_empty_its_own_gate_however_it_then_ends() {
    for (flags, end, code) in [
        ("", "true", 0),
        ("-j 2", "kill -9 $$", 137),
        ("--bg", "false", 0),
    ] {
        let script = format!(
            "taketurns run {flags} q -c ': >$TAKETURNS_DIR/q; {end}' 2>&1 | cat
            exit $PIPESTATUS"
        );
        let outcome = Sandbox::new().run(&script);
        assert!(
            outcome.code == code && outcome.out.contains("emptied"),
            "{outcome:?}"
        );
    }
}

#[test]
fn after_a_deletion_the_holder_says_so_and_a_waiter_joins_the_new_gate() {
    let sandbox = Sandbox::new();
    let old = sandbox.hold("-q q 2>old");
    let waiter = sandbox.queue("q", "echo ran");
    // Stopped, it cannot make the new gate itself.
    sandbox.ok(&format!(
        "kill -STOP {}; rm $TAKETURNS_DIR/q",
        waiter.session.pid()
    ));
    let new = sandbox.hold("q");
    sandbox.ok(&format!("kill -CONT {}", waiter.session.pid()));
    sandbox.await_counts("q", Some(1), 1);
    eventually("the holder says so", || {
        sandbox.read("old").contains("was deleted")
    });
    assert_eq!(waiter.output(), "");
    new.finish().success();
    let outcome = waiter.finish();
    assert!(
        outcome
            .err
            .contains("joining the gate that now has the name")
    );
    assert_eq!(outcome.success(), "ran\n");
    old.finish().success();
    assert_eq!(sandbox.read("old").lines().count(), 1);
}

#[test]
fn a_queued_job_that_moves_to_a_new_gate_is_still_checked() {
    let sandbox = Sandbox::new();
    let holder = sandbox.hold("q");
    let queued = sandbox.start("taketurns run --queue q -c 'sleep 0.2; exit 3'");
    queued.outcome().success();
    let check = sandbox.start("taketurns wait --check q");
    let watching = format!(
        "grep -q $TAKETURNS_DIR/q /proc/{}/maps",
        check.session.pid()
    );
    eventually("the check has the gate open", || {
        sandbox.run(&watching).code == 0
    });
    sandbox.ok("rm $TAKETURNS_DIR/q");
    holder.finish().success();
    check.outcome().fails(1, &["status 3"]);
}

#[test]
fn a_dangling_link_is_an_error() {
    let sandbox = Sandbox::new();
    sandbox.ok("ln -s nowhere dangling");
    for name in ["./dangling/", "./dangling", "./dangling/.", "./dangling/q"] {
        let outcome = sandbox.run(&format!("timeout -s KILL 20 taketurns run {name} echo ran"));
        assert!(
            matches!(outcome.code, 64 | 66) && outcome.err.contains(name),
            "{outcome:?}"
        );
    }
}

#[test]
fn a_literal_tilde_is_the_home_directory_and_another_variable_is_refused() {
    let sandbox = Sandbox::new();
    let inner = "env TAKETURNS_DIR='~/gates' taketurns run -n q echo ran";
    let script = format!("TAKETURNS_DIR=$HOME/gates taketurns run q {inner}");
    sandbox.run(&script).fails(1, &["busy"]);
    let outcome = sandbox.run("TAKETURNS_DIR='$STATE/gates' taketurns run q echo ran");
    assert!(
        outcome.code != 0 && outcome.err.contains("$STATE"),
        "{outcome:?}"
    );
    assert_eq!(
        sandbox.ok("TAKETURNS_DIR=plain taketurns run q ls"),
        "gates\nplain\n"
    );
}

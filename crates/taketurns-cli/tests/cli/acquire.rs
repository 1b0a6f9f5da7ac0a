//! `acquire` and `release`.

use rustix::process::Signal;

use crate::pty::Terminal;
use crate::sandbox::{Job, SHELLS, Sandbox};
use crate::support::eventually;

/// A shell that has run `taketurns acquire ARGUMENTS`, and releases `q` when its input ends.
fn holder(sandbox: &Sandbox, shell: &str, arguments: &str) -> Job {
    let script = format!("taketurns acquire {arguments}; echo in; cat; taketurns release q");
    let job = sandbox.start_in(shell, &script);
    job.await_output("in\n");
    job
}

#[test]
fn the_turn_is_the_shells_until_it_releases() {
    for shell in SHELLS {
        let sandbox = Sandbox::new();
        let job = holder(&sandbox, shell, "q");
        let shown = &sandbox.status("q").holders[0];
        assert_eq!((shown.pid, &*shown.label), (Some(job.session.pid()), shell));
        sandbox
            .run("taketurns acquire -n -E 9 q; exit $?")
            .fails(9, &["busy", shell]);
        sandbox
            .run("taketurns release q; exit $?")
            .fails(64, &["holds no turn", "--pid"]);
        job.finish().success();
        let after = sandbox.ok("taketurns status q; taketurns remove q");
        assert_eq!(after, "q: width 1, idle\n");
    }
}

#[test]
fn the_turn_comes_back_as_a_death_however_the_shell_ends() {
    for (shell, end) in [
        ("dash", "exit"),
        ("bash", "kill -9 $$"),
        ("dash", "kill -9 0"),
    ] {
        let sandbox = Sandbox::new();
        let script = format!("taketurns acquire q; sleep 600 & echo in; cat; {end}");
        let mut job = sandbox.start_in(shell, &script);
        job.await_output("in\n");
        let next = sandbox.queue("q", "printenv TAKETURNS_RECOVERED");
        job.close_input();
        assert_eq!(next.finish().success(), "1\n");
        assert_eq!(sandbox.status("q").deaths, 1);
    }
}

#[test]
fn a_script_is_told_of_a_death_and_its_release_repairs() {
    let sandbox = Sandbox::new();
    sandbox.run("taketurns run q -c 'kill -9 $$'");
    assert!(
        holder(&sandbox, "dash", "q")
            .finish()
            .err
            .contains("holder died")
    );
    assert!(!sandbox.status("q").recovered);
}

#[test]
fn a_stopped_or_signalled_shell_keeps_its_turn() {
    let sandbox = Sandbox::new();
    let script = "trap 'echo caught' TERM; taketurns acquire q; pkill -TERM -x turn-of-$$; kill 0
        cat; pkill -STOP -x turn-of-$$; taketurns release q; taketurns run -n q echo free";
    let job = sandbox.start_in("dash", script);
    job.await_output("caught\n");
    job.session.signal(Signal::STOP);
    sandbox
        .run("taketurns run -w 0.4 q true")
        .fails(1, &["timed out"]);
    job.session.signal(Signal::CONT);
    assert_eq!(job.finish().success(), "caught\nfree\n");
}

#[test]
fn it_holds_none_of_the_shells_pipes_open() {
    for shell in SHELLS {
        let script = "echo \"[$(taketurns acquire --pid $$ q 2>&1 7>&1)]\"
            taketurns acquire --pid $$ other | cat
            taketurns run -qn q true || echo held
            (taketurns release --pid $$ q; taketurns release --pid $$ other); true";
        let output = Sandbox::new().start_in(shell, script).outcome().success();
        assert_eq!(output, "[]\nheld\n");
    }
}

#[test]
fn a_wait_ends_with_its_owner_and_is_no_death() {
    let sandbox = Sandbox::new();
    let _holder = sandbox.hold("q");
    let owner = sandbox.start("cat");
    let waiting = sandbox.start(&format!(
        "taketurns acquire --pid {} q",
        owner.session.pid()
    ));
    sandbox.await_counts("q", Some(1), 1);
    owner.finish().success();
    waiting.outcome().fails(65, &["ended before its turn came"]);
    assert_eq!(sandbox.status("q").deaths, 0);
}

#[test]
fn ctrl_c_ends_the_wait_but_not_a_turn_that_is_held() {
    let sandbox = Sandbox::new();
    let _holder = sandbox.hold("busy");
    let mut terminal = Terminal::shell(&sandbox);
    terminal.press("taketurns acquire q; taketurns acquire busy\n");
    sandbox.await_counts("busy", Some(1), 1);
    terminal.press("\x03");
    sandbox.await_counts("busy", Some(1), 0);
    terminal.await_prompt();
    sandbox.run("taketurns run -n q true").fails(1, &["bash"]);
    terminal.hang_up();
    sandbox.ok("taketurns run q true");
}

#[test]
fn each_release_gives_back_the_latest_turn_and_the_gates_taken_with_it() {
    let output = Sandbox::new().ok(r#"held() { taketurns status | grep -c holds || true; }
        taketurns acquire -j 3 -k 2 q; taketurns acquire -k 1 --also other q; held
        taketurns release q; held; taketurns status q | head -1
        taketurns release q; held"#);
    assert_eq!(output, "3\n1\nq: width 3, 2 permits held\n0\n");
}

#[test]
fn a_process_that_reuses_the_owners_pid_has_no_turn() {
    let Some(sandbox) = Sandbox::for_root() else {
        return;
    };
    // The agent is stopped, so that it is still there when the pid is reused.
    sandbox.script(
        "inside",
        "sleep 600 & owner=$!; taketurns acquire --pid $owner q
        agent=$(pgrep -x turn-of-$owner); kill -STOP $agent; kill -9 $owner; wait $owner; sleep 0.1
        echo $((owner - 1)) >/proc/sys/kernel/ns_last_pid; sleep 600 &
        [ $! = $owner ] || exit; taketurns release --pid $owner q; echo $?
        kill -CONT $agent; taketurns run q printenv TAKETURNS_RECOVERED",
    );
    assert_eq!(
        sandbox.ok("unshare --pid --fork --mount-proc ./inside"),
        "64\n1\n"
    );
}

#[test]
fn release_says_if_the_gate_was_deleted_and_still_ends_the_agent() {
    let sandbox = Sandbox::new();
    let job = holder(&sandbox, "bash", "q");
    let agent = format!("pgrep -r S -x turn-of-{}", job.session.pid());
    eventually("the agent sleeps", || sandbox.run(&agent).code == 0);
    sandbox.ok("rm $TAKETURNS_DIR/q");
    let outcome = job.finish();
    assert!(
        outcome.code == 0 && outcome.err.contains("was deleted"),
        "{outcome:?}"
    );
    assert_eq!(sandbox.run(&agent).code, 1);
}

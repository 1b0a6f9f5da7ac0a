//! `run --bg` and `wait`.

use rustix::process::Signal;

use crate::sandbox::Sandbox;
use crate::support::eventually;

#[test]
fn bg_returns_only_once_the_turn_is_granted_and_wait_sees_the_job_out() {
    let sandbox = Sandbox::new();
    let holder = sandbox.hold("q");
    let mut job = sandbox.queue("q", "--bg cat");
    assert_eq!(job.session.ended(), None);
    holder.finish().success();
    job.outcome().success();
    sandbox
        .run("taketurns wait q -w 0.1")
        .fails(1, &["timed out"]);
    sandbox
        .run("taketurns wait q -w 0")
        .fails(1, &["timed out"]);
    job.tell("still reading");
    job.close_input();
    sandbox.ok("taketurns wait q");
    assert_eq!(job.output(), "still reading\n");
    assert_eq!(sandbox.ok("taketurns status q"), "q: width 1, idle\n");
}

#[test]
fn bg_reports_whatever_keeps_the_command_from_starting() {
    let sandbox = Sandbox::new();
    sandbox
        .run("taketurns run --bg q no-such-program")
        .fails(127, &["no-such-program"]);
    sandbox
        .run("taketurns run --bg -k 2 q true")
        .fails(65, &["2 permits"]);
    sandbox
        .run("taketurns run --bg no/such true")
        .fails(66, &["no/such"]);
    let _holder = sandbox.hold("q");
    sandbox
        .run("taketurns run --bg -n -E 9 q true")
        .fails(9, &["busy"]);
}

#[test]
fn bg_succeeds_however_soon_the_command_fails_and_says_so_later() {
    let output = Sandbox::new().ok("(for i in {1..50}; do taketurns run --bg -j 8 q false; done
          taketurns run -q --bg q false; taketurns run --bg q true) 2>&1 | cat");
    assert_eq!(
        output,
        "taketurns: gate \"q\": false exited with status 1\n".repeat(50)
    );
}

#[test]
fn ending_a_waiting_bg_cancels_its_job() {
    let sandbox = Sandbox::new();
    let _holder = sandbox.hold("q");
    for signal in [Signal::TERM, Signal::KILL] {
        let job = sandbox.queue("q", "--bg echo ran");
        job.session.signal(signal);
        job.outcome().fails(-signal.as_raw(), &[]);
        eventually("its worker ends", || job.session.members().is_empty());
    }
}

#[test]
fn the_pid_in_status_is_the_one_to_signal() {
    let sandbox = Sandbox::new();
    let job = sandbox.start("taketurns run --bg q sleep 600");
    job.outcome().success();
    let pid = &sandbox.json("q")["holders"][0]["pid"];
    sandbox.ok(&format!("kill {pid}; taketurns wait q"));
    eventually("the job ends", || job.session.members().is_empty());
}

#[test]
fn waiting_for_a_missing_gate_succeeds_and_creates_nothing() {
    assert_eq!(
        Sandbox::new().ok("taketurns wait q; ls -A $TAKETURNS_DIR"),
        ""
    );
}

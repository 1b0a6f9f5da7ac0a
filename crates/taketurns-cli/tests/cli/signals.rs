//! Signals sent to `run` by other processes.

use rustix::process::{Signal, kill_process};

use crate::sandbox::{Sandbox, is_stopped, to_pid};
use crate::support::eventually;

#[test]
fn a_signal_while_waiting_leaves_the_line_and_runs_nothing() {
    let sandbox = Sandbox::new();
    let holder = sandbox.hold("q");
    for signal in [Signal::TERM, Signal::INT, Signal::HUP, Signal::USR1] {
        let waiter = sandbox.queue("q", "echo ran");
        waiter.session.signal(signal);
        waiter.finish().fails(-signal.as_raw(), &[]);
        assert!(sandbox.status("q").waiters.is_empty());
    }
    holder.finish().success();
    assert_eq!(sandbox.ok("taketurns status q"), "q: width 1, idle\n");
}

#[test]
fn signals_reach_the_command_which_keeps_its_turn_while_it_handles_them() {
    let sandbox = Sandbox::new();
    let job = sandbox.start(
        r#"taketurns run q -c 'for s in TERM INT HUP QUIT USR1 ALRM; do trap "echo $s" $s; done
           echo ready; until [ -e stop ]; do sleep 0.01; done; exit 3'"#,
    );
    let mut heard = String::from("ready\n");
    job.await_output(&heard);
    for name in ["TERM", "INT", "HUP", "QUIT", "USR1", "ALRM"] {
        sandbox.ok(&format!("kill -{name} {}", job.session.pid()));
        heard += &format!("{name}\n");
        job.await_output(&heard);
    }
    sandbox.run("taketurns run -n q true").fails(1, &["busy"]);
    sandbox.ok("touch stop");
    assert_eq!(job.finish().code, 3);
    assert!(!sandbox.status("q").recovered);
}

#[test]
fn a_command_that_dies_of_a_relayed_signal_abandons_its_turn() {
    let sandbox = Sandbox::new();
    let holder = sandbox.hold("q");
    holder.session.signal(Signal::TERM);
    assert_eq!(holder.outcome().code, 143);
    assert_eq!(holder.session.members(), [0; 0]);
    assert!(sandbox.status("q").recovered);
}

#[test]
fn the_command_ignores_and_blocks_what_the_caller_did() {
    // The first 31 signals: the C library keeps the next two for itself.
    let masks = |output: String| -> Vec<u64> {
        let mask = |line: &str| u64::from_str_radix(&line[8..], 16).unwrap() & 0x7fff_ffff;
        output.lines().map(mask).collect()
    };
    let sandbox = Sandbox::new();
    for caller in [
        "env",
        "env --ignore-signal=HUP,INT,PIPE --block-signal=USR2",
    ] {
        let through = |wrapper| {
            masks(sandbox.ok(&format!(
                "{caller} {wrapper} grep -E '^Sig(Blk|Ign)' /proc/self/status | cat"
            )))
        };
        assert_eq!(through("taketurns run q"), through(""));
        assert_eq!(through("taketurns run --bg q"), through(""));
    }
}

#[test]
fn under_nohup_a_hang_up_does_not_end_the_wait() {
    let sandbox = Sandbox::new();
    let holder = sandbox.hold("q");
    let waiter = sandbox.start("nohup taketurns run q echo ran");
    sandbox.await_counts("q", Some(1), 1);
    waiter.session.signal(Signal::HUP);
    holder.finish().success();
    assert_eq!(waiter.finish().success(), "ran\n");
}

#[test]
fn under_nohup_a_hang_up_does_not_cancel_the_job() {
    let sandbox = Sandbox::new();
    let mut job = sandbox.start("nohup taketurns run q -c 'sleep 600 & echo in; head -1'");
    job.await_output("in\n");
    job.session.signal(Signal::HUP);
    job.tell("out");
    assert_eq!(job.outcome().success(), "in\nout\n");
}

#[test]
fn stopping_and_resuming_the_command_alone_does_not_strand_the_turn() {
    let sandbox = Sandbox::new();
    let mut holder = sandbox.hold("q");
    let members = holder.session.members();
    let command = members
        .into_iter()
        .find(|&pid| pid != holder.session.pid())
        .unwrap();
    kill_process(to_pid(command), Signal::STOP).unwrap();
    eventually("the command stops", || is_stopped(command));
    sandbox
        .run("taketurns run -w 0.1 q true")
        .fails(1, &["timed out"]);
    kill_process(to_pid(command), Signal::CONT).unwrap();
    holder.tell("again");
    assert_eq!(holder.finish().success(), "in\nagain\n");
}

//! What people bring along: other tools' flags, other systems' line ends, and limited CPUs.

use crate::pty::Terminal;
use crate::sandbox::Sandbox;

#[test]
fn other_tools_flags_work_or_are_answered_with_ours() {
    let sandbox = Sandbox::new();
    assert_eq!(sandbox.ok("taketurns run -o q echo ran"), "ran\n");
    assert_eq!(sandbox.run("taketurns run --bg --fg q -c 'exit 3'").code, 3);
    for (arguments, advice) in [
        ("run -F q true", "leave it out"),
        ("run --no-fork q true", "leave it out"),
        ("run -u q", "taketurns release"),
        ("run --id q true", "needs no flag"),
        ("run -j +0 q true", "100%"),
        ("run -P 4 q true", "use -j"),
        ("list", "taketurns status"),
    ] {
        let outcome = sandbox.run(&format!("taketurns {arguments}"));
        outcome.fails(64, &[advice]);
    }
}

#[test]
fn a_percentage_is_of_the_cpus_that_the_caller_may_use() {
    let sandbox = Sandbox::new();
    let one_cpu = "taskset -c $(taskset -cp $$ | grep -o '[0-9]*$')";
    for (step, width) in [
        ("run -j 300% q true", 3),
        ("resize q 500%", 5),
        ("resize q -200%", 3),
        ("resize q 50%", 1),
    ] {
        sandbox.ok(&format!("{one_cpu} taketurns {step}"));
        assert_eq!(sandbox.status("q").width, width, "{step}");
    }
}

#[test]
fn a_percentage_counts_a_containers_cpu_quota() {
    let Some(sandbox) = Sandbox::for_root() else {
        return;
    };
    // A stand-in for the control group's files, in both versions, which limits nobody.
    let status = sandbox.isolated(
        r#"mount -t tmpfs tmpfs /sys/fs/cgroup
        while IFS=: read -r _ controllers group; do
            case ,$controllers, in
            ,,) mkdir -p /sys/fs/cgroup$group; cd /sys/fs/cgroup$group
                touch cgroup.controllers; echo 100000 100000 >cpu.max;;
            *,cpu,*) mkdir -p /sys/fs/cgroup/cpu$group; cd /sys/fs/cgroup/cpu$group
                echo 100000 | tee cpu.cfs_quota_us >cpu.cfs_period_us;;
            esac
        done </proc/self/cgroup
        taketurns create q -j 300%; taketurns status q"#,
    );
    assert_eq!(status, "q: width 3, idle\n");
}

#[test]
fn a_stray_character_in_a_name_is_shown() {
    let sandbox = Sandbox::new();
    let _holder = sandbox.hold("q");
    for command in [
        "wait @",
        "run @ echo ran",
        "create @",
        "status @",
        "resize @ 2",
        "remove @",
    ] {
        let script = format!("taketurns {}", command.replace('@', r"$'q\r'"));
        sandbox.run(&script).fails(64, &[r#""q\r""#, "CRLF"]);
    }
    for (name, shown) in [
        ("'q '", "' '"),
        (r"$'\xef\xbb\xbfq'", "feff"),
        (r"$'q\n'", r"'\n'"),
    ] {
        let outcome = sandbox.run(&format!("taketurns wait {name}"));
        outcome.fails(64, &["no such gate", shown]);
    }
    assert_eq!(sandbox.ok("ls -A $TAKETURNS_DIR"), "q\n");
}

#[test]
fn a_gate_that_already_has_such_a_name_still_works() {
    let sandbox = Sandbox::new();
    drop(taketurns::Gate::open(sandbox.gates.path("q\r")).unwrap());
    let holder = sandbox.hold(r"$'q\r'");
    let waited = sandbox.run(r"taketurns wait -w 0 $'q\r'");
    waited.fails(1, &["timed out"]);
    assert!(holder.finish().err.contains("CRLF"));
    sandbox.ok(r"taketurns remove $'q\r'");
}

#[test]
fn shell_text_is_labelled_by_its_first_program() {
    let sandbox = Sandbox::new();
    let _job = sandbox.start("taketurns run q -c 'cd /; TOKEN=secret /bin/cat -u'");
    sandbox.await_counts("q", Some(1), 0);
    assert_eq!(sandbox.status("q").holders[0].label, "cat");
}

#[test]
fn top_asks_before_it_pauses_a_gate() {
    let sandbox = Sandbox::new();
    sandbox.ok("taketurns create q");
    let mut top = Terminal::start(&sandbox, "taketurns top");
    for (answer, width) in [("-", 1), ("n", 1), ("y", 0)] {
        top.expect("q quit");
        top.press("-");
        top.expect("Pause q?");
        top.press(answer);
        top.expect("q quit");
        assert_eq!(sandbox.status("q").width, width);
    }
}

//! Faults that users of other locks have met, as far as they show on the command line.

use rustix::process::Signal;

use crate::sandbox::Sandbox;

#[test]
fn when_a_holder_is_killed_the_next_enters_and_is_told() {
    let sandbox = Sandbox::new();
    let holder = sandbox.hold("q");
    let next = sandbox.queue("q", "printenv TAKETURNS_RECOVERED");
    drop(holder);
    assert_eq!(next.finish().success(), "1\n");
    assert_eq!(
        sandbox.ok("taketurns status q"),
        "q: width 1, idle, 1 death\n"
    );
}

#[test]
fn when_only_the_wrapper_is_killed_the_turn_lasts_until_the_command_ends() {
    let sandbox = Sandbox::new();
    let mut holder = sandbox.hold("q");
    let next = sandbox.queue("q", "printenv TAKETURNS_RECOVERED");
    holder.session.signal(Signal::KILL);
    assert_eq!(holder.outcome().code, -libc::SIGKILL);
    sandbox
        .run("taketurns run -w 0.7 q true")
        .fails(1, &["held by cat"]);
    sandbox
        .run("taketurns remove q")
        .fails(65, &["has it open"]);
    holder.tell("alive");
    holder.await_output("in\nalive\n");
    assert_eq!(next.output(), "");
    holder.close_input();
    assert_eq!(next.finish().success(), "1\n");
}

#[test]
fn status_shows_no_pid_for_a_killed_run_whose_command_still_holds() {
    let sandbox = Sandbox::new();
    let holder = sandbox.hold("q");
    holder.session.signal(Signal::KILL);
    holder.outcome();
    let shown = &sandbox.json("q")["holders"][0];
    assert!(shown["pid"].is_null() && shown["label"] == "cat", "{shown}");
}

#[test]
fn status_shows_no_pid_that_another_process_has_reused() {
    let Some(sandbox) = Sandbox::for_root() else {
        return;
    };
    sandbox.script(
        "inside",
        "taketurns run q -c 'touch in; exec sleep 600' & run=$!
        until [ -e in ]; do sleep 0.01; done; kill -9 $run; wait $run; sleep 0.1
        echo $((run - 1)) >/proc/sys/kernel/ns_last_pid; sleep 600 &
        [ $! = $run ] && taketurns status q --json",
    );
    let status = sandbox.ok("unshare --pid --fork --mount-proc ./inside");
    assert!(status.contains(r#""holders":[{"pid":null"#), "{status}");
}

#[test]
fn close_passes_the_command_no_descriptor_of_the_gate() {
    let sandbox = Sandbox::new();
    let count = "-c 'ls -l /proc/$$/fd | grep -c $TAKETURNS_DIR; taketurns run -qn q true'";
    for (flag, descriptors) in [("", "1\n"), ("--close", "0\n")] {
        let outcome = sandbox.run(&format!("taketurns run {flag} q {count}"));
        assert_eq!((&*outcome.out, outcome.code), (descriptors, 1));
    }
}

#[test]
fn a_gate_in_use_is_not_removed() {
    let sandbox = Sandbox::new();
    let holder = sandbox.hold("q");
    sandbox
        .run("taketurns remove q")
        .fails(65, &["\"q\"", "has it open"]);
    sandbox
        .run("taketurns run -n q echo ran")
        .fails(1, &["busy"]);
    holder.finish().success();
    assert_eq!(sandbox.ok("taketurns remove q; ls -A $TAKETURNS_DIR"), "");
}

#[test]
fn a_full_gate_narrowed_from_8_to_2_admits_nobody_until_fewer_than_2_hold() {
    let sandbox = Sandbox::new();
    let mut holders: Vec<_> = (0..8).map(|_| sandbox.hold("-j 8 q")).collect();
    let next = sandbox.queue("q", "-j 8 echo ran");
    sandbox.ok("taketurns resize q 2");
    holders
        .drain(2..)
        .for_each(|holder| drop(holder.finish().success()));
    sandbox
        .run("taketurns run -j 8 -w 0.1 q true")
        .fails(1, &["timed out"]);
    assert_eq!(next.output(), "");
    holders.remove(0).finish().success();
    assert_eq!(next.finish().success(), "ran\n");
}

#[test]
fn a_thousand_rounds_of_create_and_kill_take_bounded_space() {
    let sandbox = Sandbox::new();
    let sizes = sandbox.ok(r#"for i in {1..1000}; do
            taketurns run -j 2 q$((i % 10)) -c 'kill -9 $PPID' || true
        done 2>/dev/null
        for i in {0..9}; do taketurns wait q$i; done
        du -k $TAKETURNS_DIR/* | cut -f1"#);
    assert_eq!(sizes.lines().count(), 10);
    assert!(
        sizes.lines().all(|kib| kib.parse::<u32>().unwrap() <= 64),
        "{sizes}"
    );
    assert_eq!(sandbox.status("q0").deaths, 100);
    assert_eq!(
        sandbox.ok("taketurns remove --unused; ls -A $TAKETURNS_DIR"),
        ""
    );
}

#[test]
fn two_accounts_share_mode_660_under_umask_077_and_a_third_is_refused() {
    let Some(sandbox) = Sandbox::for_root() else {
        return;
    };
    let output = sandbox.isolated(
        "install -d -m 2777 -g 7000 /run/gates; umask 077
        as 7001 7000 taketurns run --mode 660 /run/gates/q stat -c %a /run/gates/q
        as 7002 7000 taketurns run /run/gates/q echo second
        as 7003 7003 taketurns run /run/gates/q echo third 2>refusal || echo $?
        chmod 664 /run/gates/q
        as 7003 7003 taketurns status /run/gates/q
        as 7003 7003 taketurns resize /run/gates/q 2 || echo $?",
    );
    assert_eq!(output, "660\nsecond\n66\n/run/gates/q: width 1, idle\n66\n");
    let refusal = sandbox.read("refusal");
    assert!(refusal.contains("Permission denied") && refusal.contains("common group"));
}

#[test]
fn the_default_directory_must_be_private_owned_and_no_link() {
    let Some(sandbox) = Sandbox::for_root() else {
        return;
    };
    let made = sandbox
        .isolated("as 7001 7001 taketurns run q true; cd /dev/shm; stat -c '%n %u %a' * */q");
    assert_eq!(made, "taketurns-7001 7001 700\ntaketurns-7001/q 7001 600\n");
    for (trap, cause) in [
        ("install -d -m 777 -o 7002 $d", "belongs to another account"),
        ("install -d -m 770 -o 7001 $d", "is open to other accounts"),
        (
            "install -d -m 700 -o 7001 /run/x; ln -s /run/x $d; chown -h 7001 $d",
            "is a link",
        ),
    ] {
        let output = sandbox.isolated(&format!(
            "d=/dev/shm/taketurns-7001; {trap}
            as 7001 7001 taketurns run q echo ran 2>refusal || echo $?
            as 7001 7001 taketurns status || echo $?; ls -A $d/"
        ));
        assert_eq!(output, "66\n66\n");
        let refusal = sandbox.read("refusal");
        assert!(
            refusal.contains(cause) && refusal.contains("TAKETURNS_DIR"),
            "{refusal}"
        );
    }
}

#[test]
fn a_full_tmpfs_is_a_no_space_error() {
    let Some(sandbox) = Sandbox::for_root() else {
        return;
    };
    // Each round leaves one more page free, so the space runs out at every step in turn.
    let output = sandbox.isolated(
        "mount -o remount,size=256k /dev/shm
        cat /dev/zero >/dev/shm/filler || true
        until taketurns run -j 2 q echo ran 2>&1; do
            echo code $?; truncate -s -4096 /dev/shm/filler
        done",
    );
    let refusals = output.strip_suffix("ran\n").unwrap();
    assert!(!refusals.is_empty());
    for pair in refusals.lines().collect::<Vec<_>>().chunks(2) {
        assert!(
            pair[0].contains("No space") && pair[0].contains("free some"),
            "{output}"
        );
        assert!(matches!(pair[1], "code 65" | "code 66"), "{output}");
    }
}

#[test]
fn two_containers_whose_wrappers_are_both_pid_1() {
    let Some(sandbox) = Sandbox::for_root() else {
        return;
    };
    let contained = |label: &str| {
        let mut job = sandbox.start(&format!(
            "unshare --pid --fork --mount-proc taketurns run -j 2 --label {label} q -c 'echo $PPID; exec cat'"
        ));
        job.tell("in");
        job
    };
    let [a, b] = ["a", "b"].map(contained);
    a.await_output("1\nin\n");
    b.await_output("1\nin\n");
    let c = contained("c");
    sandbox.await_counts("q", Some(2), 1);
    assert!(sandbox.json("q")["holders"][0]["pid"].is_null());
    drop(a);
    c.await_output("1\nin\n");
    let mut labels: Vec<_> = sandbox
        .status("q")
        .holders
        .into_iter()
        .map(|it| it.label)
        .collect();
    labels.sort();
    assert_eq!(labels, ["b", "c"]);

    // PID 1 gets only the signals that it has asked for, and a container is stopped by one.
    let d = contained("d");
    sandbox.await_counts("q", Some(2), 1);
    let wrapper = d
        .session
        .members()
        .into_iter()
        .find(|&pid| pid != d.session.pid());
    sandbox.ok(&format!("kill {}", wrapper.unwrap()));
    d.outcome().fails(143, &[]);
    b.finish().success();
}

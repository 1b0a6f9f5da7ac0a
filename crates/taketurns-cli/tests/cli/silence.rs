//! Nothing succeeds in silence without having done its job, and ordinary spellings are understood.

use rustix::process::Signal;

use crate::sandbox::{SHELLS, Sandbox};
use crate::support::{can_unshare, eventually};

/// Checks that `script` succeeds, and says all of `phrases`.
#[track_caller]
fn warns(sandbox: &Sandbox, script: &str, phrases: &[&str]) {
    sandbox.run(script).fails(0, phrases);
}

#[track_caller]
fn is_silent(sandbox: &Sandbox, script: &str) {
    let outcome = sandbox.run(script);
    assert_eq!((outcome.code, &*outcome.err), (0, ""), "{script}");
}

#[test]
fn a_wait_at_a_gate_that_does_not_exist_says_so() {
    let sandbox = Sandbox::new();
    for words in ["--check typo", "typo", "-w 0 typo", "./missing/typo"] {
        warns(
            &sandbox,
            &format!("taketurns wait {words}"),
            &["no such gate"],
        );
    }
    is_silent(&sandbox, "taketurns create q; taketurns wait --check q");
}

#[test]
fn a_wait_at_a_name_that_run_refuses_is_refused() {
    let sandbox = Sandbox::new();
    sandbox.ok("taketurns run --bg jobs false");
    sandbox
        .run("taketurns wait --check jobs/")
        .fails(66, &["jobs/"]);
}

#[test]
fn every_command_for_gates_refuses_an_event() {
    let sandbox = Sandbox::new();
    taketurns::Event::open(sandbox.gates.path("ready")).unwrap();
    for words in [
        "wait ready",
        "wait --check ready",
        "cancel ready --all",
        "create ready",
        "resize ready 2",
        "acquire ready",
        "run q --also ready true",
    ] {
        sandbox
            .run(&format!("taketurns {words}"))
            .fails(66, &["event"]);
    }
}

#[test]
fn every_command_refuses_a_scheme_that_is_not_served() {
    let sandbox = Sandbox::new();
    for scheme in ["zk://", "etcd:/", "ETCD://"] {
        for words in [
            "run @ true",
            "run q --also @ true",
            "wait @",
            "wait --check @",
            "cancel @ --all",
            "acquire @",
            "release @",
            "create @",
            "resize @ 2",
            "status @",
            "remove @",
        ] {
            let words = words.replace('@', &format!("{scheme}me:secret@127.0.0.1:1/g"));
            let outcome = sandbox.run(&format!("taketurns {words}"));
            assert!(!outcome.err.contains("secret"), "{outcome:?}");
            outcome.fails(64, &[scheme]);
        }
    }
    assert_eq!(sandbox.ok("ls -A $TAKETURNS_DIR"), "");
}

#[test]
fn a_name_with_an_invisible_character_makes_a_gate_with_a_warning() {
    for name in ["'q '", "' q'", r"$'q\xc2\xa0'", r"$'\xef\xbb\xbfq'"] {
        for words in [
            "run @ true",
            "run other --also @ true",
            "create @",
            "acquire @; true",
        ] {
            let script = format!("taketurns {}", words.replace('@', name));
            warns(&Sandbox::new(), &script, &[r#"not the same gate as "q""#]);
        }
    }
    is_silent(
        &Sandbox::new(),
        "taketurns run 'a b' true; taketurns run -q 'q ' true",
    );
}

#[test]
fn a_count_or_a_list_in_a_name_is_pointed_out() {
    let sandbox = Sandbox::new();
    sandbox.ok("taketurns create gpus -j 4; taketurns create ram -j 64");
    for (words, remedy) in [
        ("-k 2 gpus --also ram:40", "-k"),
        ("-k 2 gpus --also ram:40", "-k"),
        ("gpus --also disk=2", "-k"),
        ("gpus:2", "-k"),
        ("gpus,ram", "--also"),
    ] {
        let script = format!("taketurns run {words} true");
        warns(&sandbox, &script, &["a gate of its own", remedy]);
    }
    is_silent(
        &sandbox,
        "taketurns run db:5432 true; taketurns run gpus --also db:5432 true",
    );
}

#[test]
fn a_turn_taken_through_a_wrapper_belongs_to_the_shell() {
    for shell in SHELLS {
        let script = "timeout 60 taketurns acquire q; taketurns run -n -q q true || echo held
            timeout 60 taketurns release q
            echo q | xargs taketurns acquire; taketurns run -n -q q true || echo held
            taketurns release q; taketurns status q";
        let outcome = Sandbox::new().start_in(shell, script).finish();
        assert_eq!(outcome.success(), "held\nheld\nq: width 1, idle\n");
    }
}

#[test]
fn a_turn_for_a_shell_with_nothing_else_to_do_is_pointed_out() {
    // The redirection keeps the shell from becoming the command.
    let script = "bash -c 'taketurns acquire q >/dev/null'";
    warns(&Sandbox::new(), script, &["end at once", "taketurns run"]);
    is_silent(
        &Sandbox::new(),
        "sh -c 'taketurns acquire q; taketurns release q'",
    );
}

#[test]
fn process_one_leaves_no_job_to_die_with_it_and_ends_when_it_is_told() {
    if !can_unshare(&["--pid", "--fork", "--mount-proc"]) {
        return;
    }
    let (sandbox, first) = (
        Sandbox::new(),
        "unshare --pid --fork --mount-proc taketurns",
    );
    for flag in ["--bg", "--queue"] {
        sandbox
            .run(&format!("{first} run {flag} q true"))
            .fails(64, &["process 1"]);
    }
    let _holder = sandbox.hold("q");
    let waiter = sandbox.start(&format!("{first} wait q"));
    // A signal that comes before the program has started is lost, as for any process 1.
    eventually("the wait ends", || {
        let members = waiter.session.members().into_iter();
        for pid in members.filter(|&pid| pid != waiter.session.pid()) {
            let name = std::fs::read_to_string(format!("/proc/{pid}/comm"));
            if name.is_ok_and(|name| name == "taketurns\n") {
                let _ = rustix::process::kill_process(crate::sandbox::to_pid(pid), Signal::TERM);
            }
        }
        waiter.session.ended().is_some()
    });
    assert_eq!(waiter.outcome().code, 143);
}

#[test]
fn a_command_that_is_not_found_gets_the_remedy_for_its_kind() {
    let sandbox = Sandbox::new();
    sandbox.script("job.sh", "true");
    sandbox.ok(r"printf '#!/bin/sh\r\n' >draft; install draft crlf");
    for (command, remedy) in [
        ("job.sh", "put ./"),
        ("./crlf", "CRLF"),
        (r"$'true\r'", "CRLF"),
        ("LANG=C sort", "`env`"),
        ("cd /", "-c"),
        ("'true|true'", "-c"),
        ("ll", "aliases"),
    ] {
        sandbox
            .run(&format!("taketurns run q {command}"))
            .fails(127, &[remedy]);
    }
    for (words, remedy) in [
        ("backups ./job.sh", "taketurns run NAME"),
        ("version", "--version"),
        ("run --width 2 q true", "-j"),
    ] {
        sandbox
            .run(&format!("taketurns {words}"))
            .fails(64, &[remedy]);
    }
}

#[test]
fn a_duration_may_have_several_units() {
    is_silent(
        &Sandbox::new(),
        "taketurns run -w 1m30s q true && taketurns wait -w 1h30m q",
    );
}

#[test]
fn the_largest_numbers_cost_no_memory() {
    let sandbox = Sandbox::new();
    let most = i32::MAX;
    sandbox.ok(&format!(
        "ulimit -v 500000
        taketurns run -j {most} -k {most} -w 99999999d q sh -c 'taketurns status; taketurns status --json'
        taketurns acquire -k {most} q; taketurns status --prometheus; taketurns release q
        taketurns wait -w 9999999999999d q; taketurns cancel --grace 9999999999999d q --all
        taketurns run -w 9999999999999d --label \"$(printf %0100000d 0)\" q true"
    ));
    let script = format!("ulimit -v 500000; taketurns run -k {most} --slot-var GPU q true");
    sandbox.run(&script).fails(64, &["1024"]);
}

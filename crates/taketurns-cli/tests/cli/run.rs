//! `run`: turns, exit codes, streams, arguments and the environment.

use std::time::{Duration, Instant};

use crate::sandbox::{Job, Sandbox, peak};

#[test]
fn the_first_command_of_the_readme_prints_only_its_own_output() {
    let outcome = Sandbox::new().run("taketurns run -j 2 demo -- echo my turn");
    assert_eq!(outcome.err, "");
    assert_eq!(outcome.success(), "my turn\n");
}

#[test]
fn two_hundred_jobs_started_at_once_run_two_at_a_time() {
    let sandbox = Sandbox::new();
    sandbox.script(
        "job",
        "echo + >>log; until [ -e go ]; do sleep 0.02; done; gzip $1; echo - >>log",
    );
    let all = Job::start(sandbox.command(
        "for i in {1..200}; do seq $i 2000 >$i.txt; done
         for f in *.txt; do taketurns run -j 2 q ./job $f & pids+=($!); done
         for pid in ${pids[@]}; do wait $pid || exit; done",
    ));
    sandbox.await_counts("q", Some(2), 198);
    sandbox.await_text("log", "+\n+\n");
    let table = sandbox.ok("taketurns status q");
    assert!(table.starts_with("q: width 2, 2 permits held, 198 waiting\n"));
    assert_eq!(table.matches("  job\n").count(), 200);
    sandbox.ok("touch go");
    all.finish().success();
    let log = sandbox.read("log");
    assert_eq!((log.lines().count(), peak(&log)), (400, 2));
    sandbox.ok("for i in {1..200}; do seq $i 2000; done | cmp - <(zcat {1..200}.txt.gz)");
}

#[test]
fn waiters_of_every_mode_run_in_arrival_order() {
    let sandbox = Sandbox::new();
    let holder = sandbox.hold("q");
    let modes = ["-s", "-x", "-s", "", "-k 1", "-j 1", "-x"]
        .into_iter()
        .enumerate();
    let line: Vec<_> = modes
        .map(|(i, mode)| sandbox.queue("q", &format!("{mode} -c 'printf {i} >>log'")))
        .collect();
    holder.finish().success();
    line.into_iter()
        .for_each(|job| drop(job.finish().success()));
    assert_eq!(sandbox.read("log"), "0123456");
}

#[test]
fn flags_choose_the_turn() {
    let sandbox = Sandbox::new();
    let tries =
        "for mode in '' -x -s '-j 3' '-k 2'; do taketurns run -qn $mode q true; printf $?; done";
    sandbox.ok("taketurns create q -j 3");
    for (holder, codes) in [
        ("", "11111"),
        ("-s", "11000"),
        ("-j 3", "11000"),
        ("-j 3 -k 2", "11001"),
    ] {
        let holder = sandbox.hold(&format!("{holder} q"));
        assert_eq!(sandbox.run(tries).out, codes);
        holder.finish().success();
    }
}

#[test]
fn giving_up_names_the_holder_and_runs_nothing() {
    let sandbox = Sandbox::new();
    let holder = sandbox.hold("--label backup q");
    let held = format!("held by backup (pid {})", holder.session.pid());
    sandbox
        .run("taketurns run -n q echo ran")
        .fails(1, &["\"q\"", "busy", &held]);
    sandbox
        .run("taketurns run -w 0 -E 75 q echo ran")
        .fails(75, &["busy"]);
    let began = Instant::now();
    sandbox
        .run("taketurns run -w 300ms q echo ran")
        .fails(1, &["timed out after 300ms", &held]);
    assert!(began.elapsed() >= Duration::from_millis(300));
    assert_eq!(sandbox.ok("taketurns run -q -n -E 0 q echo ran 2>&1"), "");
    let patient = sandbox.queue("q", "-w 1h echo ran");
    holder.finish().success();
    assert_eq!(patient.finish().success(), "ran\n");
}

#[test]
fn the_commands_exit_status_is_passed_on() {
    let sandbox = Sandbox::new();
    for (text, code) in [
        ("exit 7", 7),
        ("exit 255", 255),
        ("kill -TERM $$", 143),
        ("kill -KILL $$", 137),
        ("kill -INT $$", -2),
    ] {
        let job = sandbox.start(&format!("taketurns run q -c '{text}'"));
        assert_eq!(job.finish().code, code, "{text}");
    }
    assert_eq!(
        sandbox
            .run("trap '' CHLD; exec taketurns run q -c 'exit 9'")
            .code,
        9
    );
}

#[test]
fn a_command_that_cannot_start_gives_126_or_127_and_is_no_death() {
    let sandbox = Sandbox::new();
    sandbox.ok("echo 'echo \"bare $1\"' >bare");
    sandbox
        .run("taketurns run q ./bare")
        .fails(126, &["\"./bare\"", "executable"]);
    sandbox
        .run("taketurns run q no-such-program")
        .fails(127, &["no-such-program", "PATH"]);
    sandbox.run("taketurns run q 'echo hi'").fails(127, &["-c"]);
    assert!(!sandbox.status("q").recovered);
    assert_eq!(
        sandbox.ok("chmod +x bare; taketurns run q ./bare 'a b'"),
        "bare a b\n"
    );
}

#[test]
fn everything_after_the_program_is_the_programs() {
    let sandbox = Sandbox::new();
    let output = sandbox.ok("taketurns run q printf '[%s]' -n -- --help -c '' 'a b' -j");
    assert_eq!(output, "[-n][--][--help][-c][][a b][-j]");
    assert_eq!(
        sandbox.ok("taketurns run -- -q echo dash; ls $TAKETURNS_DIR"),
        "dash\n-q\nq\n"
    );
}

#[test]
fn bytes_that_are_not_utf8_pass_unchanged() {
    let output = Sandbox::new().ok(r#"odd=$'caf\xe9'
        V=$odd taketurns run --label $odd $odd sh -c 'printf %s%s "$1" "$V"' sh $odd | od -An -tx1
        taketurns run $odd -c "printf $odd" | od -An -tx1
        test -f $TAKETURNS_DIR/$odd"#);
    assert_eq!(output, " 63 61 66 e9 63 61 66 e9\n 63 61 66 e9\n");
}

#[test]
fn pipes_and_other_descriptors_reach_the_command() {
    let sandbox = Sandbox::new();
    let outcome =
        sandbox.run("echo in | taketurns run q -c 'cat; echo err >&2; echo 7 >&7' 7>seven");
    assert_eq!(
        [outcome.out, outcome.err, sandbox.read("seven")],
        ["in\n", "err\n", "7\n"]
    );
    let outcome = sandbox.run("taketurns run q yes | head -1; echo ${PIPESTATUS[0]}");
    assert_eq!([outcome.out, outcome.err], ["y\n141\n", ""]);
}

#[test]
fn closed_streams_stay_closed_and_never_become_the_gate() {
    let sandbox = Sandbox::new();
    let list = "for n in 0 1 2; do test -e /proc/$$/fd/$n && echo $n >>open; done; true";
    sandbox.ok(&format!("taketurns run -v q -c '{list}' <&- >&- 2>&-"));
    sandbox.ok(&format!(
        "for flag in --bg --queue --close; do taketurns run -v $flag q -c '{list}' <&- >&- 2>&-; done
        taketurns acquire -v q <&- >&- 2>&-; taketurns release q; taketurns wait --check q"
    ));
    assert_eq!(sandbox.read("open"), "");
    assert_eq!(sandbox.ok("taketurns status q"), "q: width 1, idle\n");
}

#[test]
fn the_descriptors_that_scripts_use_are_not_the_gates() {
    let sandbox = Sandbox::new();
    let scribble = "for n in 3 4 5 6 7 8 9; do (echo junk >&$n); done; true";
    sandbox.ok(&format!("taketurns run q -c '{scribble}'"));
    assert_eq!(sandbox.ok("taketurns status q"), "q: width 1, idle\n");
}

#[test]
fn a_waiter_runs_when_the_gate_is_widened_beyond_slots() {
    let sandbox = Sandbox::new();
    let _holder = sandbox.hold("-j 1 q");
    let waiter = sandbox.queue("q", "-j 1 echo ran");
    sandbox.ok("taketurns resize q 5000");
    assert_eq!(waiter.finish().success(), "ran\n");
}

#[test]
fn slots_are_unique_and_inherited_values_are_unset() {
    let sandbox = Sandbox::new();
    let show = "-c 'echo ${TAKETURNS_SLOT-none} ${TAKETURNS_RECOVERED-none}'";
    let [first, _second] = [(); 2].map(|()| sandbox.hold("-j 4 q"));
    first.finish().success();
    for (arguments, expected) in [
        ("-j 4 q", "0"),
        ("-k 3 q", "0,2,3"),
        ("-s q", "none"),
        ("other", "none"),
        ("-j 1024 wide", "0"),
        ("-j 5000 wide", "none"),
    ] {
        let script =
            format!("TAKETURNS_SLOT=9 TAKETURNS_RECOVERED=1 taketurns run {arguments} {show}");
        assert_eq!(sandbox.ok(&script), format!("{expected} none\n"));
    }
}

#[test]
fn a_killed_exclusive_command_is_reported_until_one_succeeds() {
    let sandbox = Sandbox::new();
    let steps = [
        ("-k 1", "kill -9 $$", "no"),
        ("-x", "exit 1", "no"),
        ("-x", "kill -9 $$", "no"),
        ("-s", "exit 0", "1"),
        ("-x", "exit 1", "1"),
        ("-x", "exit 0", "1"),
        ("-x", "exit 0", "no"),
    ];
    for (mode, end, told) in steps {
        let script =
            format!("taketurns run {mode} q -c 'printf ${{TAKETURNS_RECOVERED-no}}; {end}'");
        assert_eq!(sandbox.run(&script).out, told, "{mode} {end}");
    }
}

#[test]
fn the_turn_ends_with_the_command_though_its_daemon_lives_on() {
    let sandbox = Sandbox::new();
    let job = sandbox.start("taketurns run q -c 'sleep 600 &'");
    job.outcome().success();
    assert_eq!(job.session.members().len(), 1);
    sandbox.ok("taketurns run -n q true; taketurns remove q");
}

#[test]
fn a_transient_gate_excludes_as_ever_and_goes_with_its_last_user() {
    let sandbox = Sandbox::new();
    let holder = sandbox.hold("--transient key");
    holder.await_keeper();
    let waiter = sandbox.queue("key", "--transient --also other ls $TAKETURNS_DIR/key");
    holder.finish().success();
    waiter.finish().success();
    sandbox.ok("taketurns acquire --transient key; taketurns release key");
    assert_eq!(sandbox.ok("ls $TAKETURNS_DIR"), "");
    let queued = sandbox.run("taketurns run --transient --queue key true");
    queued.fails(64, &["cannot be used with"]);
}

#[test]
fn verbose_reports_the_wait_the_grant_and_the_end() {
    let sandbox = Sandbox::new();
    let holder = sandbox.hold("q");
    let waiter = sandbox.start("taketurns run -v -k 1 q false 2>log");
    crate::support::eventually("it reports", || {
        sandbox.read("log").contains("position 1, held by cat")
    });
    holder.finish().success();
    waiter.finish().fails(1, &[]);
    let log = sandbox.read("log");
    assert!(log.contains("got the turn after") && log.contains("with slot 0"));
    assert!(log.ends_with("false exited with status 1\n"));
}

#[test]
fn a_command_neither_repairs_nor_sweeps_away_a_programs_typed_data() {
    let sandbox = Sandbox::new();
    let open = |first: u64| taketurns::Mutex::open(sandbox.gates.path("q"), first).unwrap();
    drop(open(42));
    sandbox.ok("taketurns run q true; taketurns remove --unused");
    assert_eq!(*open(0).lock().unwrap(), 42);
    assert_eq!(sandbox.run("taketurns run q -c 'kill -9 $$'").code, 137);
    assert_eq!(sandbox.ok("taketurns run q true 2>&1"), "");
    assert!(sandbox.status("q").recovered);
}

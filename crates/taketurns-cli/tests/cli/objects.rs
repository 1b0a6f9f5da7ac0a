//! Rate limiters, counters, events, barriers and queues from the shell.

use std::time::{Duration, Instant};

use rustix::process::Signal;
use serde_json::json;
use taketurns::{Barrier, Counter, Event, Queue, RateLimiter};

use crate::pty::Terminal;
use crate::sandbox::{Sandbox, is_running};
use crate::support::eventually;

#[test]
fn status_shows_them_and_run_refuses_them_and_remove_removes_them() {
    let sandbox = Sandbox::new();
    Event::open(sandbox.gates.path("ready")).unwrap().set();
    Barrier::open(sandbox.gates.path("step"), 3).unwrap();
    let queue: Queue = Queue::open(sandbox.gates.path("jobs"), 9).unwrap();
    (0..3).for_each(|_| queue.put(b"job").unwrap());
    let claim = queue.claim().unwrap();

    let table = sandbox.ok("taketurns status");
    let headings = Vec::from_iter(table.lines().filter(|line| !line.starts_with(' ')));
    let expected = [
        "jobs: queue, 2 of 9 messages, 1 claimed",
        "ready: event, set",
        "step: barrier, 0 of 3 arrived",
    ];
    assert_eq!(headings, expected);
    let object =
        json!({"kind": "queue", "messages": 2, "capacity": 9, "producers": 0, "consumers": 0});
    assert_eq!(sandbox.json("jobs")["object"], object);

    let refusal = sandbox.ok("! taketurns run jobs true 2>&1");
    assert!(refusal.contains("a queue of bytes, but this program expects a plain gate"));
    drop((claim, queue));
    // A child that another test forks is a user for a moment.
    eventually("it is removed", || {
        sandbox.run("taketurns remove jobs").code == 0
    });
    assert!(!sandbox.gates.path("jobs").exists());
}

#[test]
fn throttle_grants_the_burst_and_then_no_more_than_the_rate() {
    let sandbox = Sandbox::new();
    let throttle = "taketurns throttle --burst 3 api 1/h";
    assert_eq!(
        sandbox
            .run(&format!("{throttle} --cost 2 sh -c 'exit 7'"))
            .code,
        7
    );
    sandbox
        .run(&format!("{throttle} -n --cost 2 echo no"))
        .fails(1, &["used up"]);
    sandbox.ok(throttle);
    sandbox
        .run(&format!("{throttle} -w 10ms echo no"))
        .fails(1, &["timed out"]);

    let began = Instant::now();
    let script = "for n in 1 2 3 4 5 6; do taketurns throttle fast 20/s echo -n . & done; wait";
    assert_eq!(sandbox.ok(script), "......");
    assert!(began.elapsed() >= Duration::from_millis(250));
}

#[test]
fn throttle_shares_its_line_with_rust_and_follows_a_new_rate() {
    let sandbox = Sandbox::new();
    let limiter = RateLimiter::open(sandbox.gates.path("api"), "1/h".parse().unwrap()).unwrap();
    limiter.acquire(1).unwrap();
    let waiter = sandbox.start("taketurns throttle api 1/h echo in");
    sandbox.await_counts("api", None, 1);
    assert_eq!(sandbox.status("api").waiters[0].label, "echo");
    limiter.set_rate("1000/s".parse().unwrap());
    assert_eq!(waiter.finish().success(), "in\n");
}

#[test]
fn a_counter_counts_exactly_and_a_take_waits() {
    let sandbox = Sandbox::new();
    sandbox.run("taketurns counter get n").fails(66, &["\"n\""]);
    let script = "for n in $(seq 20); do taketurns counter add n 1 & done | sort -n";
    assert_eq!(sandbox.ok(script), sandbox.ok("seq 20"));
    assert_eq!(
        sandbox.ok("taketurns counter add n -22; taketurns counter get n"),
        "-2\n-2\n"
    );
    sandbox
        .run("taketurns counter take n 1 -w 10ms")
        .fails(1, &["timed out"]);
    let taker = sandbox.start("taketurns counter take n 3");
    sandbox.await_counts("n", None, 1);
    let counter = Counter::open(sandbox.gates.path("n"), 0).unwrap();
    counter.add(6).unwrap();
    assert_eq!((taker.finish().success(), counter.value()), ("".into(), 1));
    sandbox
        .run(&format!("taketurns counter add n {}", i64::MAX))
        .fails(65, &["nothing was added"]);
    assert_eq!(counter.value(), 1);
}

#[test]
fn an_event_holds_its_waiters_until_it_is_set() {
    let sandbox = Sandbox::new();
    let waiter = sandbox.start("taketurns event wait ready");
    sandbox.await_counts("ready", None, 1);
    sandbox.ok("taketurns event set ready; taketurns event wait -n ready");
    waiter.finish().success();
    sandbox
        .run("taketurns event clear ready; taketurns event wait -n ready")
        .fails(1, &["clear"]);
}

#[test]
fn a_barrier_goes_round_after_round_and_breaks_at_a_death() {
    let sandbox = Sandbox::new();
    let rounds = "for party in 1 2 3; do
        for round in 1 2 3 4 5; do echo $round; taketurns barrier step 3 || echo failed; done &
        done; wait";
    assert_eq!(
        sandbox.ok(rounds),
        sandbox.ok("{ seq 5; seq 5; seq 5; } | sort")
    );
    sandbox
        .run("taketurns barrier -w 10ms step 3")
        .fails(1, &["timed out"]);
    sandbox
        .run("taketurns barrier step 2")
        .fails(64, &["3 parties"]);
    let [killed, other] = [(); 2].map(|()| sandbox.start("taketurns barrier step 3"));
    sandbox.await_counts("step", None, 2);
    killed.session.signal(Signal::KILL);
    other.finish().fails(65, &["taketurns remove"]);
    sandbox.ok("taketurns remove step; taketurns barrier step 1");
}

#[test]
fn messages_come_out_as_they_went_in() {
    let sandbox = Sandbox::new();
    sandbox.ok(
        r"taketurns queue put q 'a b' -1; printf 'c\n\nd' | taketurns queue put q
        printf 'e\nf\0' | taketurns queue put -0 q",
    );
    let all = sandbox.ok("while taketurns queue get -0 -n q; do :; done");
    assert_eq!(all, "a b\0-1\0c\0\0d\0e\nf\0");
    sandbox
        .run("taketurns queue put --capacity 2 -n q x y z")
        .fails(1, &["full", "2 messages went in"]);
    sandbox
        .run("taketurns queue get q >/dev/full")
        .fails(65, &["stays in the queue"]);
    assert_eq!(sandbox.ok("taketurns queue get q"), "x\n");
    let queue: Queue = Queue::open(sandbox.gates.path("q"), 0).unwrap();
    assert_eq!(queue.get().unwrap(), b"y");
    let endless = "ulimit -v 300000; taketurns queue put q </dev/zero";
    sandbox.run(endless).fails(65, &["memory"]);
}

#[test]
fn work_passes_a_message_as_data() {
    let sandbox = Sandbox::new();
    let queue: Queue = Queue::open(sandbox.gates.path("q"), 0).unwrap();
    let messages = ["$(touch ran); `touch ran`", "a  'b\n*", ""];
    messages
        .iter()
        .for_each(|message| queue.put(message.as_bytes()).unwrap());
    sandbox.ok(r#"echo 'printf "<%s|" "$1"; cat; printf ">"' >draft; install draft no-first-line"#);
    let expected = messages
        .map(|message| format!("<{message}|{message}>"))
        .concat();
    assert_eq!(
        sandbox.ok("taketurns queue work -n q ./no-first-line {}"),
        expected
    );
    assert!(queue.is_empty() && !sandbox.path("ran").exists());

    queue.put(&[0; 1 << 20]).unwrap();
    sandbox
        .run("taketurns queue work q echo {}")
        .fails(65, &["NUL", "back"]);
    assert_eq!(
        sandbox.ok("taketurns queue work -w 10ms q wc -c").trim(),
        "1048576"
    );
    sandbox
        .run("taketurns queue work -n q sh -c 'echo {}'")
        .fails(0, &["whole argument"]);
}

#[test]
fn work_stops_at_a_failure_and_leaves_the_message() {
    let sandbox = Sandbox::new();
    sandbox
        .run("taketurns queue work -n q true")
        .fails(0, &["no such queue"]);
    sandbox.ok("taketurns queue put q 0 3 0");
    sandbox
        .run("taketurns queue work q missing")
        .fails(127, &["missing", "back"]);
    sandbox
        .run("taketurns queue work q sh -c 'exit $(cat)'")
        .fails(3, &["status 3", "back"]);
    assert_eq!(sandbox.ok("taketurns queue work -n q cat"), "30");
}

#[test]
fn several_workers_do_each_message_once() {
    let sandbox = Sandbox::new();
    let script = "seq 60 | taketurns queue put q
        for n in 1 2 3; do taketurns queue work -n q echo {} & done | sort -n";
    assert_eq!(sandbox.ok(script), sandbox.ok("seq 60"));
}

const SLOW_JOB: &str = "echo $$ >$1.pid; until [ -e $1.go ]; do sleep 0.01; done";

#[test]
fn the_claim_of_a_killed_worker_lasts_as_long_as_its_command() {
    let sandbox = Sandbox::new();
    // What the first message leaves behind must not keep the claim of the second.
    sandbox.script(
        "job",
        &format!("[ $1 = daemon ] && {{ sleep 1000 & exit; }}; {SLOW_JOB}"),
    );
    sandbox.ok("taketurns queue put q daemon slow");
    let worker = sandbox.start("taketurns queue work q ./job {}");
    let command = sandbox.pid_in("slow.pid");
    worker.session.signal(Signal::KILL);
    worker.outcome();
    sandbox.run("taketurns queue get -n q").fails(1, &["empty"]);
    assert_eq!(sandbox.status("q").holders.len(), 1);
    sandbox.ok("touch slow.go");
    eventually("the command ends", || !is_running(command));
    assert_eq!(sandbox.ok("taketurns queue get q"), "slow\n");
}

#[test]
fn a_worker_that_is_told_to_end_finishes_its_message_first() {
    let sandbox = Sandbox::new();
    sandbox.script("job", SLOW_JOB);
    sandbox.ok("taketurns queue put q first second");
    let worker = sandbox.start("taketurns queue work q ./job {}");
    sandbox.pid_in("first.pid");
    worker.session.signal(Signal::TERM);
    sandbox.ok("touch first.go second.go");
    assert_eq!(worker.finish().code, -libc::SIGTERM);
    assert_eq!(sandbox.json("q")["object"]["messages"], 1);

    let idle = sandbox.start("taketurns queue work q ./job {}");
    sandbox.await_counts("q", Some(0), 1);
    idle.session.signal(Signal::TERM);
    assert_eq!(idle.finish().code, -libc::SIGTERM);
}

#[test]
fn mistakes_are_refused_with_the_cause_and_make_nothing() {
    let sandbox = Sandbox::new();
    for (words, cause) in [
        ("throttle api 0/s", "above 0"),
        ("throttle api NaN/s", "NaN"),
        ("throttle api 10", "/s"),
        ("throttle --burst 0 api 1/s", "from 1"),
        ("throttle --cost 2 api 1/s", "--burst"),
        (
            "throttle etcd://127.0.0.1:1/api 1/s",
            "does not work on etcd",
        ),
        ("counter add n 1.5", "1.5"),
        ("counter take n -1", "-1"),
        ("counter incr n", "counter add"),
        ("barrier step 0", "from 1"),
        ("barrier step 2000000000", "1024"),
        (r"event set $'ready\r'", "CRLF"),
        ("event wait zk://host/ready", "zk://"),
        ("queue work q", "<COMMAND>"),
        ("queue jobs make", "run --queue"),
    ] {
        sandbox
            .run(&format!("taketurns {words}"))
            .fails(64, &[cause]);
    }
    assert_eq!(sandbox.ok("ls -A $TAKETURNS_DIR"), "");
}

#[test]
fn each_command_refuses_every_other_kind_of_object() {
    let sandbox = Sandbox::new();
    let commands = [
        "run @ true",
        "throttle @ 9/s",
        "counter add @ 1",
        "event set @",
        "barrier @ 1",
        "queue put @ x",
    ];
    for (index, maker) in commands.iter().enumerate() {
        let run = |words: &str| {
            sandbox.run(&format!(
                "taketurns {}",
                words.replace('@', &format!("o{index}"))
            ))
        };
        run(maker).success();
        for other in commands.iter().filter(|&other| other != maker) {
            run(other).fails(66, &["expects"]);
        }
        for other in ["wait @", "cancel @ --all", "resize @ 2"]
            .iter()
            .filter(|_| index > 0)
        {
            run(other).fails(66, &[]);
        }
    }
}

#[test]
fn every_view_shows_a_rate_limiter_and_a_counter() {
    let sandbox = Sandbox::new();
    sandbox.ok("taketurns throttle --burst 5 api 1/h; taketurns counter add n 9007199254740993");
    let table = "api: rate limiter, 1/h, 4 of 5 saved\nn: counter, 9007199254740993\n";
    assert_eq!(sandbox.ok("taketurns status"), table);
    assert_eq!(sandbox.json("api")["object"]["available"], 4);
    assert_eq!(
        sandbox.json("n")["object"]["value"],
        9_007_199_254_740_993_i64
    );
    let metrics = sandbox.ok("taketurns status --prometheus");
    for line in [
        "# TYPE taketurns_counter_value gauge",
        r#"taketurns_counter_value{gate="n"} 9007199254740993"#,
        r#"taketurns_rate_available{gate="api"} 4"#,
        r#"taketurns_rate_burst{gate="api"} 5"#,
    ] {
        assert!(metrics.lines().any(|found| found == line), "{metrics}");
    }
    let mut top = Terminal::start(&sandbox, "taketurns top");
    top.expect("rate limiter      1/h");
    top.expect("counter           9007199254740993");
}

#[test]
fn the_man_page_and_the_completions_have_every_action() {
    let sandbox = Sandbox::new();
    assert!(sandbox.ok("taketurns man").contains(".SS \"queue work\""));
    let complete =
        "source <(taketurns completions bash); COMP_WORDS=(taketurns queue w) COMP_CWORD=2
        _taketurns taketurns w queue; echo $COMPREPLY";
    assert_eq!(sandbox.run(complete).success(), "work\n");
}

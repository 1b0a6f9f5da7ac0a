//! Gates on etcd: the same commands with another name, and jobs that end before their leases.

use rustix::process::{Signal, kill_process, kill_process_group};

use crate::etcd_support::{Cluster, Flow, Port, Proxy, wait_until};
use crate::pty::Terminal;
use crate::sandbox::{Job, Sandbox, is_running, peak, to_pid};

/// A sandbox, a server, and the name of a gate there.
fn begin() -> Option<(Sandbox, Cluster, String)> {
    let cluster = Cluster::single()?;
    let name = cluster.name("g");
    Some((Sandbox::new(), cluster, name))
}

fn await_counts(name: &str, holders: usize, waiters: usize) {
    wait_until("they hold and wait", || {
        let status = taketurns_etcd::status(name);
        status.is_ok_and(|it| (it.holders.len(), it.waiters.len()) == (holders, waiters))
    });
}

#[test]
fn jobs_share_the_width_and_get_slots_and_growing_fences() {
    let Some((sandbox, _cluster, gate)) = begin() else {
        return;
    };
    sandbox.script(
        "job",
        "echo + >>log; echo $TAKETURNS_SLOT >>slots; until [ -e go ]; do sleep 0.02; done; echo - >>log",
    );
    sandbox.ok(&format!(
        "for n in 1 2; do taketurns run --bg -j 2 {gate} ./job; done
         for n in 1 2 3; do taketurns run --queue -j 2 {gate} ./job; done
         test $(taketurns status --json {gate} | grep -o '\"host\"' | wc -l) = 5
         until [ \"$(grep -c + log)\" = 2 ]; do sleep 0.02; done
         touch go; taketurns wait {gate}"
    ));
    assert_eq!(
        (
            peak(&sandbox.read("log")),
            sandbox.read("log").lines().count()
        ),
        (2, 10)
    );
    assert_eq!(sandbox.ok("sort -u slots"), "0\n1\n");

    let fence = || sandbox.ok(&format!("taketurns run {gate} printenv TAKETURNS_FENCE"));
    let [first, second] = [fence(), fence()].map(|it| it.trim().parse::<u64>().unwrap());
    assert!(first < second);
    assert_eq!(
        sandbox
            .run(&format!("taketurns run {gate} -c 'exit 7'"))
            .code,
        7
    );
    let wide = format!("taketurns run -j 2000 {gate} -c 'echo ${{TAKETURNS_SLOT-none}}'");
    assert_eq!(sandbox.ok(&wide), "none\n");
}

#[test]
fn a_gate_is_managed_and_shown_with_hosts() {
    let Some((sandbox, _cluster, gate)) = begin() else {
        return;
    };
    let run = |words: &str| sandbox.run(&format!("taketurns {}", words.replace("GATE", &gate)));
    run("status GATE").fails(66, &["no such gate"]);
    run("create -j 1 GATE").success();
    let holder = sandbox.hold(&format!("-k 1 --label $'a\\e[31m' {gate}"));
    let (host, pid) = (sandbox.ok("uname -n"), holder.session.pid());
    let (host, table) = (host.trim(), run("status GATE").success());
    assert!(
        table.contains("HOST") && table.contains(host) && !table.contains('\x1b'),
        "{table}"
    );
    let shown = &sandbox.json(&gate)["holders"][0];
    assert_eq!(
        (&shown["host"], &shown["slots"][0]),
        (&host.into(), &0.into())
    );

    let who = format!("(pid {pid} on {host})");
    run("run -n -E 9 GATE true").fails(9, &["busy", &who]);
    run("run -w 100ms GATE true").fails(1, &["timed out", &who]);
    run("run -k 2 GATE true").fails(65, &["width is 1"]);
    run("wait -w 100ms GATE").fails(1, &["timed out"]);
    run("remove GATE").fails(65, &["holders or waiters"]);

    let interrupted = sandbox.start(&format!("taketurns run {gate} echo no"));
    await_counts(&gate, 1, 1);
    interrupted.session.signal(Signal::TERM);
    assert_eq!(interrupted.outcome().code, -libc::SIGTERM);
    await_counts(&gate, 1, 0);

    let waiter = sandbox.start(&format!("taketurns run -k 1 {gate} echo in"));
    await_counts(&gate, 1, 1);
    let mut top = Terminal::start(&sandbox, &format!("exec taketurns top {gate}"));
    top.expect(host);
    top.press("+");
    assert_eq!(waiter.finish().success(), "in\n");
    top.press("q");
    assert_eq!(top.finish(), 0);
    holder.finish().success();
    run("remove GATE").success();
    run("resize GATE 2").fails(66, &["no such gate"]);
}

#[test]
fn what_needs_one_host_says_so() {
    let (sandbox, port) = (Sandbox::new(), Port::reserve());
    let gate = format!("etcd://{}/g", port.address());
    let run = |words: &str| sandbox.run(&format!("taketurns {}", words.replace("GATE", &gate)));
    for words in [
        "acquire GATE",
        "release GATE",
        "cancel GATE --all",
        "wait --check GATE",
        "create --mode 660 GATE",
        "run --mode 660 GATE true",
        "run --also local GATE true",
        "run --also GATE local true",
        "run --reenter GATE true",
        "run --jobserver GATE true",
        "run --transient GATE true",
    ] {
        run(words).fails(64, &["does not work on etcd"]);
    }
    run("run --ttl 5 local true").fails(64, &["--ttl is for gates on etcd"]);
    run("run --ttl 1 GATE true").fails(64, &["2 seconds"]);
    run("run $'GATE\\r' true").fails(64, &["carriage return"]);
    run("status etcd://nowhere").fails(64, &["HOST:PORT"]);
    for verb in ["run", "status", "acquire"] {
        let name = gate.replace("//", "//me:secret@");
        let outcome = run(&format!(
            "{verb} {name} {}",
            if verb == "run" { "true" } else { "" }
        ));
        assert!(!outcome.err.contains("secret"), "{outcome:?}");
        outcome.fails(64, &["ETCDCTL_PASSWORD"]);
    }
}

#[test]
fn an_outage_is_named_and_waited_out() {
    let Some((sandbox, mut cluster, gate)) = begin() else {
        return;
    };
    cluster.kill(0);
    let waiter = sandbox.start(&format!("taketurns run {gate} echo in 2>said"));
    let watcher = sandbox.start(&format!("taketurns wait {gate} 2>also"));
    let tried = sandbox.start(&format!("taketurns run -n {gate} echo in"));
    let timed = sandbox.run(&format!("taketurns run -w 1 {gate} echo in"));
    timed.fails(1, &["timed out", "etcd is unavailable", "refused"]);
    tried
        .finish()
        .fails(69, &["etcd is unavailable", &cluster.address(0)]);
    wait_until("it says why it waits", || {
        ["said", "also"].map(|it| sandbox.read(it).contains("waiting for it")) == [true; 2]
    });
    cluster.restart(0);
    watcher.finish().success();
    assert_eq!(waiter.finish().success(), "in\n");
}

/// Runs a job that resists being ended, does `fault` to it, and checks that the next holder finds
/// none of its processes. Returns the first `run`.
fn next_holder_finds_no_job(sandbox: &Sandbox, names: [&str; 2], fault: impl FnOnce(&Job)) -> Job {
    // The second has left its parent, its session and its environment.
    sandbox.script(
        "job",
        "trap '' TERM
         (env -i setsid sleep 100 & echo $! >daemon)
         sleep 100 & echo $! >child
         sleep 0.5; echo $$ >command; wait",
    );
    let first = sandbox.start(&format!("taketurns run --ttl 3 {} ./job", names[0]));
    let pids = ["daemon", "child", "command"].map(|it| sandbox.pid_in(it));
    let next = sandbox.start(&format!(
        "taketurns run {} -c 'echo $TAKETURNS_RECOVERED
            for pid in $(cat daemon child command); do grep -s ^State /proc/$pid/status; done | grep -v Z; true'",
        names[1]
    ));
    await_counts(names[1], 1, 1);
    assert!(pids.into_iter().all(is_running));
    fault(&first);
    wait_until("the next job has run", || next.session.ended().is_some());
    assert_eq!(next.finish().success(), "1\n");
    first
}

#[test]
fn the_job_of_a_killed_run_ends_before_the_next_begins() {
    let Some((sandbox, _cluster, gate)) = begin() else {
        return;
    };
    next_holder_finds_no_job(&sandbox, [&gate; 2], |it| it.session.signal(Signal::KILL));
}

#[test]
fn the_job_of_a_killed_process_group_ends_before_the_next_begins() {
    let Some((sandbox, _cluster, gate)) = begin() else {
        return;
    };
    let kill = |it: &Job| kill_process_group(to_pid(it.session.pid()), Signal::KILL).unwrap();
    next_holder_finds_no_job(&sandbox, [&gate; 2], kill);
}

#[test]
fn the_job_of_a_stopped_process_group_ends_before_the_next_begins() {
    let Some((sandbox, _cluster, gate)) = begin() else {
        return;
    };
    let stop = |it: &Job| kill_process_group(to_pid(it.session.pid()), Signal::STOP).unwrap();
    let first = next_holder_finds_no_job(&sandbox, [&gate; 2], stop);
    first.session.signal(Signal::CONT);
    first.finish().fails(75, &["job was ended", "stopped"]);
}

#[test]
fn a_run_that_is_cut_off_ends_its_job_even_without_its_watchdog() {
    let Some((sandbox, cluster, gate)) = begin() else {
        return;
    };
    let proxy = Proxy::to(&cluster.address(0));
    let far = format!("etcd://{}/g", proxy.address());
    let first = next_holder_finds_no_job(&sandbox, [&far, &gate], |first| {
        let pid = first.session.pid();
        let children = std::fs::read_to_string(format!("/proc/{pid}/task/{pid}/children")).unwrap();
        let name = |pid: &&str| std::fs::read_to_string(format!("/proc/{pid}/comm")).unwrap();
        let watchdog = children.split(' ').find(|it| name(it) == "turn-watchdog\n");
        kill_process(to_pid(watchdog.unwrap().parse().unwrap()), Signal::KILL).unwrap();
        proxy.set(Flow::Stalled);
    });
    proxy.set(Flow::Open);
    first
        .finish()
        .fails(75, &["job was ended", "no answer in time"]);
}

#[test]
fn a_run_that_is_cut_off_ends_its_job_even_if_its_watchdog_is_stopped() {
    let Some((sandbox, cluster, gate)) = begin() else {
        return;
    };
    let proxy = Proxy::to(&cluster.address(0));
    let far = format!("etcd://{}/g", proxy.address());
    let first = next_holder_finds_no_job(&sandbox, [&far, &gate], |first| {
        let run = first.session.pid();
        sandbox.ok(&format!("kill -STOP $(pgrep -x turn-watchdog -P {run})"));
        proxy.set(Flow::Stalled);
    });
    proxy.set(Flow::Open);
    first.finish().fails(75, &["job was ended"]);
}

#[test]
fn a_command_that_fails_keeps_its_turn_for_its_workers_and_not_for_its_queued_jobs() {
    let Some((sandbox, _cluster, gate)) = begin() else {
        return;
    };
    let job = sandbox.start(&format!(
        "taketurns run -q {gate} -c 'taketurns run --queue {gate} echo next
        (until [ -e go ]; do sleep 0.02; done; echo work) & echo $$ >top; exit 3'"
    ));
    let top = sandbox.pid_in("top");
    wait_until("the command ends", || !is_running(top));
    let early = sandbox.run(&format!("taketurns run -w 0.3 {gate} true"));
    early.fails(1, &["timed out"]);
    sandbox.ok("touch go");
    job.await_output("work\nnext\n");
    assert_eq!(job.outcome().code, 3);
}

#[test]
fn a_job_that_ends_before_it_hears_of_a_revoked_lease_exits_with_75() {
    let Some((sandbox, cluster, gate)) = begin() else {
        return;
    };
    // All but the first are recovered, which has a success mark the gate repaired.
    for end in ["exit 0", "exit 0", "exit 3", "kill -9 $$"] {
        let job = sandbox.start(&format!(
            "taketurns run --ttl 1h {gate} -c 'echo in >&2; read line; {end}' 2>said"
        ));
        sandbox.await_text("said", "in\n");
        for lease in cluster.etcdctl(&["lease", "list"]).lines().skip(1) {
            cluster.etcdctl(&["lease", "revoke", lease]);
        }
        assert_eq!(job.finish().code, 75, "{end}");
        assert!(sandbox.read("said").contains("lease"));
        sandbox.ok("rm said");
    }
}

#[test]
fn a_job_is_asked_to_end_before_it_is_killed() {
    let Some((sandbox, cluster, _)) = begin() else {
        return;
    };
    let proxy = Proxy::to(&cluster.address(0));
    sandbox.script(
        "job",
        "trap 'echo asked >told; exit 0' TERM; echo $$ >pid; sleep 100 & wait",
    );
    let job = sandbox.start(&format!(
        "taketurns run --ttl 6 etcd://{}/g ./job",
        proxy.address()
    ));
    sandbox.pid_in("pid");
    proxy.set(Flow::Cut);
    wait_until("it is asked", || sandbox.read("told") == "asked\n");
    proxy.set(Flow::Open);
    job.finish().fails(75, &["job was ended"]);
}

#[test]
fn a_job_outlasts_its_first_lease_and_may_leave_a_daemon() {
    let Some((sandbox, _cluster, gate)) = begin() else {
        return;
    };
    let job = sandbox.start(&format!(
        "taketurns run --ttl 4 {gate} -c 'sleep 100 & echo $! >pid; sleep 5'"
    ));
    job.outcome().success();
    assert!(is_running(sandbox.pid_in("pid")));
    assert_eq!(sandbox.json(&gate)["recovered"], false);
}

#[test]
fn certificates_and_passwords_come_from_the_environment_and_proxies_do_not() {
    let sandbox = Sandbox::new();
    sandbox.ok(
        "new() { openssl req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -days 2 \
                     -keyout $1.key -out $1.pem -subj \"${@:2}\" 2>/dev/null; }
         leaf() { new \"$@\" -CA ca.pem -CAkey ca.key -addext basicConstraints=CA:FALSE; }
         new ca /CN=ca; new stranger /CN=stranger
         leaf server /O=server -addext subjectAltName=IP:127.0.0.1
         leaf client /O=client; leaf named /CN=root",
    );
    let files = [
        ("cert", "server.pem"),
        ("key", "server.key"),
        ("trusted-ca", "ca.pem"),
    ];
    let flags = files.map(|(flag, file)| format!("--{flag}-file={}", sandbox.path(file).display()));
    let flags = [
        &flags[0],
        &flags[1],
        &flags[2],
        "--client-cert-auth",
        "--bcrypt-cost=4",
    ];
    let Some(mut cluster) = Cluster::start(1, "https", &flags) else {
        return;
    };
    let (gate, trap) = (cluster.name("g"), Proxy::to(&cluster.address(0)));
    trap.set(Flow::Cut);
    let tls = format!(
        "export ETCDCTL_CACERT=ca.pem ETCDCTL_CERT=client.pem ETCDCTL_KEY=client.key
         etcdctl() {{ command etcdctl --endpoints=https://{} \"$@\"; }}\n",
        cluster.address(0)
    );
    let run = |variables: &str| {
        let outcome = sandbox.run(&format!("{tls}{variables} taketurns run {gate} echo in"));
        assert!(!outcome.err.contains("secret"), "{outcome:?}");
        outcome
    };
    let proxies = ["ALL_PROXY", "HTTPS_PROXY", "https_proxy"];
    let proxies = proxies.map(|it| format!("{it}=http://{}", trap.address()));
    assert_eq!(run(&proxies.join(" ")).success(), "in\n");
    run("ETCDCTL_CACERT=stranger.pem").fails(66, &["TLS failed", "ETCDCTL_CACERT"]);
    run("ETCDCTL_CERT= ETCDCTL_KEY=").fails(66, &["TLS failed", "ETCDCTL_CERT"]);
    run("ETCDCTL_KEY=secret").fails(64, &["cannot read ETCDCTL_KEY"]);
    let plain = gate.replace("etcds:", "etcd:");
    sandbox
        .run(&format!("taketurns run -w 1 {plain} true"))
        .fails(1, &["with TLS"]);

    sandbox.ok(&format!(
        "{tls}etcdctl user add root:root; etcdctl user add me:secret; etcdctl user add other:secret
         etcdctl role add gates; etcdctl role grant-permission --prefix gates readwrite taketurns/
         etcdctl user grant-role me gates; etcdctl user grant-role root root; etcdctl auth enable"
    ));
    assert_eq!(run("ETCDCTL_USER=me:secret").success(), "in\n");
    run("").fails(66, &["set ETCDCTL_USER"]);
    run("ETCDCTL_USER=me:wrong-secret").fails(66, &["authentication failed"]);
    run("ETCDCTL_USER=other:secret").fails(66, &["permission denied", "role"]);
    run("ETCDCTL_CERT=named.pem ETCDCTL_KEY=named.key").fails(66, &["common name"]);

    // A restart voids the tokens of a holder and a waiter.
    let login = format!("{tls}export ETCDCTL_USER=me ETCDCTL_PASSWORD=secret\n");
    let start = |words| {
        Job::start(sandbox.command(&format!(
            "{login}exec taketurns run --ttl 60 {gate} {words}"
        )))
    };
    let status = || sandbox.ok(&format!("{login}taketurns status {gate}"));
    let holder = start("cat");
    wait_until("it holds", || status().contains("holds"));
    let waiter = start("echo in");
    wait_until("it waits", || status().contains("1 waiting"));
    let stored = sandbox.ok(&format!("{login}etcdctl get --prefix taketurns/"));
    assert!(!(stored + &status()).contains("secret"));
    cluster.restart(0);
    cluster.wait_for_leader();
    holder.finish().success();
    assert_eq!(waiter.finish().success(), "in\n");
}

//! `taketurns flock`, alone and beside the installed flock(1).

use std::fs::File;
use std::os::fd::AsRawFd;
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};

use rustix::process::Signal;

use crate::sandbox::{BINARY, Job, Outcome, Sandbox, is_stopped};
use crate::support::{IS_DEFAULT_BACK_END, eventually, setting};

const PRELUDE: &str = include_str!("prelude.sh");
/// Scripts under `## ` headings.
const CASES: &str = include_str!("cases.sh");

/// Runs `script` with `flock` meaning ours or the installed one, which is always `$PEER`.
fn run(sandbox: &Sandbox, ours: bool, script: &str) -> Outcome {
    let link = if ours { BINARY } else { "$PEER" };
    let setup = format!(
        "export PEER=$(command -v flock)
        mkdir bin work; ln -s \"{link}\" bin/flock; hash -r; cd work"
    );
    sandbox.run(&format!("{setup}\n{PRELUDE}\n{script}"))
}

#[track_caller]
fn ok(script: &str) -> String {
    run(&Sandbox::new(), true, script).success()
}

#[test]
fn scripts_cannot_tell_it_from_util_linux() {
    let mut cases: Vec<_> = CASES.split("## ").skip(1).collect();
    // It waits to see them in the line, which on the portable back end a descriptor leaves.
    cases.retain(|case| IS_DEFAULT_BACK_END || !case.starts_with("two waiters on one descriptor"));
    assert!(cases.len() > 60);
    let next = AtomicUsize::new(0);
    let compare = |case: &str| {
        let (name, script) = case.split_once('\n').unwrap();
        let [theirs, ours] = [false, true].map(|ours| {
            let run = || run(&Sandbox::new(), ours, script);
            let Ok(Outcome { code, out, err }) = std::panic::catch_unwind(run) else {
                panic!("{name:?} did not finish; ours: {ours}");
            };
            // Later releases dropped that word.
            (code, out, err.replace("timeout value", "timeout"))
        });
        assert!(!theirs.1.is_empty(), "{name:?} shows nothing: {theirs:?}");
        (theirs != ours).then(|| format!("{name}\n  theirs: {theirs:?}\n  ours:   {ours:?}\n"))
    };
    let work = || -> String {
        let mine = std::iter::from_fn(|| cases.get(next.fetch_add(1, Relaxed)));
        mine.filter_map(|case| compare(case)).collect()
    };
    let differences: String = std::thread::scope(|scope| {
        let workers = [(); 4].map(|()| scope.spawn(work));
        workers.map(|worker| worker.join().unwrap()).concat()
    });
    assert!(differences.is_empty(), "{differences}");
}

fn await_line(sandbox: &Sandbox, count: usize) {
    eventually(&format!("{count} wait for the file"), || {
        let status = sandbox.run("taketurns status f");
        status.out.contains(&format!(" {count} waiting"))
    });
}

/// Eight waiters in every form, behind a holder that knows nothing of the line.
fn eight_waiters(sandbox: &Sandbox) -> (Job, Vec<Job>) {
    let mut holder = sandbox.start("flock f cat");
    holder.tell("in");
    holder.await_output("in\n");
    sandbox.ok("ln f hard; ln -s f soft");
    let forms = ["f", "-w 100 hard", "-o soft", "-F ./f"];
    let waiters = (0..8).map(|index| {
        let note = format!("echo {index} >>log");
        let job = sandbox.start(&match index {
            // The portable back end keeps no order for a descriptor.
            5 if IS_DEFAULT_BACK_END => format!("sh -c 'taketurns flock 9; {note}' 9>f"),
            _ => format!("taketurns flock {} -c '{note}'", forms[index % 4]),
        });
        await_line(sandbox, index + 1);
        job
    });
    (holder, waiters.collect())
}

fn stop(job: &Job) {
    job.session.signal(Signal::STOP);
    eventually("it stops", || is_stopped(job.session.pid()));
}

#[test]
fn eight_waiters_are_served_in_order() {
    let sandbox = Sandbox::new();
    let (holder, _waiters) = eight_waiters(&sandbox);
    holder.finish().success();
    sandbox.await_text("log", "0\n1\n2\n3\n4\n5\n6\n7\n");
}

#[test]
fn the_rest_keep_their_order_with_one_stopped_and_one_killed() {
    for (stopped, killed) in [(0, 1), (1, 0), (0, 4), (3, 6)] {
        let sandbox = Sandbox::new();
        let (holder, waiters) = eight_waiters(&sandbox);
        stop(&waiters[stopped]);
        waiters[killed].session.signal(Signal::KILL);
        waiters[killed].outcome();
        holder.finish().success();
        let rest = (0..8).filter(|&index| index != stopped && index != killed);
        let log: String = rest.map(|index| format!("{index}\n")).collect();
        sandbox.await_text("log", &log);
        waiters[stopped].session.signal(Signal::CONT);
        sandbox.await_text("log", &format!("{log}{stopped}\n"));
    }
}

#[test]
fn status_names_the_file_and_everybody_who_waits() {
    let out = ok(r#"
        hold a f
        flock f /bin/true secret & waiting f 1
        flock -s f -c 'echo secret' >/dev/null & waiting f 2
        taketurns status | sed "s|$(pwd -P)|DIR|" | awk 'NR == 1; NR > 2 { print $1, $3, $NF }'
        free a; wait
        taketurns status | cut -c 1-8"#);
    let expected = "DIR/f: width 1, 2 waiting\n1 exclusive true\n2 shared echo\nno gates\n";
    assert_eq!(out, expected);
}

#[test]
fn a_lock_that_nobody_waits_for_makes_no_gate() {
    let script = r#"flock f true; hold a f; t -n f true; free a; ls -A "$TAKETURNS_DIR""#;
    assert_eq!(ok(script), "flock -n f true -> 1\n");
}

#[test]
fn lines_leave_nothing_behind_even_when_their_waiters_are_killed() {
    let out = ok(r#"
        for file in a b c d e; do
            hold $file $file; flock $file true & waiting $file 1
            ls -A "$TAKETURNS_DIR" | wc -l
            [ $file = e ] || { kill -9 $!; wait $! 2>/dev/null; }
            free $file; wait
        done
        ls -A "$TAKETURNS_DIR" | wc -l"#);
    assert_eq!(out, "1\n1\n1\n1\n1\n0\n");
}

/// Older releases of util-linux have no `--fcntl`, so the kernel is the judge.
#[test]
fn fcntl_locks_are_the_kernels_open_file_description_locks() {
    let sandbox = Sandbox::new();
    let file = File::create(sandbox.path("f")).unwrap();
    for (flags, expected) in [
        ("--fcntl", (libc::F_WRLCK, 0, 0)),
        ("--fcntl -s", (libc::F_RDLCK, 0, 0)),
        ("--start 010", (libc::F_WRLCK, 8, 0)),
        ("--start=1KB --length 1.5KiB", (libc::F_WRLCK, 1000, 1536)),
        ("--length 0x10", (libc::F_WRLCK, 0, 16)),
        ("-x", (libc::F_UNLCK, 0, 0)),
    ] {
        let mut holder = sandbox.start(&format!("taketurns flock {flags} f cat"));
        holder.tell("in");
        holder.await_output("in\n");
        // SAFETY: zero is a valid `flock`, which outlives the call.
        let found = unsafe {
            let mut found: libc::flock = std::mem::zeroed();
            found.l_type = libc::F_WRLCK as _;
            libc::fcntl(file.as_raw_fd(), libc::F_OFD_GETLK, &raw mut found);
            (found.l_type as _, found.l_start, found.l_len)
        };
        assert_eq!(found, expected, "{flags}");
        holder.finish().success();
    }
    for size in ["x", "-1", "1.5", "1Q", "9E"] {
        let outcome = sandbox.run(&format!("taketurns flock --start {size} f true"));
        outcome.fails(64, &["invalid as start offset", size]);
    }
}

#[test]
fn fcntl_locks_wait_in_order_and_convert_without_deadlock() {
    let out = ok(r#"
        exec 9<>f; flock --fcntl -s 9
        for i in 1 2 3; do flock --fcntl f echo $i 9>&- & waiting f $i; done
        front=$(jobs -p | head -1); stop $front
        t -n f true; t --fcntl -n f true; t --fcntl -w .01 f true; t --fcntl -s f true
        t --fcntl 9; t --fcntl -sn f true; flock --fcntl -u 9
        wait $!; flock --fcntl f true; kill -CONT $front; wait
        hold a --length 10 f; t -n --start 10 f true; t -n --start 9 f true; free a
        t --fcntl 8 8<f 2>&1"#);
    let expected = "\
flock -n f true -> 0
flock --fcntl -n f true -> 1
flock --fcntl -w .01 f true -> 1
flock --fcntl -s f true -> 0
flock --fcntl 9 -> 0
flock --fcntl -sn f true -> 1
2\n3\n1
flock -n --start 10 f true -> 0
flock -n --start 9 f true -> 1
flock: 8: Bad file descriptor
flock --fcntl 8 -> 65
";
    assert_eq!(out, expected);
}

/// Each holder writes its name twice. Another's name in between is an overlap.
#[test]
fn a_mixed_crowd_never_overlaps_under_kills() {
    let turns = setting("TAKETURNS_FLOCK_TURNS", 100);
    let out = ok(&format!(
        r#"
        work='echo "in $0 $$" >>log; sleep 0.002; echo "out $0 $$" >>log'
        crowd() {{
            until [ -e end ]; do "$@" & echo $! >"pid.$BASHPID"; wait $!; done 2>/dev/null
        }}
        by_number() {{ exec sh -c "$1 9 && $work" "$2" 9>>f; }}
        touch log
        crowd $PEER f sh -c "$work" theirs & crowd $PEER -F f sh -c "$work" theirs &
        crowd by_number $PEER theirs & crowd by_number flock ours &
        crowd flock f sh -c "$work" ours & crowd flock -F f sh -c "$work" ours &
        crowd flock -F -w .02 f sh -c "$work" ours & crowd flock -n f sh -c "$work" ours &
        kills=0
        until [ $kills -ge 10 ] && [ $(grep -c 'out ours' log) -ge {turns} ] && grep -q 'out theirs' log; do
            # Paced by the crowd, which on a loaded machine would be killed faster than it starts.
            seen=$(wc -l <log); await '[ $(wc -l <log) -gt $((seen + 4)) ]'
            victim=$(cat pid.* | shuf -n 1)
            # Only if the id has not gone to a stranger.
            grep -qs "^NSsid:.$$\$" /proc/$victim/status && kill -9 $victim && echo kill && kills=$((kills + 1))
        done 2>/dev/null
        touch end; wait; flock f cat log"#
    ));
    let (mut inside, mut kills) = (None, 0);
    for line in out.lines() {
        match line.split_once(' ') {
            Some(("in", who)) => inside = Some(who),
            Some((_, who)) => assert_eq!(inside.take(), Some(who), "two held at once"),
            None => kills += 1,
        }
    }
    assert!(kills >= 10, "only {kills} kills");
}

#[test]
fn other_accounts_and_a_full_directory_still_exclude() {
    let Some(sandbox) = Sandbox::for_root() else {
        return;
    };
    let out = sandbox.isolated(
        r#"
        blocked() { await "[ \$(grep -c -e '-> .*:$(stat -c %i f) ' /proc/locks) = $1 ]"; }
        flock f sh -c 'chmod 644 f; touch in; until [ -e out ]; do sleep .01; done' &
        await '[ -e in ]'
        mkdir /run/full /run/fixed
        mount -t tmpfs -o size=4k tmpfs /run/full; head -c 4096 /dev/zero >/run/full/x
        mount -t tmpfs -o ro tmpfs /run/fixed
        as 1001 1001 taketurns flock f echo in & blocked 1
        as 1002 1002 env -i bin/taketurns flock -w 100 f echo in & blocked 2
        TAKETURNS_DIR=/run/full taketurns flock f echo in & blocked 3
        TAKETURNS_DIR=/run/fixed taketurns flock f echo in & blocked 4
        mount -t tmpfs tmpfs /proc
        taketurns flock -w .2 f echo wrong || echo refused
        touch out; wait"#,
    );
    assert_eq!(out, "refused\nin\nin\nin\nin\n");
}

#[test]
fn a_command_runs_under_the_lock_of_a_descriptor() {
    let script = r#"exec 9>f 8>f
        t --fd 9 sh -c '$PEER -n f true; exit $(($? + 2))'; state f
        t -n --fd 8 echo no
        t -u 9; t --fd=8 -s -c 'echo text'; state f
        t --fd 9; t --fd x true; t --fd 7 true; t --f -n 9; ls"#;
    let expected = "flock --fd 9 sh -c $PEER -n f true; exit $(($? + 2)) -> 3\nf is held\n\
        flock -n --fd 8 echo no -> 1\nflock -u 9 -> 0\ntext\nflock --fd=8 -s -c echo text -> 0\n\
        f is shared\nflock --fd 9 -> 64\nflock --fd x true -> 64\nflock --fd 7 true -> 65\n\
        flock --f -n 9 -> 0\nf\n";
    assert_eq!(ok(script), expected);
}

//! The recipes, run as they stand in the manual, with stand-ins for the programs that they name.

use std::fs;

use crate::sandbox::{Job, SHELLS, Sandbox, peak};
use crate::support::eventually;

const RECIPES: &str = include_str!("../../../../docs/recipes.md");

/// Logs its start with `$1`, waits until the file `go` exists, and logs its end.
const HELD_JOB: &str = "echo + $1 >>log; until [ -e go ]; do sleep 0.02; done; echo - >>log";

/// Each heading, with the code blocks under it.
fn sections() -> impl Iterator<Item = (&'static str, Vec<&'static str>)> {
    RECIPES.split("\n## ").map(|section| {
        let blocks = section.split("```").skip(1).step_by(2);
        let code = blocks.map(|block| block.split_once('\n').unwrap().1);
        (section.lines().next().unwrap(), code.collect())
    })
}

/// All the blocks of a recipe: one that gains a block fails its test.
fn recipe<const N: usize>(heading: &str) -> [&'static str; N] {
    let (_, blocks) = sections().find(|section| section.0 == heading).unwrap();
    blocks.try_into().unwrap()
}

fn start(sandbox: &Sandbox, block: &str) -> Job {
    Job::start(sandbox.command(&format!("set -e\n{block}")))
}

/// Lets held jobs go once `count` of them have started.
fn release_at(sandbox: &Sandbox, count: usize) -> String {
    eventually("the jobs start", || {
        sandbox.read("log").lines().count() == count
    });
    let started = sandbox.read("log");
    sandbox.ok("touch go");
    started
}

#[test]
fn every_recipe_has_a_test() {
    for (heading, _) in sections().filter(|(_, blocks)| !blocks.is_empty()) {
        let call = format!("recipe({heading:?})");
        assert!(include_str!("recipes.rs").contains(&call), "{heading}");
    }
}

#[test]
fn cron_without_overlap() {
    let [crontab] = recipe("Cron without overlap");
    let commands = crontab.lines().filter(|line| !line.starts_with('#'));
    let commands: Vec<_> = commands
        .map(|line| line.splitn(6, ' ').last().unwrap())
        .collect();
    let [skipping, queueing] = commands[..] else {
        panic!("{commands:?}")
    };
    let sandbox = Sandbox::new();
    sandbox.ok("mkdir -p .cargo/bin; ln -s \"$(command -v taketurns)\" .cargo/bin");
    sandbox.script("sync.sh", HELD_JOB);
    sandbox.script("report.sh", HELD_JOB);
    let tick = |line| sandbox.start(&format!("env PATH=/usr/bin:/bin sh -c '{line}' 2>&1"));
    let first = tick(skipping);
    sandbox.await_text("log", "+\n");
    assert_eq!(tick(skipping).finish().success(), "");
    let report = tick(queueing);
    sandbox.await_counts("data", Some(1), 1);
    release_at(&sandbox, 1);
    assert_eq!([first, report].map(|job| job.finish().success()), ["", ""]);
    assert_eq!(sandbox.read("log"), "+\n-\n+\n-\n");
}

#[test]
fn n_jobs_at_a_time() {
    let [looped, with_xargs] = recipe("N jobs at a time");
    for block in [looped, with_xargs] {
        let sandbox = Sandbox::new();
        let gzip = sandbox
            .ok("mkdir bin; for i in {1..12}; do echo $i >\"day $i.log\"; done; command -v gzip");
        sandbox.script(
            "bin/gzip",
            &format!("{} \"$@\" || exit; {HELD_JOB}", gzip.trim()),
        );
        let all = start(&sandbox, block);
        eventually("a job waits", || {
            taketurns::status(sandbox.gates.path("zip")).is_ok_and(|it| !it.waiters.is_empty())
        });
        release_at(&sandbox, 4);
        all.finish().success();
        let log = sandbox.read("log");
        assert_eq!((log.lines().count(), peak(&log)), (24, 4));
        assert_eq!(sandbox.ok("ls *.log.gz | wc -l"), "12\n");
    }
}

#[test]
fn one_gpu_each() {
    let [sweep, pair] = recipe("One GPU each");
    let sandbox = Sandbox::new();
    sandbox.script(
        "train.py",
        &format!("set -- $CUDA_VISIBLE_DEVICES; {HELD_JOB}"),
    );
    let all = start(&sandbox, sweep);
    sandbox.await_counts("gpus", Some(2), 2);
    let started = release_at(&sandbox, 2);
    assert!(
        matches!(&*started, "+ 0\n+ 1\n" | "+ 1\n+ 0\n"),
        "{started}"
    );
    all.finish().success();
    sandbox.ok(pair);
    assert!(sandbox.read("log").ends_with("+ 0,1\n-\n"));
}

#[test]
fn a_queue_with_results() {
    let [submit, check, cancel] = recipe("A queue with results");
    for shell in SHELLS {
        let sandbox = Sandbox::new();
        sandbox.ok("touch a.mov b.mov c.mov d.mov");
        sandbox.script("encode", &format!("{HELD_JOB}; [ $1 != b.mov ]"));
        let submitter = sandbox.start_in(shell, submit);
        submitter.outcome().success();
        sandbox.await_counts("video", Some(2), 2);
        release_at(&sandbox, 2);
        let checked = sandbox.start_in(shell, check).finish();
        assert_eq!(checked.err.lines().count(), 1);
        assert!(checked.err.contains("b.mov (pid") && checked.out.contains("failed"));

        let submitter = sandbox.start_in(shell, &format!("rm go log; {submit}"));
        submitter.outcome().success();
        eventually("two jobs start", || {
            sandbox.read("log").lines().count() == 2
        });
        sandbox.start_in(shell, cancel).finish().success();
        assert_eq!(submitter.session.members(), [0; 0]);
        assert_eq!(sandbox.read("log").lines().count(), 2);
    }
}

#[test]
fn a_turn_inside_a_script() {
    let [plain, with_slot] = recipe("A turn inside a script");
    for shell in SHELLS {
        let sandbox = Sandbox::new();
        for program in ["download", "dump", "load", "report"] {
            sandbox.script(program, "taketurns run -qn db echo free || echo held");
        }
        let output = sandbox.start_in(shell, plain).finish().success();
        assert_eq!(output, "free\nheld\nheld\nfree\n");
        sandbox.script("train.py", "echo $CUDA_VISIBLE_DEVICES");
        let _other = sandbox.hold("-j 2 gpus");
        assert_eq!(sandbox.start_in(shell, with_slot).finish().success(), "1\n");
        assert_eq!(sandbox.status("gpus").deaths, 0);
    }
}

#[test]
fn scripts_that_call_each_other() {
    let [block] = recipe("Scripts that call each other");
    for shell in SHELLS {
        let sandbox = Sandbox::new();
        sandbox.script("dump", "taketurns run -qn db echo free || echo held");
        sandbox.script("migrate", "echo migrated");
        let output = sandbox.start_in(shell, block).finish().success();
        assert_eq!(output, "held\nheld\nmigrated\n");
    }
}

#[test]
fn two_gates_at_once() {
    let [block] = recipe("Two gates at once");
    for shell in SHELLS {
        let sandbox = Sandbox::new();
        sandbox.script("copy", HELD_JOB);
        let both = sandbox.start_in(shell, block);
        eventually("one job waits", || {
            sandbox.ok("taketurns status").contains("1 waiting")
        });
        release_at(&sandbox, 1);
        both.finish().success();
        let log = sandbox.read("log");
        assert_eq!((log.lines().count(), peak(&log)), (4, 1));
    }
}

#[test]
fn weighting_by_memory() {
    let [block] = recipe("Weighting by memory");
    let sandbox = Sandbox::new();
    sandbox.script("align", HELD_JOB);
    let all = start(&sandbox, block);
    sandbox.await_counts("ram", Some(2), 1);
    assert!(!release_at(&sandbox, 2).contains("mouse"));
    all.finish().success();
    assert_eq!(sandbox.read("log").lines().count(), 6);
}

#[test]
fn pause_and_drain_for_maintenance() {
    let [in_order, at_once] = recipe("Pause and drain for maintenance");
    for (block, order) in [(in_order, "job\nupgrade\n"), (at_once, "upgrade\njob\n")] {
        let sandbox = Sandbox::new();
        sandbox.script("upgrade.sh", "echo upgrade >>log");
        let running = sandbox.hold("-j 4 -k 4 builds");
        let waiting = sandbox.queue("builds", "-j 4 -c 'echo job >>log'");
        let operator = start(&sandbox, block);
        sandbox.await_counts("builds", Some(1), 2);
        for job in [running, waiting, operator] {
            job.finish().success();
        }
        assert_eq!(sandbox.read("log"), order);
        assert_eq!(sandbox.status("builds").width, 4);
    }
}

#[test]
fn cleaning_up_after_a_crash() {
    let [block] = recipe("Cleaning up after a crash");
    let sandbox = Sandbox::new();
    sandbox.script("rebuild-index", "echo rebuilt");
    sandbox.script(
        "update-index",
        "if rm crash 2>/dev/null; then kill -9 $$; fi; echo updated",
    );
    assert_eq!(sandbox.run(&format!("touch crash; {block}")).code, 137);
    assert_eq!(sandbox.ok(block), "rebuilt\nupdated\n");
    assert_eq!(sandbox.ok(block), "updated\n");
}

#[test]
fn sharing_between_accounts() {
    let [as_root, as_member] = recipe("Sharing between accounts");
    let Some(sandbox) = Sandbox::for_root() else {
        return;
    };
    sandbox.script("train.py", "id -u");
    fs::write(sandbox.path("member"), as_member).unwrap();
    let output = sandbox.isolated(&format!(
        "chmod 644 member; {as_root}
        group=$(getent group users | cut -d: -f3)
        as 7001 $group sh member; as 7002 $group sh member; as 7003 7003 sh member || echo $?"
    ));
    assert_eq!(output, "7001\n7002\n66\n");
}

#[test]
fn sharing_between_containers() {
    let [block] = recipe("Sharing between containers");
    let Some(sandbox) = Sandbox::for_root() else {
        return;
    };
    sandbox.script("migrate.sh", HELD_JOB);
    sandbox.isolated(&format!(
        "(
            await 'taketurns status /run/gates/db 2>&1 | grep \"exclusively, 1 waiting\"'; touch go
        ) &\n{block}"
    ));
    assert_eq!(sandbox.read("log"), "+\n-\n+\n-\n");
}

#[test]
fn metrics_for_prometheus() {
    let [block] = recipe("Metrics for Prometheus");
    let sandbox = Sandbox::new();
    sandbox.ok(&format!(
        "taketurns create q -j 3; mkdir textfiles; {block}"
    ));
    let metrics = sandbox.read("textfiles/taketurns.prom");
    assert!(metrics.contains("\ntaketurns_width{gate=\"q\"} 3\n"));
}

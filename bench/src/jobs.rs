//! A thousand queued jobs, beside task-spooler.

use std::fs;
use std::path::Path;
use std::process::Command;

use taketurns::{Gate, Request};

use crate::locks::{scratch, sibling};
use crate::report::{Report, Unit, interleave, median};
use crate::settings;

/// Shell functions that have `$PROGRAM` submit a job and wait for all, and what to run last.
struct Contestant {
    functions: &'static str,
    end: &'static str,
}

const OURS: Contestant = Contestant {
    functions: r#"submit() { "$PROGRAM" run --queue q "$@"; }; finish() { "$PROGRAM" wait --check q; }"#,
    end: "",
};

/// With `-n` it makes no file for the output of each job. The server is started before the clock.
const SPOOLER: Contestant = Contestant {
    functions: r#"submit() { "$PROGRAM" -n "$@"; }; finish() { "$PROGRAM" -w; }; "$PROGRAM" -S 1"#,
    end: r#""$PROGRAM" -K"#,
};

pub fn run(report: &mut Report) {
    report.comparisons("A queue of jobs");
    // In the second case nothing runs until the last job is in the line. task-spooler makes the
    // loop wait once it has 994 jobs.
    for (jobs, case, first_job) in [
        (1000, "running as they come", ""),
        (990, "all waiting", "submit cat fifo"),
    ] {
        let theirs = || measure(&SPOOLER, Path::new("tsp"), jobs, first_job);
        let built = || measure(&OURS, &sibling("taketurns"), jobs, first_job);
        let shipped = (settings::static_command())
            .map(|command| move || measure(&OURS, &command, jobs, first_job));
        let samples = match &shipped {
            Some(shipped) => interleave(5, &[&theirs, &built, shipped]),
            None => interleave(5, &[&theirs, &built]),
        };
        for (index, what) in ["submit", "submit and run"].into_iter().enumerate() {
            let of = |who: usize| median(samples[who].iter().map(|sample| sample[index]).collect());
            let work = format!("{what} {jobs} jobs, {case}");
            let names = ["Rust", "static"].into_iter().zip(1..samples.len());
            let ours: Vec<_> = names.map(|(name, who)| (name, of(who))).collect();
            let theirs = ("task-spooler", of(0));
            report.compare(&work, Unit::Nanoseconds, &ours, theirs, Some(1.0));
        }
    }
    report.table(
        "A job that waits in the queue",
        &["Memory", "Median of 100", "Goal"],
    );
    println!(
        "| private pages and page tables | {:.0} kB | under 1,000 kB |",
        waiting_kilobytes()
    );
}

fn waiting_kilobytes() -> f64 {
    let (_directory, path) = scratch();
    let gate = Gate::open(&path).unwrap();
    let turn = gate.acquire(Request::exclusive()).unwrap();
    for _ in 0..100 {
        let mut submit = Command::new(sibling("taketurns"));
        submit.args(["run", "--queue"]).arg(&path).arg("true");
        assert!(submit.status().unwrap().success());
    }
    let of_job = |pid: u32| {
        let read = |file| fs::read_to_string(format!("/proc/{pid}/{file}")).unwrap();
        let facts = read("smaps_rollup") + &read("status");
        let own = facts
            .lines()
            .filter(|line| line.starts_with("Private_") || line.starts_with("VmPTE"));
        own.map(|line| {
            line.split_whitespace()
                .nth(1)
                .unwrap()
                .parse::<f64>()
                .unwrap()
        })
        .sum()
    };
    let pids = gate
        .status()
        .waiters
        .into_iter()
        .map(|waiter| waiter.pid.unwrap());
    let kilobytes = median(pids.map(of_job).collect());
    drop(turn);
    taketurns::wait_for_current(&path, None).unwrap();
    kilobytes
}

/// The time until a shell loop has submitted the jobs, and until they have all run.
fn measure(contestant: &Contestant, program: &Path, jobs: usize, first_job: &str) -> [f64; 2] {
    let Contestant { functions, end } = contestant;
    let (directory, _) = scratch();
    let unblock = if first_job.is_empty() { "" } else { ": >fifo" };
    let script = format!(
        r#"{functions}; trap '{end}' EXIT; mkfifo fifo; {first_job}
        date +%s%N >times
        for i in $(seq {jobs}); do submit sh -c "echo $i >>output"; done
        date +%s%N >>times; {unblock}
        finish; date +%s%N >>times"#
    );
    let status = Command::new("sh")
        .args(["-e", "-c", &script])
        .current_dir(directory.path())
        .env("PROGRAM", program)
        .env("TAKETURNS_DIR", directory.path())
        .env("TS_SOCKET", directory.path().join("socket"))
        .stdout(std::process::Stdio::null())
        .status();
    assert!(status.unwrap().success(), "is task-spooler installed?");
    let read = |name| fs::read_to_string(directory.path().join(name)).unwrap();
    let output = read("output");
    let in_order = output.lines().eq((1..=jobs).map(|job| job.to_string()));
    assert!(in_order, "the jobs did not all run, in order");
    let times: Vec<u64> = read("times")
        .lines()
        .map(|figure| figure.parse().unwrap())
        .collect();
    [times[1], times[2]].map(|time| (time - times[0]) as f64)
}

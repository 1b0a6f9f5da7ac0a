//! The record of background jobs. The command line's tests cover the rest of it.

use std::sync::Barrier;
use std::thread;

use taketurns::Gate;
use taketurns::jobs::{Pending, take_failures};

use crate::support::{self, Process, Scratch, reply};

const JOBS: usize = 200;

#[test]
#[ignore = "a role for other tests"]
fn jobs() {
    let Some(arguments) = support::arguments() else {
        return;
    };
    let start = |()| Pending::start(&Gate::open(&arguments[0]).unwrap()).unwrap();
    let _jobs = [(); JOBS].map(start);
    reply("started");
    let _ = std::io::stdin().lines().count();
}

#[test]
fn a_lost_job_is_reported_once_however_many_ask_at_once() {
    let scratch = Scratch::new();
    let path = scratch.path("gate");
    for _ in 0..20 {
        let jobs = Process::role("jobs::jobs", &[path.to_str().unwrap()]);
        assert_eq!(jobs.reply(), "started");
        jobs.kill();
        let together = Barrier::new(4);
        let ask = || {
            together.wait();
            let failures = take_failures(&path).unwrap();
            failures.listed.len() + failures.unlisted as usize
        };
        let reported: usize = thread::scope(|scope| {
            let askers = [(); 4].map(|()| scope.spawn(ask));
            askers.map(|asker| asker.join().unwrap()).iter().sum()
        });
        assert_eq!(reported, JOBS);
    }
}

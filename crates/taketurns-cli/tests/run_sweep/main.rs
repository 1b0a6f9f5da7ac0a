//! Kills `taketurns run`, and stops it, at each of its system calls.
//!
//! | Variable | Meaning |
//! |---|---|
//! | `TAKETURNS_SWEEP_STRIDE` | Cut at every Nth call. 1 is the whole sweep; the default is a sample. |
//! | `TAKETURNS_SWEEP_PROGRAM` | Another build of the command line. |

// The trials follow the calls of Linux's own back end.
#![cfg(all(target_os = "linux", not(taketurns_portable)))]

mod trace;
mod trial;
mod world;

use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};
use std::thread;

use taketurns_testing::etcd::Cluster;
use taketurns_testing::setting;
use trial::{Case, Fault, Point, Victim};

/// A trial at a remote gate spends its time waiting for a lease to end, so several run at once.
const REMOTE_TRIALS_AT_ONCE: usize = 8;

fn sweep(case: Case<'_>) {
    // A sample would seldom hit the start of the command, where most can go wrong.
    if case.cluster.is_none() && case.victim != Victim::Caller {
        for index in 0..3 {
            trial::run(case, Fault::Kill, Point::CallInJob(index)).unwrap();
        }
    }
    let stride = setting("TAKETURNS_SWEEP_STRIDE", 90) as usize;
    let threads = case.cluster.map_or(1, |_| REMOTE_TRIALS_AT_ONCE);
    for fault in [Fault::Kill, Fault::Stop] {
        let (next, cuts, in_job) = (
            AtomicUsize::new(0),
            AtomicUsize::new(0),
            AtomicUsize::new(0),
        );
        // The last trial is the one in which `run` ends before its cut.
        let run_trials = || {
            while let Some(cut) =
                trial::run(case, fault, Point::Call(next.fetch_add(stride, Relaxed)))
            {
                cuts.fetch_add(1, Relaxed);
                in_job.fetch_add(cut.job_had_started.into(), Relaxed);
            }
        };
        thread::scope(|scope| (0..threads).for_each(|_| drop(scope.spawn(run_trials))));
        let (cuts, in_job) = (cuts.into_inner(), in_job.into_inner());
        println!("{case}, {fault:?}: {cuts} cuts, {in_job} after the job had started");
        assert!(cuts > in_job && (in_job > 0 || case.victim == Victim::Caller));
    }
}

fn local(flags: &'static str, victim: Victim) -> Case<'static> {
    Case {
        flags,
        victim,
        cluster: None,
    }
}

#[test]
fn plain() {
    sweep(local("", Victim::Run));
}

#[test]
fn close() {
    sweep(local("--close", Victim::Run));
}

#[test]
fn background() {
    sweep(local("--bg", Victim::Caller));
    sweep(local("--bg", Victim::Worker));
}

#[test]
fn queue() {
    sweep(local("--queue", Victim::Caller));
    sweep(local("--queue", Victim::Worker));
}

#[test]
fn also() {
    sweep(local("--also ./other", Victim::Run));
}

#[test]
fn jobserver() {
    sweep(local("--jobserver -j 3", Victim::Run));
}

#[test]
fn etcd() {
    if let Some(cluster) = &Cluster::single() {
        sweep(Case {
            cluster: Some(cluster),
            ..local("--ttl 3", Victim::Run)
        });
    }
}

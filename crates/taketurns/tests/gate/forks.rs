//! What a forked child has, and has not, of its parent's.

use std::io::Read;

use taketurns::{ErrorKind, Gate};

use crate::actor::{Scene, X, kind};
use crate::support::{self, Process, reply};

/// Holds a turn and a ticket and forks. The child drops both; given a byte, it takes a turn.
#[test]
#[ignore = "a role for other tests"]
fn forker() {
    let Some(arguments) = support::arguments() else {
        return;
    };
    let gate = Gate::open(&arguments[0]).unwrap();
    let mut turn = gate.acquire(X).unwrap();
    let mut ticket = gate.take_a_number(X).unwrap();
    // SAFETY: the harness's only other thread, if any, is waiting for this one and holds no lock.
    if unsafe { libc::fork() } != 0 {
        loop {
            std::thread::park();
        }
    }
    assert!(turn.is_inherited());
    assert_eq!(kind(turn.mark_repaired()), Some(ErrorKind::InvalidInput));
    assert_eq!(kind(ticket.poll()), Some(ErrorKind::InvalidInput));
    drop((turn, ticket));
    reply("dropped");
    while std::io::stdin().read(&mut [0]).unwrap() == 1 {
        let turn = gate.try_acquire(X);
        let pids: Vec<_> = gate
            .status()
            .holders
            .iter()
            .map(|holder| holder.pid)
            .collect();
        reply(format!(
            "{:?} {}",
            kind(turn),
            pids == [Some(std::process::id())]
        ));
    }
    // SAFETY: ends the child without running the harness's code a second time.
    unsafe { libc::_exit(0) }
}

#[test]
fn a_child_neither_releases_nor_prolongs_its_parents_turn() {
    let Scene {
        gate,
        path,
        scratch: _scratch,
    } = Scene::new(1);
    let mut family = Process::role("forks::forker", &[path.to_str().unwrap()]);
    assert_eq!(family.reply(), "dropped");
    let status = gate.status();
    assert_eq!(
        (status.holders[0].pid, status.waiters.len()),
        (Some(family.pid()), 1)
    );

    family.signal(rustix::process::Signal::KILL);
    assert!(
        gate.acquire_timeout(X, support::DEADLINE)
            .unwrap()
            .recovered()
    );
    drop(gate);
    // The child has not used its handle yet, but it may.
    assert_eq!(kind(taketurns::remove(&path)), Some(ErrorKind::InUse));
    assert_eq!(family.ask(""), "None true");
    drop(family);
    support::eventually("the child has ended", || taketurns::remove(&path).is_ok());
}

#[test]
fn a_child_waits_for_its_parent_like_anybody_else() {
    let scene = Scene::new(1);
    let mut family = Process::role("forks::forker", &[scene.path.to_str().unwrap()]);
    assert_eq!(family.reply(), "dropped");
    assert_eq!(family.ask(""), "Some(Busy) false");
}

//! Fences, and turns that are lost.

use std::time::Duration;

use taketurns_etcd::{ErrorKind, Gate, Request, remove, status};

use crate::actor;
use crate::support::{Cluster, DEADLINE, Flow, Proxy, wait_until};

const EXCLUSIVE: Request = Request::exclusive();

fn open(name: &str, ttl: u64) -> Gate {
    let options = Gate::options().ttl(Duration::from_secs(ttl));
    options.open(name).unwrap()
}

/// Revokes the lease of the one holder, as an operator or a replaced leader might.
fn revoke_holder(cluster: &Cluster) {
    let key = cluster.etcdctl(&["get", "--prefix", "--keys-only", "taketurns/g/room/alive/"]);
    cluster.etcdctl(&["lease", "revoke", key.trim().rsplit('/').next().unwrap()]);
}

fn delete_keys(cluster: &Cluster) {
    cluster.etcdctl(&["del", "--prefix", "taketurns/"]);
}

#[test]
fn fences_grow_across_modes_and_removal() {
    let Some(cluster) = Cluster::single() else {
        return;
    };
    let name = cluster.name("g");
    let gate = Gate::options().width(2).open(&name).unwrap();
    let requests = [Request::shared(), Request::permits(2), Request::shared()];
    let mut fences = Vec::from(
        requests
            .map(|it| gate.acquire(it).unwrap())
            .map(|it| it.fence()),
    );
    remove(&name).unwrap();
    fences.push(gate.try_acquire(EXCLUSIVE).unwrap().fence());
    assert!(fences.is_sorted_by(|a, b| a < b), "{fences:?}");
    assert_eq!(gate.width().unwrap(), 2);
}

#[test]
fn turns_and_places_outlast_their_first_lease() {
    let Some(cluster) = Cluster::single() else {
        return;
    };
    let gate = open(&cluster.name("g"), 4);
    let turn = gate.acquire(EXCLUSIVE).unwrap();
    let ticket = gate.take_a_number(EXCLUSIVE).unwrap();
    let keys = || cluster.etcdctl(&["get", "--prefix", "--keys-only", "taketurns/"]);
    let before = keys();
    assert!(!turn.wait_lost_timeout(Duration::from_secs(5)));
    assert_eq!(keys(), before);
    turn.release().unwrap();
    assert!(!ticket.wait().unwrap().recovered());
}

#[test]
fn a_holder_that_is_cut_off_knows_before_the_next_enters() {
    let Some(cluster) = Cluster::single() else {
        return;
    };
    let proxy = Proxy::to(&cluster.address(0));
    let far = open(&format!("etcd://{}/g", proxy.address()), 2);
    let mut turn = far.acquire(EXCLUSIVE).unwrap();
    let ticket = open(&cluster.name("g"), 60)
        .take_a_number(EXCLUSIVE)
        .unwrap();
    proxy.set(Flow::Stalled);
    let mut next = std::thread::scope(|scope| {
        let told = scope.spawn(|| futures_executor::block_on(turn.wait_lost_async()));
        let next = ticket.wait().unwrap();
        assert!(turn.is_lost());
        told.join().unwrap();
        next
    });
    assert!(next.recovered() && next.fence() > turn.fence());
    next.mark_repaired().unwrap();

    // Its late renewals and its release change nothing.
    proxy.set(Flow::Open);
    assert_eq!(turn.mark_repaired().unwrap_err().kind(), ErrorKind::Lost);
    assert_eq!(turn.release().unwrap_err().kind(), ErrorKind::Lost);
    let status = far.status().unwrap();
    assert_eq!(
        (status.holders.len(), status.deaths, status.recovered),
        (1, 1, false)
    );
}

#[test]
fn a_stopped_holder_loses_its_turn_and_is_told() {
    let Some(cluster) = Cluster::single() else {
        return;
    };
    let gate = open(&cluster.name("g"), 60);
    let mut holder = actor::start(&cluster.name("g"));
    actor::await_turn(&mut holder);
    holder.signal(libc::SIGSTOP);
    assert!(
        gate.acquire_timeout(EXCLUSIVE, DEADLINE)
            .unwrap()
            .recovered()
    );
    holder.signal(libc::SIGCONT);
    assert!(holder.0.wait().unwrap().success());
}

#[test]
fn a_holder_notices_that_its_key_or_lease_was_taken_away() {
    let Some(cluster) = Cluster::single() else {
        return;
    };
    let gate = open(&cluster.name("g"), 2);
    let turn = gate.acquire(EXCLUSIVE).unwrap();
    revoke_holder(&cluster);
    assert!(turn.wait_lost_timeout(DEADLINE));
    drop(turn);
    let turn = gate.acquire(EXCLUSIVE).unwrap();
    assert!(turn.recovered());
    cluster.etcdctl(&["del", "--prefix", "taketurns/"]);
    assert!(turn.wait_lost_timeout(DEADLINE));
}

#[test]
fn a_turn_that_is_taken_away_between_renewals_is_told_on_leaving() {
    let Some(cluster) = Cluster::single() else {
        return;
    };
    let gate = open(&cluster.name("g"), 600);
    for take_away in [revoke_holder, delete_keys] {
        for request in [EXCLUSIVE, Request::shared()] {
            for abandoned in [false, true] {
                let turn = gate.acquire(request).unwrap();
                take_away(&cluster);
                let next = gate.acquire(EXCLUSIVE).unwrap();
                assert_eq!(turn.end(abandoned).unwrap_err().kind(), ErrorKind::Lost);
                next.release().unwrap();
            }
        }
    }
    // Nobody has come to reclaim it.
    let turn = gate.acquire(EXCLUSIVE).unwrap();
    revoke_holder(&cluster);
    assert_eq!(turn.release().unwrap_err().kind(), ErrorKind::Lost);
    assert!(gate.try_acquire(EXCLUSIVE).unwrap().recovered());
}

#[test]
fn a_loss_is_told_when_the_first_attempt_to_leave_fails() {
    let Some(cluster) = Cluster::single() else {
        return;
    };
    let proxy = Proxy::to(&cluster.address(0));
    let name = format!("etcd://{},{}/g", proxy.address(), cluster.address(0));
    for take_away in [revoke_holder, delete_keys] {
        proxy.set(Flow::Open);
        let turn = open(&name, 600).acquire(EXCLUSIVE).unwrap();
        take_away(&cluster);
        drop(open(&cluster.name("g"), 600).acquire(EXCLUSIVE).unwrap());
        proxy.set(Flow::Cut);
        assert_eq!(turn.release().unwrap_err().kind(), ErrorKind::Lost);
    }
}

#[test]
fn a_loss_that_a_repair_finds_is_remembered() {
    let Some(cluster) = Cluster::single() else {
        return;
    };
    let mut turn = open(&cluster.name("g"), 600).acquire(EXCLUSIVE).unwrap();
    revoke_holder(&cluster);
    assert_eq!(turn.mark_repaired().unwrap_err().kind(), ErrorKind::Lost);
    assert!(turn.is_lost());
}

#[test]
fn threads_that_share_a_turn_do_not_wait_for_each_other() {
    let Some(cluster) = Cluster::single() else {
        return;
    };
    let proxy = Proxy::to(&cluster.address(0));
    let options = Gate::options()
        .ttl(10 * DEADLINE)
        .cluster_timeout(2 * DEADLINE);
    let gate = options.open(format!("etcd://{}/g", proxy.address()));
    let turn = gate.unwrap().acquire(EXCLUSIVE).unwrap();
    proxy.hold_replies_from("request_delete_range".into());
    std::thread::scope(|scope| {
        let watcher = scope.spawn(|| turn.wait_lost_timeout(2 * DEADLINE));
        let repair = scope.spawn(|| turn.repair());
        wait_until("the repair is sent", || proxy.flow() == Flow::NoReplies);
        assert!(!turn.is_lost() && !repair.is_finished());
        proxy.set(Flow::Open);
        repair.join().unwrap().unwrap();
        turn.end(false).unwrap();
        wait_until("the end wakes the watcher", || watcher.is_finished());
        assert!(!watcher.join().unwrap());
    });
}

#[test]
fn a_lease_revoked_early_after_an_election_lets_nobody_in_early() {
    let Some(mut cluster) = Cluster::single() else {
        return;
    };
    let proxy = Proxy::to(&cluster.address(0));
    let turn = open(&format!("etcd://{}/g", proxy.address()), 5).acquire(EXCLUSIVE);
    let turn = turn.unwrap();
    proxy.set(Flow::Stalled);
    cluster.restart(0);
    cluster.wait_for_leader();
    revoke_holder(&cluster);
    let next = open(&cluster.name("g"), 60).acquire(EXCLUSIVE).unwrap();
    assert!(turn.is_lost() && next.recovered());
    proxy.set(Flow::Open);
}

#[test]
fn a_forked_child_is_a_user_of_its_own() {
    let Some(cluster) = Cluster::single() else {
        return;
    };
    let name = cluster.name("g");
    let gate = Gate::options().width(2).open(&name).unwrap();
    let turn = gate.acquire(Request::permits(1).with_slots()).unwrap();
    // SAFETY: the child uses the gate, which allows that, and glibc's allocator, which survives a
    // fork. It leaves through `_exit`.
    let child = unsafe { libc::fork() };
    if child == 0 {
        let is_inert = turn.is_inherited() && turn.is_lost() && turn.release().is_ok();
        let own = gate.acquire(Request::permits(1).with_slots());
        let has_other_slot = own.is_ok_and(|it| it.slots().eq([1]));
        // SAFETY: it takes no memory and does not return.
        unsafe { libc::_exit(i32::from(!(is_inert && has_other_slot))) };
    }
    let mut exit = -1;
    // SAFETY: `exit` outlives the call.
    unsafe { libc::waitpid(child, &mut exit, 0) };
    assert_eq!((exit, status(&name).unwrap().holders.len()), (0, 1));
    turn.release().unwrap();
}

/// The answer may name a later term than that of the grant, which rule 3 of the store needs.
#[test]
fn a_lease_is_not_used_if_an_election_may_have_come_before_its_answer() {
    let Some(cluster) = Cluster::single() else {
        return;
    };
    let proxy = Proxy::to(&cluster.address(0));
    let options = Gate::options().lazy(true).ttl(10 * DEADLINE);
    let gate = (options.open(format!("etcd://{}/g", proxy.address()))).unwrap();
    let acquire_slowly = || {
        proxy.hold_replies_from("lease/grant".into());
        std::thread::scope(|scope| {
            let turn = scope.spawn(|| gate.acquire(Request::shared()).unwrap());
            wait_until("it asks for a lease", || proxy.flow() == Flow::NoReplies);
            std::thread::sleep(Duration::from_millis(150));
            proxy.set(Flow::Open);
            turn.join().unwrap()
        })
    };
    let leases = || cluster.etcdctl(&["lease", "list"]).lines().skip(1).count();
    let _first = acquire_slowly();
    assert_eq!(leases(), 2);
    // By now the handle has seen the term, so there has been no election.
    let _second = acquire_slowly();
    assert_eq!(leases(), 3);
}

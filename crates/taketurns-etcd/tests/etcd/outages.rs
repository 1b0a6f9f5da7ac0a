//! Lost members, lost quorums and lost answers.

use std::time::Duration;

use base64::prelude::{BASE64_STANDARD, Engine};
use taketurns_etcd::{ErrorKind, Gate, Request, status};

use crate::support::{Cluster, DEADLINE, Flow, Proxy, wait_until};

const EXCLUSIVE: Request = Request::exclusive();

#[test]
fn a_line_outlasts_its_leader_and_a_compaction_but_needs_a_quorum() {
    let Some(mut cluster) = Cluster::of_three() else {
        return;
    };
    let leader = cluster.wait_for_leader();
    let members = [0, 1, 2].map(|it| cluster.address((leader + it) % 3));
    let name = format!("etcd://{}/g", members.join(","));
    let options = Gate::options().ttl(Duration::from_secs(60));
    let gate = options.open(&name).unwrap();
    let turn = gate.acquire(EXCLUSIVE).unwrap();
    let [first, second] = [EXCLUSIVE; 2].map(|it| gate.take_a_number(it).unwrap());
    cluster.kill(leader);
    let leader = cluster.wait_for_leader();
    wait_until("a compaction", || cluster.compact(leader));
    turn.release().unwrap();
    let turn = first.wait().unwrap();
    assert_eq!(gate.status().unwrap().waiters.len(), 1);
    turn.release().unwrap();
    assert!(!second.wait().unwrap().recovered());

    cluster.kill(leader);
    let options = options.lazy(true).cluster_timeout(Duration::from_secs(1));
    let gate = options.open(&name).unwrap();
    let mut ticket = gate.start(EXCLUSIVE).unwrap();
    wait_until("it says why", || {
        ticket.outage().is_some_and(|it| it.contains("no quorum"))
    });
    assert_eq!(
        gate.try_acquire(EXCLUSIVE).unwrap_err().kind(),
        ErrorKind::Unavailable
    );
    let error = gate
        .acquire_timeout(EXCLUSIVE, Duration::from_secs(1))
        .unwrap_err();
    assert_eq!(error.kind(), ErrorKind::TimedOut);
    assert!(error.to_string().contains("etcd is unavailable"), "{error}");
    assert!(ticket.poll().unwrap().is_none());
    cluster.restart(leader);
    assert!(ticket.wait_timeout(DEADLINE).unwrap().is_some());
}

/// A gate whose first member holds back its reply to the first request with `text` in it.
fn losing_an_answer(cluster: &Cluster, text: &str) -> (Gate, Proxy) {
    let proxy = Proxy::to(&cluster.address(0));
    let gate = Gate::open(format!(
        "etcd://{},{}/g",
        proxy.address(),
        cluster.address(0)
    ));
    let gate = gate.unwrap();
    proxy.hold_replies_from(text.into());
    (gate, proxy)
}

#[test]
fn a_request_whose_answer_is_lost_takes_effect_once() {
    let Some(cluster) = Cluster::single() else {
        return;
    };
    let claim = BASE64_STANDARD.encode("taketurns/g/room/alive/");
    let (join, claim) = ("request_put", &claim[..28]);
    for (lost, is_try) in [(join, false), (claim, false), (claim, true)] {
        let (gate, proxy) = losing_an_answer(&cluster, lost);
        let turn = match is_try {
            true => gate.try_acquire(EXCLUSIVE),
            false => gate.acquire(EXCLUSIVE),
        };
        let status = gate.status().unwrap();
        assert_eq!(
            (status.holders.len(), status.waiters.len(), status.deaths),
            (1, 0, 0)
        );
        assert_eq!(proxy.flow(), Flow::NoReplies);
        turn.unwrap().release().unwrap();
    }
    let (gate, proxy) = losing_an_answer(&cluster, "request_put");
    assert_eq!((gate.resize_by(1).unwrap(), gate.width().unwrap()), (2, 2));
    assert_eq!(proxy.flow(), Flow::NoReplies);
}

#[test]
fn a_release_whose_answer_is_lost_is_no_loss() {
    let Some(cluster) = Cluster::single() else {
        return;
    };
    let (gate, proxy) = losing_an_answer(&cluster, "request_delete_range");
    gate.acquire(EXCLUSIVE).unwrap().release().unwrap();
    assert!(!gate.try_acquire(EXCLUSIVE).unwrap().recovered());
    assert_eq!(proxy.flow(), Flow::NoReplies);
}

/// With this lease, the last member to be tried gets two seconds to answer.
#[test]
fn a_stopped_member_does_not_use_up_a_short_timeout() {
    let Some(cluster) = Cluster::single() else {
        return;
    };
    let proxy = Proxy::to(&cluster.address(0));
    let name = format!("etcd://{},{}/g", proxy.address(), cluster.address(0));
    let options = Gate::options().ttl(DEADLINE);
    let used = options.open(&name).unwrap();
    let fresh = options.lazy(true).open(&name).unwrap();
    proxy.set(Flow::Stalled);
    for gate in [fresh, used] {
        drop((gate.acquire_timeout(EXCLUSIVE, Duration::from_millis(1990))).unwrap());
    }
}

#[test]
fn a_ticket_dropped_during_its_claim_leaves_nothing() {
    let Some(cluster) = Cluster::single() else {
        return;
    };
    let claim = BASE64_STANDARD.encode("taketurns/g/room/alive/");
    let (gate, proxy) = losing_an_answer(&cluster, &claim[..28]);
    let ticket = gate.start(EXCLUSIVE).unwrap();
    let look = || status(cluster.name("g")).unwrap();
    wait_until("the claim is applied", || look().holders.len() == 1);
    drop(ticket);
    wait_until("it is undone", || look().holders.is_empty());
    assert_eq!(
        (look().deaths, look().recovered, proxy.flow()),
        (0, false, Flow::NoReplies)
    );
}

#[test]
fn a_waiter_leaves_a_member_that_has_gone_silent() {
    let Some(cluster) = Cluster::single() else {
        return;
    };
    let proxy = Proxy::to(&cluster.address(0));
    let turn = Gate::open(cluster.name("g"))
        .unwrap()
        .acquire(EXCLUSIVE)
        .unwrap();
    let name = format!("etcd://{},{}/g", proxy.address(), cluster.address(0));
    let gate = Gate::options()
        .ttl(Duration::from_secs(4))
        .open(name)
        .unwrap();
    let mut ticket = gate.take_a_number(EXCLUSIVE).unwrap();
    proxy.set(Flow::Stalled);
    drop(turn);
    assert!(ticket.wait_timeout(DEADLINE).unwrap().is_some());
}

#[test]
fn members_of_two_clusters_are_not_mixed() {
    let (Some(mut one), Some(other)) = (Cluster::single(), Cluster::single()) else {
        return;
    };
    let name = format!("etcd://{},{}/g", one.address(0), other.address(0));
    let gate = Gate::options()
        .cluster_timeout(Duration::from_secs(2))
        .open(name)
        .unwrap();
    one.kill(0);
    let error = gate.try_acquire(EXCLUSIVE).unwrap_err();
    assert!(error.to_string().contains("another cluster"), "{error}");
}

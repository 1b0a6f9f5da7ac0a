//! What a gate stores, and what it asks of the server.

use std::time::Duration;

use taketurns_etcd::{ErrorKind, Gate, Request, remove, status};

use crate::support::{Cluster, Flow, Proxy, wait_until};

const EXCLUSIVE: Request = Request::exclusive();

#[test]
fn names_and_labels_stay_text_and_gates_stay_apart() {
    let Some(cluster) = Cluster::single() else {
        return;
    };
    let names = ["a", "a/room", "a%2Froom", "a/", "a0", "ü \"\n"].map(|it| cluster.name(it));
    let options = Gate::options().label("night\nshift");
    let take = |name| options.open(name).unwrap().try_acquire(EXCLUSIVE).unwrap();
    let mut turns = Vec::from_iter(names.iter().map(take));
    let stored = cluster.etcdctl(&["get", "--prefix", "taketurns/ü \"%0A/"]);
    assert!(stored.contains(r#""label":"night\nshift""#), "{stored}");

    drop(turns.remove(0));
    remove(&names[0]).unwrap();
    let host = std::process::Command::new("uname").arg("-n").output();
    let host = String::from_utf8(host.unwrap().stdout).unwrap();
    for name in &names[1..] {
        assert_eq!(
            status(name).unwrap().holders[0].host.as_deref(),
            Some(host.trim())
        );
    }
}

#[test]
fn keys_that_are_not_understood_are_left_alone() {
    let Some(cluster) = Cluster::single() else {
        return;
    };
    for (gate, value, kind) in [
        ("foreign", "mine", ErrorKind::NotAGate),
        ("newer", r#"{"format":2}"#, ErrorKind::NewerFormat),
    ] {
        let key = format!("taketurns/{gate}/room/width");
        cluster.etcdctl(&["put", &key, value]);
        assert_eq!(Gate::open(cluster.name(gate)).unwrap_err().kind(), kind);
        assert_eq!(remove(cluster.name(gate)).unwrap_err().kind(), kind);
        assert_eq!(
            cluster.etcdctl(&["get", "--print-value-only", &key]).trim(),
            value
        );
    }
}

#[test]
fn a_handover_does_not_wake_the_line() {
    let Some(cluster) = Cluster::single() else {
        return;
    };
    let options = Gate::options().ttl(Duration::from_secs(600));
    let gate = options.open(cluster.name("g")).unwrap();
    let mut turn = gate.acquire(EXCLUSIVE).unwrap();
    let mut line = Vec::from_iter((0..50).map(|_| gate.take_a_number(EXCLUSIVE).unwrap()));
    let before = cluster.requests();
    for ticket in line.drain(..5) {
        drop(turn);
        turn = ticket.wait().unwrap();
    }
    let each = (cluster.requests() - before) / 5.0;
    assert!(
        (2.0..=3.0).contains(&each),
        "{each} requests for each handover"
    );
}

/// The waiter behind an exclusive one claims as soon as that goes, without reading first.
#[test]
fn a_cancelled_waiter_lets_nobody_past_a_holder_or_the_front() {
    let Some(cluster) = Cluster::single() else {
        return;
    };
    let proxy = Proxy::to(&cluster.address(0));
    let options = Gate::options().ttl(Duration::from_secs(600));
    let gate = options.open(cluster.name("g")).unwrap();
    let far = (options.open(format!("etcd://{}/g", proxy.address()))).unwrap();
    let cancel = |ticket| {
        let before = cluster.requests();
        drop(ticket);
        // Leaving and revoking; then the other's claim, its read and its watch.
        wait_until("the one behind waits again", || {
            cluster.requests() >= before + 5.0
        });
    };
    let counts = || gate.status().map(|it| (it.holders.len(), it.waiters.len()));

    let turn = gate.acquire(Request::shared()).unwrap();
    let first = gate.take_a_number(EXCLUSIVE).unwrap();
    let front = far.take_a_number(EXCLUSIVE).unwrap();
    cancel(first);
    assert_eq!(counts().unwrap(), (1, 1));

    let [middle, last] = [(); 2].map(|()| gate.take_a_number(EXCLUSIVE).unwrap());
    proxy.set(Flow::Stalled);
    drop(turn);
    cancel(middle);
    assert_eq!(counts().unwrap(), (0, 2));

    proxy.set(Flow::Open);
    let fence = front.wait().unwrap().fence();
    assert!(last.wait().unwrap().fence() > fence);
}

#[test]
fn a_gate_is_the_same_however_its_members_are_listed() {
    let (Some(cluster), Some(other)) = (Cluster::single(), Cluster::single()) else {
        return;
    };
    let proxy = Proxy::to(&cluster.address(0));
    let (direct, far) = (cluster.address(0), proxy.address());
    let open = |name: String| Gate::open(name).unwrap();
    let gate = open(cluster.name("g"));
    for members in [format!("{far},{direct}"), far] {
        let alias = open(format!("etcd://{members}/g"));
        assert_eq!(alias.identity(), gate.identity());
        assert!(alias.is_same(&gate).unwrap());
    }
    assert!(!open(other.name("g")).is_same(&gate).unwrap());
    assert!(!open(cluster.name("h")).is_same(&gate).unwrap());
}

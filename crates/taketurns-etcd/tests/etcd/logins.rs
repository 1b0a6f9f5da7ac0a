//! Passwords: slow logins, and tokens that a restore from a backup has voided.

use std::time::Duration;

use taketurns_etcd::{ErrorKind, Gate, Request};

use crate::actor::has_environment;
use crate::support::{Cluster, DEADLINE, Flow, Proxy, wait_until};

const EXCLUSIVE: Request = Request::exclusive();

/// A server that wants a password, in a process that has it.
fn with_password() -> Option<Cluster> {
    has_environment(&[("ETCDCTL_USER", "root:secret")]).then_some(())?;
    let cluster = Cluster::single_with("http", &["--bcrypt-cost=4"])?;
    cluster.etcdctl(&["user", "add", "root:secret"]);
    cluster.etcdctl(&["user", "grant-role", "root", "root"]);
    cluster.etcdctl(&["auth", "enable"]);
    Some(cluster)
}

fn logins(cluster: &Cluster) -> f64 {
    let calls = r#"grpc_server_started_total{grpc_method="Authenticate""#;
    cluster.metric(0, calls).unwrap()
}

#[test]
fn a_slow_login_is_awaited_and_threads_share_it() {
    let Some(cluster) = with_password() else {
        return;
    };
    let proxy = Proxy::to(&cluster.address(0));
    let options = Gate::options().lazy(true).ttl(Duration::from_secs(4));
    let gate = (options.open(format!("etcd://{}/g", proxy.address()))).unwrap();
    let before = logins(&cluster);
    proxy.hold_replies_from("auth/authenticate".into());
    let first = gate.start(Request::shared()).unwrap();
    wait_until("it logs in", || proxy.flow() == Flow::NoReplies);
    let others = [(); 7].map(|()| gate.start(Request::shared()).unwrap());
    // Twice the time that any other request gets.
    std::thread::sleep(Duration::from_secs(1));
    proxy.set(Flow::Open);
    for ticket in others.into_iter().chain([first]) {
        drop(ticket.wait().unwrap());
    }
    assert_eq!(logins(&cluster) - before, 1.0);
}

#[test]
fn a_stopped_member_is_not_given_the_time_of_a_login() {
    let Some(cluster) = with_password() else {
        return;
    };
    let proxy = Proxy::to(&cluster.address(0));
    proxy.set(Flow::Stalled);
    let name = format!("etcd://{},{}/g", proxy.address(), cluster.address(0));
    let gate = Gate::options().lazy(true).ttl(DEADLINE).open(name).unwrap();
    drop((gate.acquire_timeout(EXCLUSIVE, Duration::from_millis(1990))).unwrap());
}

#[test]
fn programs_that_were_stopped_during_their_logins_block_nobody() {
    let Some(cluster) = with_password() else {
        return;
    };
    let options = taketurns::Gate::options().width(4).transient(true);
    let logins = options.open("taketurns-etcd-logins").unwrap();
    let _stopped = [(); 4].map(|()| logins.acquire(Request::permits(1).timed()).unwrap());
    let gate = Gate::options().lazy(true).open(cluster.name("g")).unwrap();
    // Less than the longest wait for a login.
    drop((gate.acquire_timeout(EXCLUSIVE, Duration::from_secs(29))).unwrap());
}

#[test]
fn a_login_needs_no_local_gate() {
    let Some(cluster) = with_password() else {
        return;
    };
    std::fs::create_dir("taketurns-etcd-logins").unwrap();
    assert!(taketurns::Gate::open("taketurns-etcd-logins").is_err());
    let gate = Gate::options().lazy(true).open(cluster.name("g")).unwrap();
    drop(gate.acquire_timeout(EXCLUSIVE, DEADLINE).unwrap());
}

/// A holder and a waiter from after the backup meet the restored cluster.
fn outlast_a_restore(mut cluster: Cluster, token: &str) {
    let snapshot = std::env::current_dir().unwrap().join("snapshot");
    let path = snapshot.to_str().unwrap();
    cluster.etcdctl(&["--user=root:secret", "snapshot", "save", path]);
    let options = Gate::options().ttl(10 * DEADLINE).cluster_timeout(DEADLINE);
    let open = || options.open(cluster.name("g")).unwrap();
    // The log of a restored cluster starts again, so later tokens name entries that it lacks.
    let early = open();
    (0..50).for_each(|_| early.resize(1).unwrap());
    let turn = open().acquire(EXCLUSIVE).unwrap();
    let mut ticket = open().take_a_number(EXCLUSIVE).unwrap();
    cluster.restore(&snapshot, token);
    let next = ticket.wait_timeout(DEADLINE).unwrap();
    assert!(next.is_some(), "{:?}", ticket.outage());
    assert_eq!(turn.release().unwrap_err().kind(), ErrorKind::Lost);
}

#[test]
fn handles_log_in_again_after_a_restore() {
    if let Some(cluster) = with_password() {
        outlast_a_restore(cluster, "etcd-cluster");
    }
}

#[test]
fn handles_follow_a_restore_that_gives_the_cluster_a_new_id() {
    if let Some(cluster) = with_password() {
        outlast_a_restore(cluster, "restored");
    }
}

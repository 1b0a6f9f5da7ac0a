//! Clients take turns at a cluster of three while members and clients are killed, stopped and cut
//! off. Then their history is checked.
//!
//! `TAKETURNS_TEST_FAULT_SECONDS` sets the length. With none, each kind of fault is made once.
//! `TAKETURNS_TEST_BINARY` names another `taketurns` than the one that cargo has built.

mod client;
mod history;

use taketurns_testing::etcd as support;

use std::fs;
use std::path::PathBuf;
use std::time::{Duration, Instant};

use taketurns_etcd::{Gate, Request};

use crate::client::random;
use crate::history::Recorder;
use crate::support::{Cluster, DEADLINE, Flow, Process, Proxy, wait_until};

const WIDTH: u32 = 3;
const CLIENTS: usize = 6;

#[derive(Clone, Copy, Debug)]
enum MemberFault {
    None,
    Kill,
    Stop,
    /// Clients reach it, and its peers do not.
    Isolate,
    KillTwo,
}

#[derive(Clone, Copy, Debug)]
enum ClientFault {
    Kill,
    Stop,
    Network(Flow),
}

/// The first rounds, with their lengths in milliseconds. Later ones mix the same at random.
const ROUNDS: [(MemberFault, ClientFault, u64); 5] = [
    (MemberFault::None, ClientFault::Network(Flow::Stalled), 4500),
    (MemberFault::Kill, ClientFault::Stop, 3000),
    (
        MemberFault::Stop,
        ClientFault::Network(Flow::NoReplies),
        4000,
    ),
    (MemberFault::Isolate, ClientFault::Kill, 3000),
    (MemberFault::KillTwo, ClientFault::Network(Flow::Cut), 1000),
];

struct Client {
    process: Process,
    name: String,
    /// One before each member.
    proxies: [Proxy; 3],
}

struct Trial {
    clients: Vec<Client>,
    cluster: Cluster,
    /// Reaches the members directly.
    gate: Gate,
    history: PathBuf,
    recorder: Recorder,
}

impl Trial {
    fn new(cluster: Cluster, history: PathBuf) -> Self {
        let gate = Gate::options().width(WIDTH).cluster_timeout(DEADLINE);
        let gate = gate.open(cluster.name("g")).unwrap();
        let client = |index| {
            let proxies = [0, 1, 2].map(|it| Proxy::to(&cluster.address((index + it) % 3)));
            let name = format!(
                "etcd://{}/g",
                proxies.each_ref().map(Proxy::address).join(",")
            );
            let process = client::start(index, &name, &history);
            Client {
                process,
                name,
                proxies,
            }
        };
        Self {
            recorder: Recorder::open(&history),
            clients: (0..CLIENTS).map(client).collect(),
            cluster,
            gate,
            history,
        }
    }

    /// Waits for a turn that is granted after this call, and returns the index of its client.
    fn wait_for_new_holder(&self) -> usize {
        let (began, mut found) = (Instant::now(), None);
        wait_until("a new turn", || {
            std::thread::sleep(Duration::from_millis(150));
            let holders = self.gate.status().unwrap().holders;
            let new = holders.iter().find(|it| it.age.unwrap() < began.elapsed());
            found = new.map(|it| it.label.parse().unwrap());
            found.is_some()
        });
        found.unwrap()
    }

    /// The victims are a holder and the leader, unless `anybody`.
    fn round(&mut self, faults: (MemberFault, ClientFault, u64), anybody: bool) {
        let (mut client, mut member) = (self.wait_for_new_holder(), self.cluster.wait_for_leader());
        if anybody {
            (client, member) = (random(CLIENTS), random(3));
        }
        (self.recorder).fault(&format!("member {member}, client {client}: {faults:?}"));
        self.set_client_fault(client, faults.1, true);
        self.set_member_fault(member, faults.0, true);
        std::thread::sleep(Duration::from_millis(faults.2));
        self.set_member_fault(member, faults.0, false);
        self.set_client_fault(client, faults.1, false);
        self.recorder.fault("healed");

        let compacted = self.cluster.compact(self.cluster.wait_for_leader());
        self.recorder.fault(&format!("compacted: {compacted}"));
        if anybody {
            // This may fail without a quorum, and either width is safe.
            let _ = self.gate.resize(WIDTH - random(2) as u32);
        }
        for client in &mut self.clients {
            assert!(
                client.process.0.try_wait().unwrap().is_none(),
                "a client failed"
            );
        }
    }

    fn set_client_fault(&mut self, index: usize, fault: ClientFault, on: bool) {
        let client = &mut self.clients[index];
        let marker = client::marker(&self.history, index);
        match (fault, on) {
            (ClientFault::Stop, true) => fs::write(marker, "stop").unwrap(),
            (_, true) => fs::write(marker, "").unwrap(),
            (_, false) => fs::remove_file(marker).unwrap(),
        }
        match (fault, on) {
            (ClientFault::Kill, true) => client.process.signal(libc::SIGKILL),
            (ClientFault::Kill, false) => {
                client.process = client::start(index, &client.name, &self.history)
            }
            (ClientFault::Stop, _) if client::uses_run(index) => {}
            (ClientFault::Stop, true) => client.process.signal(libc::SIGSTOP),
            (ClientFault::Stop, false) => client.process.signal(libc::SIGCONT),
            (ClientFault::Network(flow), _) => {
                (client.proxies.iter()).for_each(|it| it.set(if on { flow } else { Flow::Open }));
            }
        }
    }

    fn set_member_fault(&mut self, index: usize, fault: MemberFault, on: bool) {
        let cluster = &mut self.cluster;
        match (fault, on) {
            (MemberFault::None, _) => {}
            (MemberFault::Kill, true) => cluster.kill(index),
            (MemberFault::Kill, false) => cluster.restart(index),
            (MemberFault::Stop, true) => cluster.signal(index, libc::SIGSTOP),
            (MemberFault::Stop, false) => cluster.signal(index, libc::SIGCONT),
            (MemberFault::Isolate, _) => {
                let own = &cluster.members[index].peer_proxy;
                let sender = on.then(|| own.address());
                own.set(if on { Flow::Stalled } else { Flow::Open });
                (cluster.members.iter()).for_each(|it| it.peer_proxy.stall_sender(sender.clone()));
            }
            (MemberFault::KillTwo, _) => {
                self.set_member_fault(index, MemberFault::Kill, on);
                self.set_member_fault((index + 1) % 3, MemberFault::Kill, on);
            }
        }
    }
}

#[test]
fn work_never_exceeds_the_width_and_fences_only_grow() {
    let Some(cluster) = Cluster::of_three() else {
        return;
    };
    let seconds = std::env::var("TAKETURNS_TEST_FAULT_SECONDS");
    let length = Duration::from_secs(seconds.map_or(0, |it| it.parse().unwrap()));
    // It is kept if the test fails.
    let file = tempfile::Builder::new()
        .prefix("taketurns-history-")
        .tempfile();
    let (_, history) = file.unwrap().keep().unwrap();
    println!("recording to {}", history.display());

    let (began, mut trial) = (Instant::now(), Trial::new(cluster, history.clone()));
    let mut rounds = ROUNDS.len();
    ROUNDS.into_iter().for_each(|it| trial.round(it, false));
    while began.elapsed() < length {
        let pick = || ROUNDS[random(ROUNDS.len())];
        trial.round(
            (pick().0, pick().1, 200 + random(7000) as u64),
            random(3) == 0,
        );
        std::thread::sleep(Duration::from_millis(random(3000) as u64));
        rounds += 1;
    }
    // Nothing has leaked: the whole gate can still be had.
    let last = trial
        .gate
        .acquire_timeout(Request::exclusive(), DEADLINE)
        .unwrap();
    trial.clients.clear();
    let deaths = trial.gate.status().unwrap().deaths;
    let elections = trial
        .cluster
        .etcdctl(&["endpoint", "status", "--write-out=fields"]);
    let term = elections
        .lines()
        .rfind(|it| it.contains("RaftTerm"))
        .unwrap();
    drop(last);

    let summary = history::check(&fs::read_to_string(&history).unwrap(), WIDTH.into());
    let summary = summary.unwrap();
    println!(
        "{:.0?}, {rounds} rounds, {deaths} deaths, {term}, {summary:?}",
        began.elapsed()
    );
    // The faults did bite, and turns did overlap.
    assert!(summary.turns >= rounds && summary.cut_short > 0 && summary.most_permits > 1);
    fs::remove_file(history).unwrap();
}

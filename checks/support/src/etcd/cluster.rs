//! Starting, killing and asking etcd servers.

use std::fs::File;
use std::io::{Read, Write};
use std::net::TcpStream;
use std::path::Path;
use std::process::Command;
use std::time::Duration;

use super::{Port, Process, Proxy, bare, has_etcd, wait_until};

pub struct Member {
    pub process: Option<Process>,
    /// Where the other members reach this one.
    pub peer_proxy: Proxy,
    client: Port,
    peer: Port,
    metrics: Port,
}

pub struct Cluster {
    pub members: Vec<Member>,
    scheme: &'static str,
    flags: Vec<String>,
    directory: tempfile::TempDir,
}

impl Cluster {
    /// One member, which elects itself quickly. `None` if the test has to be skipped.
    pub fn single() -> Option<Self> {
        Self::single_with("http", &[])
    }

    pub fn single_with(scheme: &'static str, flags: &[&str]) -> Option<Self> {
        let quick = ["--heartbeat-interval=50", "--election-timeout=250"];
        Self::start(1, scheme, &[&quick, flags].concat())
    }

    /// Three members with etcd's default election timeout, and half its heartbeats.
    pub fn of_three() -> Option<Self> {
        Self::start(3, "http", &["--heartbeat-interval=200"])
    }

    pub fn start(size: usize, scheme: &'static str, flags: &[&str]) -> Option<Self> {
        has_etcd().then_some(())?;
        let member = |_| {
            let peer = Port::reserve();
            Member {
                process: None,
                peer_proxy: Proxy::to(&peer.address()),
                client: Port::reserve(),
                peer,
                metrics: Port::reserve(),
            }
        };
        let mut cluster = Self {
            members: (0..size).map(member).collect(),
            scheme,
            flags: flags.iter().map(|flag| flag.to_string()).collect(),
            directory: tempfile::tempdir_in(super::SCRATCH).unwrap(),
        };
        (0..size).for_each(|index| cluster.restart(index));
        cluster.wait_for_leader();
        Some(cluster)
    }

    /// Starts a member, with the data that it had.
    pub fn restart(&mut self, index: usize) {
        let peer_url = |member: &Member| format!("http://{}", member.peer_proxy.address());
        let all = (self.members.iter().enumerate())
            .map(|(n, member)| format!("m{n}={}", peer_url(member)));
        let all = Vec::from_iter(all).join(",");
        let member = &mut self.members[index];
        let client_url = format!("{}://{}", self.scheme, member.client.address());
        let log = self.directory.path().join(format!("m{index}.log"));
        let mut command = bare("etcd");
        command
            .current_dir(self.directory.path())
            // Debian's etcd refuses to start on other architectures without it.
            .env("ETCD_UNSUPPORTED_ARCH", "arm64")
            .arg(format!("--name=m{index}"))
            .arg(format!("--listen-client-urls={client_url}"))
            .arg(format!("--advertise-client-urls={client_url}"))
            .arg(format!(
                "--listen-peer-urls=http://{}",
                member.peer.address()
            ))
            .arg(format!(
                "--initial-advertise-peer-urls={}",
                peer_url(member)
            ))
            .arg(format!("--initial-cluster={all}"))
            .arg(format!(
                "--listen-metrics-urls=http://{}",
                member.metrics.address()
            ))
            .args(&self.flags)
            .stderr(File::options().create(true).append(true).open(log).unwrap());
        member.process = None;
        member.process = Some(Process::spawn(&mut command));
    }

    /// Replaces the only member by one that is restored from `snapshot`. The cluster's ID changes
    /// unless `token` is etcd's default, `etcd-cluster`.
    pub fn restore(&mut self, snapshot: &Path, token: &str) {
        self.kill(0);
        let data = self.directory.path().join("m0.etcd");
        std::fs::remove_dir_all(&data).unwrap();
        let peer = format!("http://{}", self.members[0].peer_proxy.address());
        self.etcdctl(&[
            "snapshot",
            "restore",
            snapshot.to_str().unwrap(),
            "--name=m0",
            &format!("--data-dir={}", data.display()),
            &format!("--initial-cluster=m0={peer}"),
            &format!("--initial-advertise-peer-urls={peer}"),
            &format!("--initial-cluster-token={token}"),
        ]);
        self.restart(0);
        self.wait_for_leader();
    }

    pub fn kill(&mut self, index: usize) {
        self.members[index].process = None;
    }

    pub fn signal(&mut self, index: usize, signal: i32) {
        self.members[index].process.as_mut().unwrap().signal(signal);
    }

    pub fn address(&self, index: usize) -> String {
        self.members[index].client.address()
    }

    /// The name of `gate` with all members.
    pub fn name(&self, gate: &str) -> String {
        let addresses = Vec::from_iter(self.members.iter().map(|member| member.client.address()));
        let scheme = if self.scheme == "https" {
            "etcds"
        } else {
            "etcd"
        };
        format!("{scheme}://{}/{gate}", addresses.join(","))
    }

    pub fn etcdctl_command(&self, index: usize) -> Command {
        let mut command = bare("etcdctl");
        command.arg(format!(
            "--endpoints={}://{}",
            self.scheme,
            self.address(index)
        ));
        command
    }

    /// Runs etcdctl at the first member, and returns what it printed.
    #[track_caller]
    pub fn etcdctl(&self, words: &[&str]) -> String {
        let output = self.etcdctl_command(0).args(words).output().unwrap();
        assert!(output.status.success(), "etcdctl {words:?}: {output:?}");
        String::from_utf8(output.stdout).unwrap()
    }

    /// Discards all history, and says whether that worked.
    pub fn compact(&self, index: usize) -> bool {
        let revision = self.metric(index, "etcd_debugging_mvcc_current_revision");
        let mut command = self.etcdctl_command(index);
        command.args(["--command-timeout=1s", "compact"]);
        let output = command.arg(revision.unwrap_or(0.0).to_string()).output();
        output.unwrap().status.success()
    }

    /// The sum of a member's metrics that start with `prefix`. `None` if it does not answer.
    pub fn metric(&self, index: usize, prefix: &str) -> Option<f64> {
        let mut socket = TcpStream::connect(self.members[index].metrics.address()).ok()?;
        socket.set_read_timeout(Some(Duration::from_secs(5))).ok()?;
        socket.write_all(b"GET /metrics HTTP/1.0\r\n\r\n").ok()?;
        let mut page = String::new();
        socket.read_to_string(&mut page).ok()?;
        let lines = page.lines().filter(|line| line.starts_with(prefix));
        let values = lines.filter_map(|line| line.rsplit(' ').next()?.parse::<f64>().ok());
        values.reduce(|a, b| a + b)
    }

    /// The gRPC calls that the first member has served, leaving out renewals of leases.
    pub fn requests(&self) -> f64 {
        let count = |prefix| self.metric(0, prefix).unwrap();
        let renewals = r#"grpc_server_started_total{grpc_method="LeaseKeepAlive""#;
        -count(renewals) + count("grpc_server_started_total")
    }

    pub fn leader(&self) -> Option<usize> {
        (0..self.members.len())
            .find(|&index| self.metric(index, "etcd_server_is_leader") == Some(1.0))
    }

    /// Waits until all members that run know a leader and serve clients.
    pub fn wait_for_leader(&self) -> usize {
        let mut leader = None;
        wait_until("an election", || {
            let mut running =
                (0..self.members.len()).filter(|&index| self.members[index].process.is_some());
            leader = self.leader();
            leader.is_some()
                && running.all(|index| self.metric(index, "etcd_server_has_leader") == Some(1.0))
        });
        leader.unwrap()
    }
}

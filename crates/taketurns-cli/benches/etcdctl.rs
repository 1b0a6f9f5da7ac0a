//! `taketurns run` beside `etcdctl lock`, on one etcd server that this starts.
//!
//! `cargo bench -p taketurns-cli --bench etcdctl [-- PART...]`, where a part is `commands`, or
//! `10`, `100` or `1000` for a line of that length.

use std::os::fd::AsRawFd;
use std::process::{Command, Stdio};
use std::thread;
use std::time::{Duration, Instant};

use rustix::process::{Resource, Rlimit, getrlimit, setrlimit};
use taketurns_etcd::{Gate, Request};
use taketurns_testing::etcd as support;

use crate::support::{Cluster, Process, bare, wait_until};

const WAITERS: usize = 32;
const UNCONTENDED_RUNS: usize = 101;
const LINES: usize = 7;
const LOOP_TIME: Duration = Duration::from_secs(3);
/// How long the line stands still while the cost of keeping it is measured: one default lease.
const IDLE_TIME: Duration = Duration::from_secs(10);

#[derive(Clone, Copy)]
enum Tool {
    Taketurns,
    Etcdctl,
}

const TOOLS: [Tool; 2] = [Tool::Taketurns, Tool::Etcdctl];

/// `TAKETURNS_TEST_BINARY` names another than the one that cargo has built.
fn binary() -> std::ffi::OsString {
    std::env::var_os("TAKETURNS_TEST_BINARY").unwrap_or(env!("CARGO_BIN_EXE_taketurns").into())
}

impl Tool {
    /// Runs `program` under an exclusive lock.
    fn command(self, cluster: &Cluster, program: &str) -> Command {
        let (mut command, verb, name) = match self {
            Self::Taketurns => (bare(binary()), "run", cluster.name("g")),
            Self::Etcdctl => (cluster.etcdctl_command(0), "lock", "g".into()),
        };
        command.args([verb, &name, program]).stdout(Stdio::null());
        command
    }

    /// How many hold or wait.
    fn users(self, cluster: &Cluster) -> usize {
        match self {
            Self::Taketurns => {
                let status = taketurns_etcd::status(cluster.name("g")).unwrap();
                status.holders.len() + status.waiters.len()
            }
            Self::Etcdctl => {
                let keys = cluster.etcdctl(&["get", "--prefix", "--keys-only", "g/"]);
                keys.split_whitespace().count()
            }
        }
    }

    /// Milliseconds for one command.
    fn uncontended(self, cluster: &Cluster) -> f64 {
        let began = Instant::now();
        assert!(
            self.command(cluster, "/bin/true")
                .status()
                .unwrap()
                .success()
        );
        began.elapsed().as_secs_f64() * 1e3
    }

    /// Handovers a second along a line that has formed, so that starting the tool is not counted.
    fn formed_line(self, cluster: &Cluster) -> f64 {
        // By its path, since etcdctl gives its command no standard input.
        let (reader, writer) = std::io::pipe().unwrap();
        let pipe = format!("/proc/{}/fd/{}", std::process::id(), reader.as_raw_fd());
        let _holder = Process::spawn(self.command(cluster, "/bin/cat").arg(pipe));
        wait_until("it holds", || self.users(cluster) == 1);
        let mut line =
            [(); WAITERS].map(|()| Process::spawn(&mut self.command(cluster, "/bin/true")));
        wait_until("they wait", || self.users(cluster) == 1 + WAITERS);
        // etcd takes up to 100 ms to bring a watch that starts in the past up to date.
        thread::sleep(Duration::from_millis(250));
        let began = Instant::now();
        drop(writer);
        assert!(line.iter_mut().all(|it| it.0.wait().unwrap().success()));
        WAITERS as f64 / began.elapsed().as_secs_f64()
    }

    /// Turns a second when each waiter comes back as soon as it has finished.
    fn loops(self, cluster: &Cluster) -> f64 {
        let began = Instant::now();
        let repeat = || {
            let runs = std::iter::repeat_with(|| self.uncontended(cluster));
            1 + runs.take_while(|_| began.elapsed() < LOOP_TIME).count()
        };
        let turns: usize = thread::scope(|scope| {
            let threads = [(); WAITERS].map(|()| scope.spawn(repeat));
            threads.into_iter().map(|it| it.join().unwrap()).sum()
        });
        turns as f64 / began.elapsed().as_secs_f64()
    }
}

/// Prints the median of each tool, which take turns at being measured.
fn compare(what: &str, rounds: usize, measure: impl Fn(Tool) -> f64) {
    let rounds = Vec::from_iter((0..rounds).map(|_| TOOLS.map(&measure)));
    let [ours, theirs] = [0, 1].map(|tool| {
        let mut values = Vec::from_iter(rounds.iter().map(|it| it[tool]));
        values.sort_by(f64::total_cmp);
        values[values.len() / 2]
    });
    println!(
        "| {what} | {ours:.1} | {theirs:.1} | {:.2} |",
        ours / theirs
    );
}

fn commands(cluster: &Cluster) {
    println!("| | taketurns | etcdctl | ratio |\n|---|---|---|---|");
    compare("uncontended, ms", UNCONTENDED_RUNS, |it| {
        it.uncontended(cluster)
    });
    compare("formed line, handovers/s", LINES, |it| {
        it.formed_line(cluster)
    });
    compare("loops, turns/s", 1, |it| it.loops(cluster));
}

/// What a line of `length` tickets costs the server, while it stands and as it moves.
fn requests(cluster: &Cluster, length: usize) {
    let gate = Gate::open(cluster.name(&format!("line-{length}"))).unwrap();
    let metric = |prefix| cluster.metric(0, prefix).unwrap();
    let join = || gate.take_a_number(Request::exclusive()).unwrap();
    let mut turn = gate.acquire(Request::exclusive()).unwrap();
    let mut line = std::collections::VecDeque::from_iter((0..length).map(|_| join()));

    let totals = || ["grpc_server_started_total", "process_cpu_seconds_total"].map(metric);
    let before = totals();
    thread::sleep(IDLE_TIME);
    let after = totals();
    let [idle, cpu] = [0, 1].map(|it| (after[it] - before[it]) / IDLE_TIME.as_secs_f64());

    // With leases that need no renewal meanwhile, every request is due to a handover.
    drop((line, turn));
    let gate = Gate::options()
        .ttl(Duration::from_secs(600))
        .open(gate.name())
        .unwrap();
    let join = || gate.take_a_number(Request::exclusive()).unwrap();
    turn = gate.acquire(Request::exclusive()).unwrap();
    line = (0..length).map(|_| join()).collect();
    let (mut counts, mut times) = (Vec::new(), Vec::new());
    for _ in 0..21 {
        let (before, began) = (cluster.requests(), Instant::now());
        drop(turn);
        turn = line.pop_front().unwrap().wait().unwrap();
        times.push(began.elapsed());
        // The new front's requests count too.
        thread::sleep(Duration::from_millis(30));
        counts.push(cluster.requests() - before);
        line.push_back(join());
    }
    times.sort();
    println!(
        "| {length} | {:.1} | {:.1} | {idle:.0} | {:.0}% |",
        counts.iter().sum::<f64>() / counts.len() as f64,
        times[times.len() / 2].as_secs_f64() * 1e3,
        cpu * 100.0,
    );
    // From the back, so that nobody is woken.
    line.into_iter().rev().for_each(drop);
}

fn main() {
    // Each ticket has a connection.
    let maximum = getrlimit(Resource::Nofile).maximum;
    setrlimit(
        Resource::Nofile,
        Rlimit {
            current: maximum,
            maximum,
        },
    )
    .unwrap();
    let Some(cluster) = Cluster::start(1, "http", &[]) else {
        return;
    };
    let words = Vec::from_iter(std::env::args().skip(1).filter(|it| it != "--bench"));
    let wants = |word: &str| words.is_empty() || words.iter().any(|it| it == word);
    if wants("commands") {
        commands(&cluster);
    }
    let lengths = Vec::from_iter(
        [10, 100, 1000]
            .into_iter()
            .filter(|it| wants(&it.to_string())),
    );
    if !lengths.is_empty() {
        println!("\n| waiters | requests a handover | handover, ms | idle requests/s | idle CPU |");
        println!("|---|---|---|---|---|");
        lengths
            .into_iter()
            .for_each(|length| requests(&cluster, length));
    }
}

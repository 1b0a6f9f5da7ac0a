//! Queues against a Unix socket and `multiprocessing.Queue`.

use std::os::unix::net::UnixDatagram;
use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::SeqCst;

use taketurns::Queue;

use crate::locks::scratch;
use crate::os::{self, Child, Shared};
use crate::report::{Report, Unit::PerSecond, medians};

/// Bytes in a message, what the row calls that, and the queue's capacity.
const SIZES: [(usize, &str, u32); 2] = [(64, "64 B", 1024), (100_000, "100 kB", 16)];
const PAIRS: [usize; 2] = [1, 4];
const ROUNDS: usize = 5;
const WARM_UP_MS: u64 = 30;
const RUN_MS: u64 = 200;

#[repr(align(128))]
struct Counter(AtomicU64);

/// Messages a second, with `pairs` processes that `send` and as many that `receive`.
fn throughput(pairs: usize, len: usize, send: impl Fn(&[u8]), receive: impl Fn(&mut [u8])) -> f64 {
    // SAFETY: they are atomic integers.
    let counts = unsafe { Shared::<Counter>::zeroed(pairs) };
    let start = |count: &Counter| {
        let sender = Child::fork(|| {
            let message = vec![1; len];
            loop {
                send(&message);
            }
        });
        let receiver = Child::fork(|| {
            let mut buffer = vec![0; len];
            loop {
                receive(&mut buffer);
                count.0.fetch_add(1, SeqCst);
            }
        });
        [sender, receiver]
    };
    let _workers = Vec::from_iter(counts.iter().map(start));
    let total = || {
        (
            counts.iter().map(|count| count.0.load(SeqCst)).sum::<u64>(),
            os::now(),
        )
    };
    os::sleep_ms(WARM_UP_MS);
    let (before, began) = total();
    os::sleep_ms(RUN_MS);
    let (after, ended) = total();
    (after - before) as f64 * 1e9 / (ended - began) as f64
}

fn title(language: &str, pairs: usize, size: &str) -> String {
    format!("{language}, {pairs} to {pairs}, {size}")
}

pub fn rust(report: &mut Report) {
    report.comparisons("Queues in Rust");
    for (len, size, capacity) in SIZES {
        for pairs in PAIRS {
            let ours = || {
                let (_directory, path) = scratch();
                let queue: Queue = Queue::open(path, capacity).unwrap();
                let receive = |_: &mut [u8]| assert_eq!(queue.get().unwrap().len(), len);
                throughput(pairs, len, |message| queue.put(message).unwrap(), receive)
            };
            // Datagrams, since a stream would mix the messages of several processes.
            let socket = || {
                let (near, far) = UnixDatagram::pair().unwrap();
                let send = |message: &[u8]| assert_eq!(near.send(message).unwrap(), len);
                throughput(pairs, len, send, |buffer| {
                    assert_eq!(far.recv(buffer).unwrap(), len)
                })
            };
            let it = medians(ROUNDS, &[("Rust", &ours), ("Unix socket", &socket)]);
            let goal = if len < 1000 { 3.0 } else { 1.0 };
            let work = title("Rust", pairs, size);
            report.compare(&work, PerSecond, &it[..1], it[1], Some(goal));
        }
    }
}

pub fn python(report: &mut Report) {
    report.comparisons("Queues in Python");
    for (len, size, capacity) in SIZES {
        for pairs in PAIRS {
            let measure = |module: &str| {
                let output = crate::programs::python()
                    .args(["-c", include_str!("../queues.py"), module])
                    .args([pairs, len, capacity as usize].map(|number| number.to_string()))
                    .output()
                    .unwrap();
                let errors = String::from_utf8_lossy(&output.stderr);
                assert!(output.status.success(), "{errors}");
                String::from_utf8_lossy(&output.stdout)
                    .trim()
                    .parse()
                    .unwrap()
            };
            let (ours, theirs) = (|| measure("taketurns"), || measure("multiprocessing"));
            let it = medians(
                ROUNDS,
                &[("Python", &ours), ("`multiprocessing.Queue`", &theirs)],
            );
            let work = title("Python", pairs, size);
            report.compare(&work, PerSecond, &it[..1], it[1], Some(3.0));
        }
    }
}

//! What the command line makes of events, barriers and queues.

use serde_json::json;
use taketurns::{Barrier, Event, Queue};

use crate::sandbox::Sandbox;

#[test]
fn status_shows_them_and_run_refuses_them_and_remove_removes_them() {
    let sandbox = Sandbox::new();
    Event::open(sandbox.gates.path("ready")).unwrap().set();
    Barrier::open(sandbox.gates.path("step"), 3).unwrap();
    let queue: Queue = Queue::open(sandbox.gates.path("jobs"), 9).unwrap();
    (0..3).for_each(|_| queue.put(b"job").unwrap());
    let claim = queue.claim().unwrap();

    let table = sandbox.ok("taketurns status");
    let headings = Vec::from_iter(table.lines().filter(|line| !line.starts_with(' ')));
    let expected = [
        "jobs: queue, 2 of 9 messages, 1 claimed",
        "ready: event, set",
        "step: barrier, 0 of 3 arrived",
    ];
    assert_eq!(headings, expected);
    let object =
        json!({"kind": "queue", "messages": 2, "capacity": 9, "producers": 0, "consumers": 0});
    assert_eq!(sandbox.json("jobs")["object"], object);

    let refusal = sandbox.ok("! taketurns run jobs true 2>&1");
    assert!(refusal.contains("a queue of bytes, but this program expects a plain gate"));
    drop((claim, queue));
    sandbox.ok("taketurns remove jobs");
    assert!(!sandbox.gates.path("jobs").exists());
}

//! What a program is told about the others at a gate.

use std::time::Duration;

use serde_json::{Value, json};
use taketurns::{Gate, Request};

use crate::actor::Scene;
use crate::support::Scratch;

const HOSTILE: &str = "a\"b\\\n\x1b[2J\u{9b}\u{202e}日本";

#[test]
fn json_parses_and_holds_no_character_that_a_terminal_obeys() {
    let scratch = Scratch::new();
    let options = Gate::options().width(3).label(HOSTILE);
    let gate = options.open(scratch.path("g")).unwrap();
    let _turn = gate.acquire(Request::permits(2)).unwrap();
    let mut ticket = gate.take_a_number(Request::exclusive()).unwrap();
    assert!(ticket.poll().unwrap().is_none());

    let text = gate.status().to_json();
    assert!(
        !text.contains(['\n', '\x1b', '\u{9b}', '\u{202e}']),
        "{text}"
    );
    let mut found: Value = serde_json::from_str(&text).unwrap();
    assert!(found["waiters"][0]["seconds"].take().is_f64());
    let pid = std::process::id();
    let holder = json!({"pid": pid, "mode": "permits", "permits": 2, "label": HOSTILE, "seconds": null, "slots": []});
    let waiter = json!({
        "pid": pid, "mode": "exclusive", "permits": 0, "label": HOSTILE, "seconds": null,
        "passed": false,
    });
    let expected = json!({
        "name": gate.path(), "path": gate.path(), "width": 3, "deaths": 0, "recovered": false,
        "holders": [holder], "waiters": [waiter],
    });
    assert_eq!(found, expected);
}

#[test]
fn a_timeout_names_the_live_holders_with_their_labels_escaped() {
    let scene = Scene::new();
    let briefly = Duration::from_millis(1);
    let holder = scene.after("lock");
    let text = scene.mutex.lock_timeout(briefly).unwrap_err().to_string();
    assert!(
        text.contains(&format!("(pid {}, exclusive)", holder.pid())),
        "{text}"
    );

    let options = Gate::options().width(7).label(HOSTILE);
    let gate = options.open(scene.directory.join("g")).unwrap();
    let refusal = |request| {
        gate.acquire_timeout(request, briefly)
            .unwrap_err()
            .to_string()
    };
    let turns = [2, 1, 1, 1, 1, 1].map(|count| gate.acquire(Request::permits(count)).unwrap());
    let text = refusal(Request::exclusive());
    let first = format!(
        "held by {HOSTILE:?} (pid {}, 2 permits), ",
        std::process::id()
    );
    assert!(
        text.contains(&first) && text.contains("1 permit) and up to 2 more"),
        "{text}"
    );
    assert!(
        !text.contains(['\n', '\x1b', '\u{9b}', '\u{202e}']),
        "{text}"
    );
    drop(turns);
    gate.resize(0).unwrap();
    assert!(refusal(Request::permits(1)).contains("it is paused"));
}

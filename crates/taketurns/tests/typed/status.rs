//! What a program is told about the others at a gate.

use serde_json::{Value, json};
use taketurns::{Gate, Request};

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
    let holder =
        json!({"pid": pid, "mode": "permits", "permits": 2, "label": HOSTILE, "seconds": null});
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

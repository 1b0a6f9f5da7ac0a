//! `status --json`.

use std::fmt::Write;

use serde_json::{Value, json};
use taketurns::{Participant, Status};

use super::{mode_name, permits};
use crate::text;

pub fn one(status: &Status) -> String {
    line(&gate(status))
}

pub fn all(gates: &[Status]) -> String {
    line(&json!({ "gates": gates.iter().map(gate).collect::<Value>() }))
}

fn gate(status: &Status) -> Value {
    let waiter = |waiter: &Participant| {
        let mut value = participant(waiter);
        value["passed"] = waiter.passed.into();
        value
    };
    json!({
        "name": status.name.to_string_lossy(),
        "path": status.path.to_string_lossy(),
        "width": status.width,
        "deaths": status.deaths,
        "recovered": status.recovered,
        "holders": status.holders.iter().map(participant).collect::<Value>(),
        "waiters": status.waiters.iter().map(waiter).collect::<Value>(),
    })
}

fn participant(it: &Participant) -> Value {
    json!({
        "pid": it.pid,
        "mode": mode_name(it.mode),
        "permits": permits(it),
        "label": it.label,
        "seconds": it.age.map(super::seconds),
    })
}

/// JSON lets through some characters that a terminal obeys. They can only be inside strings.
fn line(value: &Value) -> String {
    let mut line = String::new();
    for c in value.to_string().chars() {
        if text::is_active(c) {
            let _ = write!(line, "\\u{:04x}", u32::from(c));
        } else {
            line.push(c);
        }
    }
    line + "\n"
}

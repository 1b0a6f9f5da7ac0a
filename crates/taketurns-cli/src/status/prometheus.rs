//! `status --prometheus`: the text exposition format.

use std::collections::BTreeMap;
use std::ffi::OsStr;

use taketurns::ObjectStatus::{Barrier, Counter, Event, Queue, RateLimiter};
use taketurns::Status;

use super::figures::{longest, permits_held, seconds};
use crate::text;

/// Each metric's name and help.
const METRICS: &str = "\
width Permits that may be held at once; 0 is a pause.
permits_held Permits being held.
holders Turns being held.
waiters Requests in the line.
longest_hold_seconds Age of the oldest turn whose age is known.
longest_wait_seconds Age of the oldest request in the line.
recovered 1 from the death of an exclusive holder until the repair.
deaths_total Holders that have died.
barrier_arrived Parties that wait for this round.
barrier_broken 1 while the barrier is broken.
counter_value The counter's value.
event_set 1 while the event is set.
queue_messages Messages that can be taken.
rate_available How much is saved up.
rate_burst How much may be saved up.
rate_paused_seconds What is left of a pause.
rate_per_second The rate in force.";

pub fn metrics(gates: &[Status]) -> String {
    let mut out = String::new();
    for (name, help) in METRICS.lines().filter_map(|line| line.split_once(' ')) {
        out += &heading(name, help);
        for gate in gates {
            if let Some(value) = value(name, gate) {
                out += &format!("taketurns_{name}{{gate={}}} {value}\n", quote(&gate.name));
            }
        }
    }
    out += &heading("requests", "Holders and waiters, by label.");
    for gate in gates {
        for (state, members) in [("holding", &gate.holders), ("waiting", &gate.waiters)] {
            let mut counts = BTreeMap::<_, u32>::new();
            for member in members {
                *counts.entry(quote(&member.label)).or_default() += 1;
            }
            let series = format!("gate={},state=\"{state}\"", quote(&gate.name));
            for (label, count) in counts {
                out += &format!("taketurns_requests{{{series},label={label}}} {count}\n");
            }
        }
    }
    out
}

/// `None` if the metric is of another kind of object.
fn value(metric: &str, gate: &Status) -> Option<String> {
    let oldest = |among| longest(among).map_or(0.0, seconds).to_string();
    Some(match (metric, &gate.object) {
        ("width", _) => gate.width.to_string(),
        ("permits_held", _) => permits_held(gate).to_string(),
        ("holders", _) => gate.holders.len().to_string(),
        ("waiters", _) => gate.waiters.len().to_string(),
        ("longest_hold_seconds", _) => oldest(&gate.holders),
        ("longest_wait_seconds", _) => oldest(&gate.waiters),
        ("recovered", _) => u8::from(gate.recovered).to_string(),
        ("deaths_total", _) => gate.deaths.to_string(),
        ("barrier_arrived", Some(Barrier { arrived, .. })) => arrived.to_string(),
        ("barrier_broken", Some(Barrier { broken, .. })) => u8::from(*broken).to_string(),
        ("counter_value", Some(Counter { value, .. })) => value.to_string(),
        ("event_set", Some(Event { set, .. })) => u8::from(*set).to_string(),
        ("queue_messages", Some(Queue { messages, .. })) => messages.to_string(),
        ("rate_available", Some(RateLimiter { available, .. })) => available.to_string(),
        ("rate_burst", Some(RateLimiter { rate, .. })) => rate.burst().to_string(),
        ("rate_paused_seconds", Some(RateLimiter { paused_for, .. })) => {
            seconds(*paused_for).to_string()
        }
        ("rate_per_second", Some(RateLimiter { rate, .. })) => rate.as_per_second().to_string(),
        _ => return None,
    })
}

fn heading(name: &str, help: &str) -> String {
    let kind = if name.ends_with("_total") {
        "counter"
    } else {
        "gauge"
    };
    format!("# HELP taketurns_{name} {help}\n# TYPE taketurns_{name} {kind}\n")
}

/// The format has escapes for three characters. Other controls are first spelled out as text.
fn quote(value: impl AsRef<OsStr>) -> String {
    let plain = text::escape_where(value.as_ref(), |c| c != '\n' && text::is_active(c));
    let escaped = text::escape_where(plain.as_ref(), |c| matches!(c, '\\' | '"' | '\n'));
    format!("\"{escaped}\"")
}

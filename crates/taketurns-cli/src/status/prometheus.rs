//! `status --prometheus`: the text exposition format.

use std::collections::BTreeMap;
use std::ffi::OsStr;
use std::fmt::Write;

use taketurns::ObjectStatus::{Barrier, Counter, Event, Queue, RateLimiter};
use taketurns::{ObjectStatus, Participant, Status};

use super::figures::{longest, permits_held, seconds};
use crate::text;

/// A name, its help, and how to read it off a gate.
type Metric = (&'static str, &'static str, fn(&Status) -> f64);

const METRICS: [Metric; 8] = [
    (
        "width",
        "Permits that may be held at once; 0 is a pause.",
        |gate| gate.width.into(),
    ),
    ("permits_held", "Permits being held.", |gate| {
        permits_held(gate) as f64
    }),
    ("holders", "Turns being held.", |gate| {
        gate.holders.len() as f64
    }),
    ("waiters", "Requests in the line.", |gate| {
        gate.waiters.len() as f64
    }),
    (
        "longest_hold_seconds",
        "Age of the oldest turn whose age is known.",
        |gate| oldest(&gate.holders),
    ),
    (
        "longest_wait_seconds",
        "Age of the oldest request in the line.",
        |gate| oldest(&gate.waiters),
    ),
    (
        "recovered",
        "1 from the death of an exclusive holder until the repair.",
        |gate| gate.recovered.into(),
    ),
    ("deaths_total", "Holders that have died.", |gate| {
        gate.deaths as f64
    }),
];

pub fn metrics(gates: &[Status]) -> String {
    let mut out = String::new();
    for (name, help, read) in METRICS {
        out += &heading(name, help);
        for gate in gates {
            let _ = writeln!(
                out,
                "taketurns_{name}{{gate={}}} {}",
                quote(&gate.name),
                read(gate)
            );
        }
    }
    // By name, since the lines of one metric must stand together.
    let mut of_objects = BTreeMap::new();
    for gate in gates {
        for (name, help, value) in gate.object.iter().flat_map(object_metrics) {
            let lines = of_objects
                .entry(name)
                .or_insert_with(|| heading(name, help));
            let _ = writeln!(
                lines,
                "taketurns_{name}{{gate={}}} {value}",
                quote(&gate.name)
            );
        }
    }
    out.extend(of_objects.into_values());
    out += &heading("requests", "Holders and waiters, by label.");
    for gate in gates {
        for (state, members) in [("holding", &gate.holders), ("waiting", &gate.waiters)] {
            let mut counts = BTreeMap::<_, u32>::new();
            for member in members {
                *counts.entry(quote(&member.label)).or_default() += 1;
            }
            let series = format!("gate={},state=\"{state}\"", quote(&gate.name));
            for (label, count) in counts {
                let _ = writeln!(out, "taketurns_requests{{{series},label={label}}} {count}");
            }
        }
    }
    out
}

/// The name, the help and the value of each.
fn object_metrics(object: &ObjectStatus) -> Vec<(&'static str, &'static str, String)> {
    let metric = |name, help, value: &dyn ToString| (name, help, value.to_string());
    match object {
        RateLimiter {
            rate,
            available,
            paused_for,
            ..
        } => vec![
            metric(
                "rate_per_second",
                "The rate in force.",
                &rate.as_per_second(),
            ),
            metric("rate_burst", "How much may be saved up.", &rate.burst()),
            metric("rate_available", "How much is saved up.", available),
            metric(
                "rate_paused_seconds",
                "What is left of a pause.",
                &seconds(*paused_for),
            ),
        ],
        Counter { value, .. } => vec![metric("counter_value", "The counter's value.", value)],
        Event { set, .. } => vec![metric(
            "event_set",
            "1 while the event is set.",
            &u8::from(*set),
        )],
        Barrier {
            arrived, broken, ..
        } => vec![
            metric(
                "barrier_arrived",
                "Parties that wait for this round.",
                arrived,
            ),
            metric(
                "barrier_broken",
                "1 while the barrier is broken.",
                &u8::from(*broken),
            ),
        ],
        Queue { messages, .. } => vec![metric(
            "queue_messages",
            "Messages that can be taken.",
            messages,
        )],
        _ => Vec::new(),
    }
}

fn oldest(among: &[Participant]) -> f64 {
    longest(among).map_or(0.0, seconds)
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

//! `status --json`.

use taketurns::Status;
use taketurns::jobs::Cycle;

use super::survey::is_in;

pub fn one(gate: &Status, cycles: &[Cycle]) -> String {
    object(gate, cycles) + "\n"
}

pub fn all(gates: &[Status], cycles: &[Cycle]) -> String {
    let gates: Vec<_> = gates.iter().map(|gate| object(gate, cycles)).collect();
    format!("{{\"gates\":[{}]}}\n", gates.join(","))
}

/// The library's object, with one more key if the gate is part of a cycle.
fn object(gate: &Status, cycles: &[Cycle]) -> String {
    let mut object = gate.to_json();
    if let Some(cycle) = cycles.iter().find(|cycle| is_in(gate, cycle)) {
        object.insert_str(object.len() - 1, &format!(",\"cycle\":{}", cycle.to_json()));
    }
    object
}

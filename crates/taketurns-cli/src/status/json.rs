//! `status --json`.

use taketurns::Status;

pub fn one(status: &Status) -> String {
    status.to_json() + "\n"
}

pub fn all(gates: &[Status]) -> String {
    let gates: Vec<_> = gates.iter().map(Status::to_json).collect();
    format!("{{\"gates\":[{}]}}\n", gates.join(","))
}

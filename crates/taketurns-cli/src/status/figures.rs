//! The figures that every format of `status` and `top` takes from a gate.

use std::time::Duration;

use taketurns::{Mode, Participant, Status};

pub fn is_idle(gate: &Status) -> bool {
    gate.holders.is_empty() && gate.waiters.is_empty()
}

pub fn permits_held(gate: &Status) -> u64 {
    let permits = |holder: &Participant| match holder.mode {
        Mode::Permits(count) => count.into(),
        _ => 0_u64,
    };
    gate.holders.iter().map(permits).sum()
}

pub fn longest(among: &[Participant]) -> Option<Duration> {
    among.iter().filter_map(|member| member.age).max()
}

/// Prints with at most three decimals, which `Duration::as_secs_f64` does not.
pub fn seconds(age: Duration) -> f64 {
    age.as_millis() as f64 / 1000.0
}

//! Finding cycles of waits between gates.
//!
//! A holder is taken to wait for whatever it or one of its descendants waits for. Waits that other
//! holders can end by finishing are no part of a cycle.

use std::collections::{HashMap, HashSet};
use std::ffi::OsString;

use super::nesting::Parents;
use crate::format::request::Mode;
use crate::gate::{Participant, Status};

/// Gates of which each has a holder that waits for the next, and the last for the first.
#[derive(Clone, Debug)]
pub struct Cycle(pub Vec<Step>);

/// One gate of a [`Cycle`].
#[derive(Clone, Debug)]
pub struct Step {
    /// Its name.
    pub gate: OsString,
    /// Its holder that waits.
    pub holder: Participant,
}

/// A holder or a waiter: the index of its gate, and its own index there.
type At = (usize, usize);

/// The cycles among `gates`: at least one through each gate that is in any.
#[must_use]
pub fn cycles(gates: &[Status]) -> Vec<Cycle> {
    let waits = lasting_waits(gates, waits(gates));
    let mut cycles: Vec<Cycle> = Vec::new();
    for (start, gate) in gates.iter().enumerate() {
        if cycles
            .iter()
            .flat_map(|cycle| &cycle.0)
            .any(|step| step.gate == gate.name)
        {
            continue;
        }
        let step = |&(gate, holder): &At| Step {
            gate: gates[gate].name.clone(),
            holder: gates[gate].holders[holder].clone(),
        };
        let found = path(&waits, start, start, &mut HashSet::new());
        cycles.extend(found.map(|holders| Cycle(holders.iter().rev().map(step).collect())));
    }
    cycles
}

/// Each pair of a holder and a waiter that is it or its descendant.
fn waits(gates: &[Status]) -> Vec<(At, At)> {
    let mut holders = HashMap::<_, Vec<At>>::new();
    for (gate, status) in gates
        .iter()
        .enumerate()
        .filter(|entry| !entry.1.waiters.is_empty())
    {
        for (index, holder) in status.holders.iter().enumerate() {
            holders.entry(holder.pid).or_default().push((gate, index));
        }
    }
    let (mut parents, mut waits) = (Parents::default(), Vec::new());
    for (gate, status) in gates.iter().enumerate() {
        for (index, waiter) in status.waiters.iter().enumerate() {
            let Some(own) = waiter.pid else { continue };
            for pid in parents.lineage(own) {
                let enclosing = holders.get(&Some(pid)).into_iter().flatten();
                // One process that holds and waits at one gate has threads taking turns.
                let enclosing = enclosing.filter(|holder| pid != own || holder.0 != gate);
                waits.extend(enclosing.map(|&holder| (holder, (gate, index))));
            }
        }
    }
    waits
}

/// Drops the waits that end once the holders that wait for nothing have finished, until none does.
fn lasting_waits(gates: &[Status], mut waits: Vec<(At, At)>) -> Vec<(At, At)> {
    loop {
        let waiting: HashSet<At> = waits.iter().map(|&(holder, _)| holder).collect();
        let first_blocked = |(gate, status): (usize, &Status)| {
            let holders = status.holders.iter().enumerate();
            let staying = holders.filter(|&(index, _)| waiting.contains(&(gate, index)));
            let held: Vec<_> = staying.map(|(_, holder)| holder.mode).collect();
            let is_blocked = |waiter: &Participant| is_in_the_way(&held, waiter.mode, status.width);
            status.waiters.iter().position(is_blocked)
        };
        let first_blocked: Vec<_> = gates.iter().enumerate().map(first_blocked).collect();
        let before = waits.len();
        // Those behind a blocked waiter are blocked too.
        waits.retain(|&(_, (gate, index))| first_blocked[gate].is_some_and(|first| first <= index));
        if waits.len() == before {
            return waits;
        }
    }
}

fn is_in_the_way(held: &[Mode], wanted: Mode, width: u32) -> bool {
    let permits = |mode: &Mode| match *mode {
        Mode::Permits(count) => u64::from(count),
        Mode::Exclusive | Mode::Shared => 0,
    };
    match wanted {
        _ if held.contains(&Mode::Exclusive) => true,
        Mode::Exclusive => !held.is_empty(),
        Mode::Shared => false,
        // One that is wider than the gate waits for a resize, and blocks nobody.
        Mode::Permits(count) => {
            count <= width && held.iter().map(permits).sum::<u64>() > u64::from(width - count)
        }
    }
}

/// The holders on a way from the gate `from` to the gate `to`, the last first.
fn path(waits: &[(At, At)], from: usize, to: usize, seen: &mut HashSet<usize>) -> Option<Vec<At>> {
    let mut onward = waits.iter().filter(|(holder, _)| holder.0 == from);
    onward.find_map(|&(holder, (next, _))| {
        let mut rest = match next == to {
            true => Vec::new(),
            false => seen.insert(next).then(|| path(waits, next, to, seen))??,
        };
        rest.push(holder);
        Some(rest)
    })
}

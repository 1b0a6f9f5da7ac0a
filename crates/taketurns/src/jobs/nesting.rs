//! Which turns a process is inside: those of itself and its ancestors.

use std::collections::HashMap;

use crate::error::Result;
use crate::gate::{Gate, Participant, Status};
use crate::sys::{Bytes, File, Found, Lock, processes};

/// Asks the system for each process's parent once.
#[derive(Default)]
pub(super) struct Parents(HashMap<u32, Option<u32>>);

impl Parents {
    /// `pid`, its parent, and so on as far as they can be seen.
    pub(super) fn lineage(&mut self, pid: u32) -> Vec<u32> {
        let parent_of = |&pid: &u32| match processes::find(pid) {
            Found::Running(process) => process.parent,
            Found::Ended | Found::Unknown => None,
        };
        let (mut lineage, mut next) = (Vec::new(), Some(pid));
        // Ids that were reused between two reads could make a loop.
        while let Some(pid) = next.filter(|pid| !lineage.contains(pid)) {
            lineage.push(pid);
            next = *self.0.entry(pid).or_insert_with_key(parent_of);
        }
        lineage
    }
}

/// Whether `pid` is this process or one of its ancestors.
#[must_use]
pub fn is_ancestor(pid: u32) -> bool {
    Parents::default()
        .lineage(std::process::id())
        .contains(&pid)
}

/// The holder that is this process or its nearest ancestor, if there is one.
#[must_use]
pub fn enclosing_holder(gate: &Gate) -> Option<Participant> {
    let lineage = Parents::default().lineage(std::process::id());
    let engine = &gate.engine;
    engine.host.check_contents().ok()?;
    // A whole status asks the kernel about every waiter, which is too slow for each new arrival.
    let mut pids = engine
        .holders()
        .into_iter()
        .filter_map(|holder| engine.host.pid_of(holder.identity));
    pids.find(|pid| lineage.contains(pid))?;
    let holders = gate.status().holders;
    let holder = |pid| holders.iter().find(|holder| holder.pid == Some(pid));
    lineage.into_iter().find_map(holder).cloned()
}

/// The holder that `opening`, an [inherited](crate::Options::inherited) descriptor of the gate's
/// file, keeps alive.
#[must_use]
pub fn holder_kept_by(gate: &Gate, opening: std::fs::File) -> Option<Participant> {
    let opening = File::from(opening);
    gate.engine.host.check_contents().ok()?;
    // Only the living are listed, and the one opening that a live token does not keep out is its own.
    let mut status = Status::with_holders(&gate.engine, |holder| {
        let token = Bytes::At(holder.identity.byte());
        matches!(opening.would_conflict(Lock::Read, token), Ok(false))
    });
    status.holders.pop()
}

/// Has [`Status`] show the handle's turns as those of the process `pid`, for which it holds them.
///
/// # Errors
///
/// In a forked child, those of joining the gate.
pub fn show_as(gate: &Gate, pid: u32) -> Result<()> {
    gate.engine.host.show_as(pid)
}

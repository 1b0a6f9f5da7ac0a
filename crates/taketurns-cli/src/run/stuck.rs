//! Telling when all that is left of a job waits for the job's own end.

use std::collections::HashSet;

use taketurns::{Status, jobs};

use super::tree::Tree;
use crate::ours;
use crate::sys::process_table::Process;

/// Whether `members` do nothing but wait for turns that cannot come before the job has ended: at
/// `gates`, which it holds, or at those of the jobs that enclose it.
pub fn is_stuck(tree: &mut Tree, members: &[Process], mut gates: Vec<Status>) -> bool {
    let members = Vec::from_iter(members.iter().filter(|member| !ours::is_keeper(member)));
    let runs = members.iter().filter(|member| ours::is_run(member));
    let files = runs.flat_map(|run| run.opened_files());
    let paths: HashSet<_> = files.map(|file| file.path).collect();
    let others = paths.iter().flat_map(taketurns::status);
    gates.extend(others.filter(|gate| is_blocked_by_ancestor(gate.clone(), &members)));

    let waiters = gates.iter().flat_map(|gate| &gate.waiters);
    let in_line: HashSet<_> = waiters.filter_map(ours::pid_on_this_host).collect();
    let (waiters, rest): (Vec<&Process>, Vec<_>) = members
        .iter()
        .partition(|member| in_line.contains(&member.id.number()));
    let parents: HashSet<_> = members.iter().filter_map(|member| member.parent).collect();
    // Such as the subshell of `(taketurns run ...; echo done) &`.
    let waits_for_member = |member: &&Process| {
        parents.contains(&member.id.pid) && (member.waits_for_child() || ours::is_run(member))
    };
    if waiters.is_empty() || !rest.iter().all(waits_for_member) {
        return false;
    }

    // A shell may have been waiting for a command that started after `members` were listed. That is
    // either in a second list, or has been reaped, which shows in the shell's page faults.
    let pids: HashSet<_> = members.iter().map(|member| Some(member.id.pid)).collect();
    let is_new_child = |now: &Process| {
        pids.contains(&now.parent) && !pids.contains(&Some(now.id.pid)) && !ours::is_keeper(now)
    };
    let has_slept = |member: &&Process| {
        Process::read(member.id.pid).is_some_and(|now| now.page_faults == member.page_faults)
    };
    !tree.members().iter().any(is_new_child) && rest.iter().all(has_slept)
}

/// Whether an ancestor of this process holds `gate`, and keeps out one of `members`.
fn is_blocked_by_ancestor(mut gate: Status, members: &[&Process]) -> bool {
    // This process waits for them, even for those that no longer descend from it.
    for waiter in &mut gate.waiters {
        if members
            .iter()
            .any(|member| waiter.pid == Some(member.id.number()))
        {
            waiter.pid = Some(std::process::id());
        }
    }
    let cycles = jobs::cycles(&[gate]);
    let mut steps = cycles.iter().flat_map(|cycle| &cycle.0);
    steps.any(|step| step.holder.pid.is_some_and(jobs::is_ancestor))
}

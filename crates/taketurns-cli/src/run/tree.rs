//! Finding the processes of a job, from `run` or from its keeper.
//!
//! On Linux, a process of the job whose parent ends becomes `run`'s child. While `run` lives, stopped
//! or not, the job is therefore its descendants, whatever session or descriptors they have.
//!
//! Otherwise such an orphan is known only if an earlier look found it, or if it has the job's mark.

use std::collections::HashSet;

use taketurns::Status;

use super::mark::Mark;
use crate::ours;
use crate::sys::Pid;
use crate::sys::process::{self, ADOPTS_ORPHANS};
use crate::sys::process_table::{self, Id, Process};

pub struct Tree {
    /// Unset in a keeper that started after its death.
    run: Option<Pid>,
    /// Descendants from before the job, such as the `tee` of `> >(tee log)`, if there were any.
    earlier: Option<HashSet<Id>>,
    pub mark: Mark,
    /// A child of `run` that is no part of the job.
    pub keeper: Option<Pid>,
    /// The processes that have been seen to be part of it.
    pub known: HashSet<Id>,
}

impl Tree {
    /// Call this in `run`, before the keeper and the command are started.
    pub fn begin() -> Self {
        process::adopt_orphans();
        Self {
            run: Some(process::getpid()),
            earlier: process::has_children().then(own_descendants),
            ..Self::without_run(Mark::new())
        }
    }

    pub fn without_run(mark: Mark) -> Self {
        Self {
            run: None,
            earlier: None,
            mark,
            keeper: None,
            known: HashSet::new(),
        }
    }

    /// The job's processes, parents first. A child of the caller is listed until it is reaped.
    pub fn members(&mut self) -> Vec<Process> {
        let me = process::getpid();
        if ADOPTS_ORPHANS && self.run == Some(me) {
            // Asking for the children first spares most jobs a look at every process.
            let has_none = self.children_of_run().is_empty();
            return if has_none {
                Vec::new()
            } else {
                self.look(true)
            };
        }
        // A look can miss a process that forks and ends during it, so it takes two to be sure.
        match self.look(true) {
            members if members.is_empty() => self.look(true),
            members => members,
        }
    }

    /// Notes the processes that could not be found by descent later. Call this in `run`.
    pub fn track(&mut self) {
        if ADOPTS_ORPHANS {
            self.known.retain(|id| id.is_running());
            self.known.extend(self.children_of_run());
        } else {
            self.look(false);
        }
    }

    fn children_of_run(&self) -> HashSet<Id> {
        let mut children = self.run.map(process_table::children).unwrap_or_default();
        children.retain(|&child| !self.is_spared(child));
        children
    }

    fn is_spared(&self, child: Id) -> bool {
        Some(child.pid) == self.keeper || self.earlier.iter().any(|ids| ids.contains(&child))
    }

    fn look(&mut self, for_marks: bool) -> Vec<Process> {
        let (all, me) = (process_table::all(), Some(process::getpid()));
        // Asked after the table is read: a `run` that lives now had its children then.
        let run = self
            .run
            .filter(|_| [me, process::getppid()].contains(&self.run));
        let for_marks = for_marks && (run.is_none() || !ADOPTS_ORPHANS);
        let mut members = process_table::trees(all, |process| {
            if run.is_some() && process.parent == run {
                return !self.is_spared(process.id);
            }
            self.known.contains(&process.id) || (for_marks && self.mark.is_on(process))
        });
        members.retain(|member| !member.has_ended || member.parent == me);
        self.known = process_table::ids(&members);
        members
    }

    /// Whether `run` can tell that the job has processes, even if the table shows none.
    pub fn owns_every_child(&self) -> bool {
        self.earlier.is_none() && self.keeper.is_none()
    }

    /// Whether `members` do nothing but wait in the lines of `gates`, which the job holds. They
    /// could not end before its turn does.
    pub fn only_waits(&mut self, members: &[Process], gates: &[Status]) -> bool {
        let waiters = gates.iter().flat_map(|gate| &gate.waiters);
        let in_line: HashSet<_> = waiters.filter_map(ours::pid_on_this_host).collect();
        let is_in_line = |member: &Process| in_line.contains(&member.id.number());
        let others = Vec::from_iter(members.iter().filter(|member| !ours::is_keeper(member)));
        let parents: HashSet<_> = others.iter().filter_map(|member| member.parent).collect();
        // Such as the subshell of `(taketurns run ...; echo done) &`.
        let waits_for_member = |member: &Process| {
            parents.contains(&member.id.pid) && (member.waits_for_child() || ours::is_run(member))
        };
        let waits = |member: &&Process| is_in_line(member) || waits_for_member(member);
        if !members.iter().any(is_in_line) || !others.iter().all(waits) {
            return false;
        }
        // A shell may have been waiting for a command that started after the first look. That is
        // either in the second, or has been reaped, which shows in the shell's page faults.
        let pids: HashSet<_> = members.iter().map(|member| member.id.pid).collect();
        let is_new_child = |now: &Process| {
            let has_member_as_parent = now.parent.is_some_and(|parent| pids.contains(&parent));
            has_member_as_parent && !pids.contains(&now.id.pid) && !ours::is_keeper(now)
        };
        let has_slept = |member: &&Process| {
            let now = Process::read(member.id.pid);
            is_in_line(member) || now.is_some_and(|now| now.page_faults == member.page_faults)
        };
        !self.members().iter().any(is_new_child) && others.iter().all(has_slept)
    }
}

fn own_descendants() -> HashSet<Id> {
    let (mut found, mut parents) = (HashSet::new(), vec![process::getpid()]);
    while let Some(parent) = parents.pop() {
        let children = process_table::children(parent).into_iter();
        parents.extend(children.filter(|&id| found.insert(id)).map(|id| id.pid));
    }
    found
}

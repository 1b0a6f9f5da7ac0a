//! Finding the processes of a job, from `run` or from its keeper.
//!
//! On Linux, a process of the job whose parent ends becomes `run`'s child. While `run` lives, stopped
//! or not, the job is therefore its descendants, whatever session or descriptors they have.
//!
//! Otherwise such an orphan is known only if an earlier look found it, or if it has the job's mark.

use std::collections::HashSet;

use super::mark::Mark;
use crate::sys::Pid;
use crate::sys::process::{self, ADOPTS_ORPHANS};
use crate::sys::process_table::{self, Id, Process};

pub struct Tree {
    /// Unset in a keeper that started after its death.
    run: Option<Pid>,
    /// Descendants from before the job, such as the `tee` of `> >(tee log)`, if there were any.
    earlier: Option<HashSet<Id>>,
    pub mark: Mark,
    /// No process that started before this can have the mark.
    oldest: u64,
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
            oldest: 0,
            keeper: None,
            known: HashSet::new(),
        }
    }

    /// Call this in a new keeper.
    pub fn pass_to_keeper(&mut self) {
        let me = process::getpid();
        self.keeper = Some(me);
        // Both `run` and a stand-in are older than the job. On macOS they may not seem so.
        let elder = Process::read(self.run.unwrap_or(me)).filter(|_| ADOPTS_ORPHANS);
        let is_meant = self.run.is_none() || self.run == process::getppid();
        self.oldest = elder
            .filter(|_| is_meant)
            .map_or(0, |elder| elder.id.started);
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
            let may_have_mark = for_marks && process.id.started >= self.oldest;
            self.known.contains(&process.id) || (may_have_mark && self.mark.is_on(process))
        });
        members.retain(|member| !member.has_ended || member.parent == me);
        self.known = process_table::ids(&members);
        members
    }

    /// Whether `run` can tell that the job has processes, even if the table shows none.
    pub fn owns_every_child(&self) -> bool {
        self.earlier.is_none() && self.keeper.is_none()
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

//! The processes of a job while its `run` lives.
//!
//! `run` is a child subreaper, so a process of the job whose parent ends becomes its child. The job
//! is therefore every descendant of `run`, whatever session or descriptors it has.

use std::collections::HashSet;

use rustix::io::Errno;
use rustix::process::{self, Pid, WaitId, WaitIdOptions};

use crate::sys::procfs::{self, Id, Process};

pub struct Tree {
    /// Descendants from before the job, such as the `tee` of `> >(tee log)`, if there were any.
    earlier: Option<HashSet<Id>>,
}

impl Tree {
    /// Call this before the command is started.
    pub fn begin() -> Self {
        let _ = process::set_child_subreaper(Some(process::getpid()));
        let earlier = || procfs::ids(&descendants(|_| true));
        Self {
            earlier: has_children().then(earlier),
        }
    }

    /// The job's processes, parents first. A child that has ended is listed until it is reaped.
    pub fn members(&self, keeper: Option<Pid>) -> Vec<Process> {
        let is_earlier = |id| self.earlier.as_ref().is_some_and(|it| it.contains(&id));
        descendants(|child| Some(child.id.pid) != keeper && !is_earlier(child.id))
    }

    /// Whether the job has a process that `/proc` does not show. Ask only with no keeper running.
    pub fn has_hidden_members(&self) -> bool {
        self.earlier.is_none() && has_children()
    }
}

fn descendants(counts: impl Fn(&Process) -> bool) -> Vec<Process> {
    let me = Some(process::getpid());
    procfs::trees(procfs::all(), |it| it.parent == me && counts(it))
}

fn has_children() -> bool {
    let options = WaitIdOptions::EXITED | WaitIdOptions::NOHANG | WaitIdOptions::NOWAIT;
    !matches!(process::waitid(WaitId::All, options), Err(Errno::CHILD))
}

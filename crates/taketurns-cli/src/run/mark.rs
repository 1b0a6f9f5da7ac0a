//! What a job's processes inherit, so that they can be recognised after their parents have ended.

use std::ffi::OsString;
use std::sync::Arc;
use std::time::SystemTime;

use crate::sys::descriptors::{FileId, Tag};
use crate::sys::process::ADOPTS_ORPHANS;
use crate::sys::process_table::Process;

/// Holds the marks of all the jobs that a process is part of, separated by spaces.
pub const MARKS: &str = "TAKETURNS_JOB_IDS";

#[derive(Clone)]
pub struct Mark {
    /// A word that no other job has.
    pub word: String,
    /// Only where `run` cannot adopt orphans. macOS also hides the environment of its own programs.
    tag: Option<Arc<Tag>>,
}

impl Mark {
    pub fn new() -> Self {
        let (run, now) = (std::process::id(), SystemTime::UNIX_EPOCH.elapsed());
        Self {
            word: format!("{run}.{:x}", now.unwrap_or_default().as_nanos()),
            tag: (!ADOPTS_ORPHANS).then(Tag::new).flatten().map(Arc::new),
        }
    }

    /// The mark of another process's job, as far as the environment shows it.
    pub fn of_word(word: String) -> Self {
        Self { word, tag: None }
    }

    /// The value of [`MARKS`] for the job's command.
    pub fn after_outer_marks(&self) -> OsString {
        let outer = std::env::var(MARKS).unwrap_or_default();
        format!("{outer} {}", self.word).trim_start().into()
    }

    /// Gives the program that this process becomes the part that is not in its environment.
    pub fn keep_on_exec(&self) {
        self.tag.iter().for_each(|tag| tag.keep_on_exec());
    }

    /// What a process must keep open for as long as it asks [`Self::is_on`].
    pub fn file(&self) -> Option<FileId> {
        self.tag.as_ref()?.file()
    }

    pub fn is_on(&self, process: &Process) -> bool {
        let is_tagged = |tag: &Arc<Tag>| process.carries(tag);
        let marks = process.variable(MARKS).unwrap_or_default();
        marks.split(' ').any(|mark| mark == self.word) || self.tag.as_ref().is_some_and(is_tagged)
    }
}

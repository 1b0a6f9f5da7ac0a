//! Reading and writing the record of background jobs. No turn depends on it.
//!
//! A job owns a pending word from its start until it has said how it ended, so a word whose owner is
//! dead stands for a job that was killed. Nobody waits for anybody here.

use std::sync::atomic::Ordering::SeqCst;
use std::sync::atomic::{AtomicU32, AtomicU64};

use super::{Host, text};
use crate::error::Result;
use crate::format::identity::Identity;
use crate::format::jobs::{FAILURE_WORDS, WRITTEN};

/// How many words get storage at a time: one small page.
const GROWTH_WORDS: usize = 512;

/// A pending word, as it was read.
#[derive(Clone, Copy, Debug)]
pub(crate) struct PendingJob {
    index: usize,
    word: u64,
}

impl PendingJob {
    pub(crate) fn identity(self) -> Identity {
        Identity::of(self.word)
    }

    pub(crate) fn pid(self) -> u32 {
        self.word as u32
    }
}

/// A failure as it is stored.
pub(crate) struct StoredFailure {
    pub(crate) job: Identity,
    pub(crate) pid: u32,
    /// A kind and a code, which mean nothing here.
    pub(crate) outcome: [u8; 2],
    pub(crate) label: String,
}

/// Entries of `stride` words, of which the first is 0 while the entry is free.
struct Entries<'a> {
    words: &'a [AtomicU64],
    stride: usize,
    /// How many words have storage. Only rises.
    capacity: &'a AtomicU32,
}

impl<'a> Entries<'a> {
    fn stored(&self) -> &'a [AtomicU64] {
        &self.words[..self.words.len().min(self.capacity.load(SeqCst) as usize)]
    }

    fn iter(&self) -> impl Iterator<Item = &'a [AtomicU64]> + use<'a> {
        self.stored().chunks_exact(self.stride)
    }

    /// Writes `word` to the first free entry, and returns its index. `None` if there is none.
    fn take(&self, word: u64, host: &Host) -> Result<Option<usize>> {
        loop {
            let stored = self.stored();
            let found = stored.chunks_exact(self.stride).position(|entry| {
                entry[0].load(SeqCst) == 0
                    && entry[0].compare_exchange(0, word, SeqCst, SeqCst).is_ok()
            });
            if found.is_some() || stored.len() == self.words.len() {
                return Ok(found);
            }
            let to = self.words.len().min(stored.len() + GROWTH_WORDS);
            // Killed after this line: the storage is unused until somebody else needs it.
            host.reserve(&self.words[stored.len()..to])?;
            self.capacity.fetch_max(to as u32, SeqCst);
        }
    }
}

impl Host {
    fn pending_entries(&self) -> Entries<'_> {
        Entries {
            words: self.layout().pending_jobs(),
            stride: 1,
            capacity: &self.layout().header.pending_capacity,
        }
    }

    fn failure_entries(&self) -> Entries<'_> {
        Entries {
            words: self.layout().failures(),
            stride: FAILURE_WORDS,
            capacity: &self.layout().header.failure_capacity,
        }
    }

    /// Makes this process a pending job. `None` if there is no space.
    pub(crate) fn add_pending(&self) -> Result<Option<PendingJob>> {
        let word = self.identity()?.word() | u64::from(std::process::id());
        // Killed after this line: the job is reported as killed, which is right.
        let index = self.pending_entries().take(word, self)?;
        Ok(index.map(|index| PendingJob { index, word }))
    }

    /// The pending jobs, alive or dead.
    pub(crate) fn pending(&self) -> Vec<PendingJob> {
        let words = self
            .pending_entries()
            .iter()
            .map(|entry| entry[0].load(SeqCst));
        let taken = words.enumerate().filter(|&(_, word)| word != 0);
        taken
            .map(|(index, word)| PendingJob { index, word })
            .collect()
    }

    pub(crate) fn is_pending(&self, job: PendingJob) -> bool {
        self.layout().pending_jobs()[job.index].load(SeqCst) == job.word
    }

    /// Makes a dead job's word this process's own, so that nobody else reports it. `None` if the
    /// job is no longer pending.
    pub(crate) fn take_over_pending(&self, job: PendingJob) -> Option<PendingJob> {
        let word = self.identity().ok()?.word() | u64::from(job.pid());
        let pending = &self.layout().pending_jobs()[job.index];
        // Killed after this line: a dead job again, which the next caller reports under its pid.
        let taken = pending.compare_exchange(job.word, word, SeqCst, SeqCst);
        taken.is_ok().then_some(PendingJob { word, ..job })
    }

    /// Frees a pending word of this process.
    pub(crate) fn remove_pending(&self, job: PendingJob) {
        let word = &self.layout().pending_jobs()[job.index];
        let _ = word.compare_exchange(job.word, 0, SeqCst, SeqCst);
    }

    /// Lists the failure, or counts it if there is no space for that.
    pub(crate) fn add_failure(&self, failure: &StoredFailure) {
        let entries = self.failure_entries();
        // Killed after this line: whoever next takes the failures frees the entry.
        let taken = self.identity().and_then(|me| entries.take(me.word(), self));
        let Ok(Some(index)) = taken else {
            self.layout().header.unlisted_failures.fetch_add(1, SeqCst);
            return;
        };
        let entry = &entries.words[index * FAILURE_WORDS..][..FAILURE_WORDS];
        let len = text::store(&entry[2..], &failure.label) as u8;
        let ([a, b, c, d], [kind, code]) = (failure.pid.to_le_bytes(), failure.outcome);
        let facts = [a, b, c, d, code, kind, len, 0];
        entry[1].store(u64::from_le_bytes(facts), SeqCst);
        // Publishes the stores above to `read_failure`.
        entry[0].store(failure.job.word() | WRITTEN, SeqCst);
    }

    /// Whether the failure of this job is listed.
    pub(crate) fn lists_failure_of(&self, job: Identity) -> bool {
        let mut entries = self.failure_entries().iter();
        entries.any(|entry| entry[0].load(SeqCst) == job.word() | WRITTEN)
    }

    /// Removes the failures, and returns those that were listed and the number of others.
    pub(crate) fn take_failures(&self) -> (Vec<StoredFailure>, u64) {
        let take = |entry: &[AtomicU64]| {
            let state = entry[0].load(SeqCst);
            let free = || entry[0].compare_exchange(state, 0, SeqCst, SeqCst).is_ok();
            if state & WRITTEN == 0 {
                self.if_dead(Identity::of(state), || _ = free());
                return None;
            }
            // An identity fails only once, so an unchanged state shows that the entry was not
            // reused during the read.
            // Killed after this line: the failure is never reported.
            Some(read_failure(state, entry)).filter(|_| free())
        };
        let listed = self.failure_entries().iter().filter_map(take).collect();
        (
            listed,
            self.layout().header.unlisted_failures.swap(0, SeqCst),
        )
    }

    /// Whether there is a pending job, or a failure that nobody has taken.
    pub(crate) fn has_job_record(&self) -> bool {
        let mut entries = self
            .pending_entries()
            .iter()
            .chain(self.failure_entries().iter());
        entries.any(|entry| entry[0].load(SeqCst) != 0)
            || self.layout().header.unlisted_failures.load(SeqCst) != 0
    }

    /// Has the roster name `pid` as the process behind this handle.
    pub(crate) fn show_as(&self, pid: u32) -> Result<()> {
        if let Some(entry) = self.entry_of(self.identity()?) {
            entry.pid.store(pid, SeqCst);
        }
        Ok(())
    }
}

fn read_failure(state: u64, entry: &[AtomicU64]) -> StoredFailure {
    let [a, b, c, d, code, kind, len, _] = entry[1].load(SeqCst).to_le_bytes();
    StoredFailure {
        job: Identity::of(state),
        pid: u32::from_le_bytes([a, b, c, d]),
        outcome: [kind, code],
        label: text::load(&entry[2..], len.into()),
    }
}

//! The table of who each identity is: its process and its label.

use std::collections::HashMap;
use std::sync::Arc;
use std::sync::atomic::Ordering::{Relaxed, SeqCst};

use super::memory::Memory;
use super::{Host, text};
use crate::error::{Error, ErrorKind, Result};
use crate::format::identity::Identity;
use crate::format::layout::{LIMIT, User};
use crate::format::table::{self, Table};
use crate::sys;
use crate::tuning::FIRST_ROSTER_CAPACITY;

const DESCRIBED: u64 = 1;
const WAITS_FOR_FILE: u64 = 2;
const SHARES_FILE: u64 = 4;

#[derive(Clone, Debug, Default)]
pub(crate) struct Description {
    /// Unknown if the process is in another PID namespace.
    pub(crate) pid: Option<u32>,
    pub(crate) label: String,
    /// As in [`Profile`](super::Profile).
    pub(crate) shares_file: Option<bool>,
}

/// This process's entry, freed on drop.
#[derive(Debug)]
pub(super) struct OwnEntry {
    memory: Arc<Memory>,
    index: usize,
}

impl OwnEntry {
    pub(super) fn take(host: &Host, identity: Identity) -> Result<Self> {
        let index = table::take_entry(&Roster { host, identity })?.ok_or_else(|| {
            let text = format!("{LIMIT} handles are open; share handles, or close some");
            Error::new(ErrorKind::TooManyRequests, host.name(), text)
        })?;
        let user = &host.layout().roster[index];
        let label = host.profile.label.clone();
        let len = text::store(&user.label, &label.unwrap_or_else(text::program_name));
        user.label_len.store(len as u64, Relaxed);
        user.pid.store(std::process::id(), Relaxed);
        user.pid_namespace
            .store(sys::process::pid_namespace(), Relaxed);
        let flags = match host.profile.shares_file {
            None => DESCRIBED,
            Some(false) => DESCRIBED | WAITS_FOR_FILE,
            Some(true) => DESCRIBED | WAITS_FOR_FILE | SHARES_FILE,
        };
        // Publishes the stores above to `described`.
        // Killed before or after this line: the entry is reclaimed when the roster fills.
        user.claim.store(identity.word() | flags, SeqCst);
        let memory = Arc::clone(&host.memory);
        Ok(Self { memory, index })
    }

    pub(super) fn index(&self) -> u32 {
        self.index as u32
    }
}

impl Drop for OwnEntry {
    fn drop(&mut self) {
        self.memory.layout().roster[self.index]
            .claim
            .store(0, SeqCst);
    }
}

struct Roster<'a> {
    host: &'a Host,
    identity: Identity,
}

impl Table for Roster<'_> {
    fn capacity(&self) -> usize {
        self.host.roster().len()
    }

    fn take_free(&self) -> Option<usize> {
        let users = self.host.roster();
        let cursor = &self.host.layout().header.roster_cursor;
        table::search(users.len(), FIRST_ROSTER_CAPACITY, cursor, |index| {
            let claim = &users[index].claim;
            claim.load(Relaxed) == 0
                && claim
                    .compare_exchange(0, self.identity.word(), SeqCst, SeqCst)
                    .is_ok()
        })
    }

    fn reclaim(&self, index: usize) -> bool {
        let claim = &self.host.layout().roster[index].claim;
        let word = claim.load(SeqCst);
        self.host.if_dead(Identity::of(word), || {
            let _ = claim.compare_exchange(word, 0, SeqCst, SeqCst);
        })
    }

    fn grow(&self, from: usize) -> Result<bool> {
        let layout = self.host.layout();
        let to = (2 * from).clamp(FIRST_ROSTER_CAPACITY, LIMIT);
        // Killed after this line: the storage is unused until somebody else grows the roster.
        self.host.reserve(&layout.roster[from..to])?;
        layout.header.roster_capacity.fetch_max(to as u32, SeqCst);
        Ok(to > from)
    }
}

/// The user's identity, if its entry is filled in.
fn described(user: &User) -> Option<Identity> {
    let word = user.claim.load(SeqCst);
    (word & DESCRIBED != 0).then(|| Identity::of(word))
}

fn pid(user: &User, namespace: u64) -> Option<u32> {
    (user.pid_namespace.load(SeqCst) == namespace).then(|| user.pid.load(SeqCst))
}

impl Host {
    /// The entries that have storage.
    pub(super) fn roster(&self) -> &[User] {
        let layout = self.layout();
        &layout.roster[..LIMIT.min(layout.header.roster_capacity.load(SeqCst) as usize)]
    }

    pub(super) fn entry_of(&self, identity: Identity) -> Option<&User> {
        self.roster()
            .iter()
            .find(|user| described(user) == Some(identity))
    }

    /// Has that user's helper thread, if it has one, check all its tasks.
    pub(crate) fn force_wake_tasks(&self, identity: Identity) {
        if let Some(user) = self.entry_of(identity) {
            super::tasks::force_wake(&user.mailbox);
        }
    }

    /// The process behind `identity`, as this process would name it. A hint.
    pub(crate) fn pid_of(&self, identity: Identity) -> Option<u32> {
        pid(self.entry_of(identity)?, sys::process::pid_namespace())
    }

    /// Everybody on the roster, dead or alive.
    pub(crate) fn descriptions(&self) -> HashMap<Identity, Description> {
        let namespace = sys::process::pid_namespace();
        let describe = |user: &User| {
            let identity = described(user)?;
            let len = user.label_len.load(SeqCst) as usize;
            let flags = user.claim.load(SeqCst);
            let description = Description {
                shares_file: (flags & WAITS_FOR_FILE != 0).then_some(flags & SHARES_FILE != 0),
                pid: pid(user, namespace),
                label: text::load(&user.label, len),
            };
            // The entry may have changed hands while it was being read.
            (described(user) == Some(identity)).then_some((identity, description))
        };
        self.roster().iter().filter_map(describe).collect()
    }
}

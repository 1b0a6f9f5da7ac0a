//! A process's attachment to one file: its memory, its identity, and who else is alive.
//!
//! [`Host`] and the clock and futex calls of `sys` are all that the engine knows of the system.
//! This layer owns the file's header, its roster and the label of its data, and touches no word of
//! a gate.

mod anonymous;
mod data;
mod holders;
mod jobs;
mod liveness;
mod memory;
mod name_check;
mod object;
mod object_label;
mod roster;
mod slots;
mod tasks;
pub(crate) mod text;
mod transient;
mod watch;

use std::collections::HashMap;
use std::collections::hash_map::Entry;
use std::ops::Deref;
use std::sync::atomic::Ordering::{Acquire, SeqCst};
use std::sync::atomic::{AtomicU32, AtomicU64};
use std::sync::{Arc, Mutex, OnceLock, PoisonError};

use crate::error::{ErrorKind, Result};
use crate::file::{GateFile, Name, Opening};
use crate::format::identity::Identity;
use crate::format::layout::{LIMIT, Layout};
use crate::sys::{PerProcess, Token};
use memory::Memory;
use tasks::Helper;
use transient::Cleanup;

pub(crate) use data::{Kind, Shape};
pub(crate) use jobs::{PendingJob, StoredFailure};
pub(crate) use name_check::{NameCheck, NameWatch};
pub(crate) use object::Blocks;
pub(crate) use object_label::PLAIN_GATE;
pub(crate) use roster::Description;
pub(crate) use tasks::Task;
pub(crate) use transient::open_and_sweep;
pub(crate) use watch::Watch;

/// How a handle appears to others.
#[derive(Clone, Debug, Default)]
pub(crate) struct Profile {
    /// The program's name if unset.
    pub(crate) label: Option<String>,
    /// Whether programs started from this process keep its turns alive.
    pub(crate) inherited: bool,
    /// In the line of a locked file: whether this handle's waiters want the shared lock.
    pub(crate) shares_file: Option<bool>,
}

/// The fields are dropped in order, and each needs those below it.
#[derive(Debug)]
pub(crate) struct Host {
    process: PerProcess<Attachment>,
    memory: OwnedMemory,
    pub(crate) file: GateFile,
    _cleanup: Option<Cleanup>,
    profile: Profile,
    /// When the name was last seen to lead to this file, or 0.
    listed_at: AtomicU64,
}

/// What each process has of its own, even if it inherited the handle through `fork`.
#[derive(Debug, Default)]
struct Attachment {
    user: OnceLock<User>,
    attaching: Mutex<()>,
}

/// This process as a user of the file.
#[derive(Debug)]
struct User {
    identity: Identity,
    mailbox: Arc<Helper>,
    /// The helpers of the condition variables and cells that tasks have waited at, by address.
    helpers: Mutex<HashMap<usize, Arc<Helper>>>,
    watcher: watch::Watcher,
    entry: roster::OwnEntry,
    /// Last, so that nothing above outlives it.
    _token: Token,
}

impl Drop for User {
    fn drop(&mut self) {
        let helpers = self
            .helpers
            .get_mut()
            .unwrap_or_else(PoisonError::into_inner);
        helpers.values().for_each(|helper| helper.close());
        self.mailbox.close();
    }
}

/// The host's share of its memory. A helper thread may keep another for a moment longer.
#[derive(Debug)]
struct OwnedMemory(Arc<Memory>);

impl Deref for OwnedMemory {
    type Target = Arc<Memory>;

    fn deref(&self) -> &Arc<Memory> {
        &self.0
    }
}

impl Drop for OwnedMemory {
    fn drop(&mut self) {
        // The mapping would make the file seem in use until then.
        if Arc::strong_count(&self.0) > 1 {
            self.0.detach();
        }
    }
}

impl Drop for Host {
    fn drop(&mut self) {
        if self.user().is_some() {
            // Leaving writes to the file, which may have been emptied.
            self.memory.is_lost();
        }
    }
}

impl Host {
    /// Opens and maps the file. The process gets its identity on first use.
    pub(crate) fn open(name: &Name, opening: Opening, profile: Profile) -> Result<Arc<Self>> {
        Self::of_file(GateFile::open(name, opening)?, opening, profile)
    }

    fn of_file(file: GateFile, opening: Opening, profile: Profile) -> Result<Arc<Self>> {
        let failed = |error| file.failed("map", error);
        let memory = Memory::map(&file, opening).map_err(failed)?;
        Ok(Arc::new(Self {
            process: PerProcess::new().map_err(failed)?,
            memory: OwnedMemory(Arc::new(memory)),
            _cleanup: Cleanup::of(&file, opening),
            file,
            profile,
            listed_at: 0.into(),
        }))
    }

    pub(crate) fn name(&self) -> &Name {
        &self.file.name
    }

    pub(crate) fn layout(&self) -> &Layout {
        self.memory.layout()
    }

    /// Refuses a file whose sizes are impossible, or that an earlier copy has been copied over.
    pub(crate) fn check(&self) -> Result<()> {
        let Layout { header, gate, .. } = self.layout();
        let capacities = [&header.roster_capacity, &gate.head.capacity];
        if (capacities.iter()).any(|word| word.load(SeqCst) as usize > LIMIT) {
            return Err(self.file.damaged("it claims more entries than it has"));
        }
        if self.has_unknown_user() {
            return Err(self.file.emptied(ErrorKind::Damaged));
        }
        Ok(())
    }

    /// Whether user data follows the gate.
    pub(crate) fn has_data(&self) -> bool {
        self.layout().header.has_data.load(SeqCst) != 0
    }

    /// Holds [`Identity::word`] of this process, or 0 while it has no identity.
    pub(crate) fn identity_word(&self) -> &AtomicU64 {
        self.memory.identity()
    }

    /// This process's identity, taking one if this is its first use.
    pub(crate) fn identity(&self) -> Result<Identity> {
        // Acquire: pairs with the store in `Memory::set_user`.
        match Identity::of(self.identity_word().load(Acquire)) {
            Identity::NOBODY => Ok(self.attach_late()?.identity),
            identity => Ok(identity),
        }
    }

    fn user(&self) -> Option<&User> {
        self.process.get().user.get()
    }

    /// Takes an identity in a file that has just been opened.
    pub(crate) fn attach(&self) -> Result<()> {
        self.become_user().map(drop)
    }

    /// The same in a forked child, by which time the file may have been emptied.
    #[cold]
    fn attach_late(&self) -> Result<&User> {
        self.check_contents()?;
        self.check()?;
        self.become_user()
    }

    fn become_user(&self) -> Result<&User> {
        let Attachment { user, attaching } = self.process.get();
        let _one_thread = attaching.lock().unwrap_or_else(PoisonError::into_inner);
        if let Some(user) = user.get() {
            return Ok(user);
        }
        let (identity, _token) = self.take_identity()?;
        let entry = roster::OwnEntry::take(self, identity)?;
        let mailbox = &self.layout().roster[entry.index() as usize].mailbox;
        let mailbox = self.new_helper(mailbox, Some(entry.index()))?;
        let user = user.get_or_init(|| User {
            identity,
            mailbox,
            helpers: Mutex::default(),
            watcher: watch::Watcher::default(),
            entry,
            _token,
        });
        self.memory.set_user(identity, user.entry.index());
        self.file.kept.rely_on_token();
        Ok(user)
    }

    /// Gives storage to `items`, which lie in the file.
    pub(crate) fn reserve<T>(&self, items: &[T]) -> Result<()> {
        let Some(bytes) = self.memory.mapping().range_of(items) else {
            return self.reserve_in_data(items);
        };
        let reserved = self.memory.reserve(&*self.file.descriptor()?, bytes);
        reserved.map_err(|error| self.file.failed("reserve space in", error))
    }

    fn new_helper(&self, word: &AtomicU32, mailbox: Option<u32>) -> Result<Arc<Helper>> {
        let helper = Helper::new(word, mailbox, Some(&self.memory));
        helper.map_err(|error| self.file.failed("attach to", error))
    }

    /// A task that is to wait in a line of this file.
    pub(crate) fn task_at_mailbox(&self) -> Result<Task> {
        let me = self.user().map_or_else(|| self.attach_late(), Ok)?;
        Ok(me.mailbox.task())
    }

    /// A task that is to wait for a change to `word`, which lies in this file.
    pub(crate) fn task_at_word(&self, word: &AtomicU32) -> Result<Task> {
        let me = self.user().map_or_else(|| self.attach_late(), Ok)?;
        let mut helpers = me.helpers.lock().unwrap_or_else(PoisonError::into_inner);
        Ok(match helpers.entry(std::ptr::from_ref(word).addr()) {
            Entry::Occupied(helper) => helper.get().task(),
            Entry::Vacant(space) => space.insert(self.new_helper(word, None)?).task(),
        })
    }

    /// Wakes `task` of the user at `mailbox`. False if its process should have woken and did not.
    pub(crate) fn wake_task(&self, mailbox: u32, task: u32) -> bool {
        if let Some(me) = self.user().filter(|me| me.entry.index() == mailbox) {
            me.mailbox.wake(task);
            return true;
        }
        let entry = self.roster().get(mailbox as usize);
        entry.is_none_or(|entry| tasks::post(&entry.mailbox, task))
    }

    /// Has `alarm` called, from a helper thread, when the process of any of `holders` ends.
    ///
    /// A hint only. `None` if not all of them can be watched.
    pub(crate) fn watch(
        &self,
        holders: &[Identity],
        alarm: impl Fn() + Send + 'static,
    ) -> Option<Watch> {
        let me = self.user()?;
        let others = holders.iter().filter(|&&holder| holder != me.identity);
        let pids: Option<Vec<u32>> = others.map(|&holder| self.pid_of(holder)).collect();
        let memory = Arc::downgrade(&self.memory);
        // The holder may have ended because the file was emptied.
        let alarm = move || {
            if memory.upgrade().is_some_and(|memory| !memory.is_lost()) {
                alarm();
            }
        };
        me.watcher.watch(&pids?, Box::new(alarm))
    }
}

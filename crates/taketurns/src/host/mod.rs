//! A process's attachment to one file: its memory, its identity, and who else is alive.
//!
//! [`Host`] and the clock and futex calls of `sys` are all that the engine knows of the system.

mod data;
mod holders;
mod roster;
mod tasks;
mod watch;

use std::fs::File;
use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::{Acquire, SeqCst};
use std::sync::{Arc, OnceLock};

use crate::error::{Error, ErrorKind, Result};
use crate::file::Name;
use crate::file::{GateFile, Opening};
use crate::format::identity::Identity;
use crate::format::layout::{FIXED_LEN, LIMIT, Layout};
use crate::sys;
use crate::sys::fork::PerProcess;
use crate::sys::lock::{self, Bytes, Lock, Token};
use crate::sys::map::Mapping;

pub(crate) use data::{Kind, Shape};
pub(crate) use roster::Description;
pub(crate) use tasks::Tasks;
pub(crate) use watch::Watch;

/// The mapped fixed part of a file.
#[derive(Debug)]
pub(crate) struct Memory(Mapping);

impl Memory {
    pub(crate) fn layout(&self) -> &Layout {
        // SAFETY: `Host::open` maps at least a `Layout`, page-aligned, of a file that long. It is
        // all atomics, so any bytes are valid and other processes may write them.
        unsafe { self.0.start().cast().as_ref() }
    }
}

/// How a handle appears to others.
#[derive(Clone, Debug, Default)]
pub(crate) struct Profile {
    /// The program's name if unset.
    pub(crate) label: Option<String>,
    /// Whether programs started from this process keep its turns alive.
    pub(crate) inherited: bool,
}

#[derive(Debug)]
pub(crate) struct Host {
    presence: PerProcess<Presence>,
    memory: Arc<Memory>,
    /// The user data, once it is found built. Unmapped after `presence`, whose tasks watch it.
    data: OnceLock<Arc<Mapping>>,
    pub(crate) file: GateFile,
    profile: Profile,
}

/// What each process has of its own, even if it inherited the handle through `fork`.
#[derive(Debug)]
struct Presence {
    identity: Identity,
    tasks: Tasks,
    watcher: watch::Watcher,
    entry: roster::Entry,
    /// Last, so that nothing above outlives it.
    _token: Token,
}

impl Drop for Presence {
    fn drop(&mut self) {
        self.tasks.close();
    }
}

impl Host {
    /// Opens and maps the file. The process gets its identity on first use.
    pub(crate) fn open(name: Name, opening: Opening, profile: Profile) -> Result<Arc<Self>> {
        Self::of_file(GateFile::open(name, opening)?, opening, profile)
    }

    /// Makes and maps a file that has no name.
    pub(crate) fn anonymous() -> Result<Arc<Self>> {
        Self::of_file(
            GateFile::anonymous()?,
            Opening::Existing,
            Profile::default(),
        )
    }

    fn of_file(file: GateFile, opening: Opening, profile: Profile) -> Result<Arc<Self>> {
        let mapping = match opening {
            Opening::Observe | Opening::Alone => Mapping::view(&file.file, FIXED_LEN as usize),
            _ => file
                .reopen()
                .and_then(|again| Mapping::shared(&again, 0, FIXED_LEN as usize)),
        };
        let failed = |error| file.failed("map", error);
        let memory = Arc::new(Memory(mapping.map_err(failed)?));
        let presence = PerProcess::new().map_err(failed)?;
        Ok(Arc::new(Self {
            presence,
            memory,
            data: OnceLock::new(),
            file,
            profile,
        }))
    }

    pub(crate) fn name(&self) -> &Name {
        &self.file.name
    }

    pub(crate) fn layout(&self) -> &Layout {
        self.memory.layout()
    }

    /// Refuses a file whose sizes are impossible.
    pub(crate) fn check(&self) -> Result<()> {
        let Layout { header, gate, .. } = self.layout();
        let capacities = [&header.roster_capacity, &gate.head.capacity];
        match capacities.map(|word| word.load(SeqCst) as usize <= LIMIT) {
            [true, true] => Ok(()),
            _ => Err(self.file.damaged("it claims more entries than it has")),
        }
    }

    /// Whether user data follows the gate.
    pub(crate) fn has_data(&self) -> bool {
        self.layout().header.has_data.load(SeqCst) != 0
    }

    /// Holds [`Identity::word`] of this process, or 0 until its first use.
    pub(crate) fn identity_word(&self) -> &AtomicU64 {
        self.presence.word()
    }

    /// This process's identity, taking one if this is its first use.
    pub(crate) fn identity(&self) -> Result<Identity> {
        // Acquire: pairs with the store in `PerProcess::set`.
        match Identity::of(self.identity_word().load(Acquire)) {
            Identity::NOBODY => Ok(self.attach()?.identity),
            identity => Ok(identity),
        }
    }

    fn presence(&self) -> Result<&Presence> {
        self.presence.get().map_or_else(|| self.attach(), Ok)
    }

    #[cold]
    fn attach(&self) -> Result<&Presence> {
        let (identity, _token) = self.take_identity()?;
        let entry = roster::Entry::take(self, identity)?;
        let presence = Presence {
            identity,
            tasks: Tasks::new(Arc::clone(&self.memory), entry.index()),
            watcher: watch::Watcher::default(),
            entry,
            _token,
        };
        Ok(self.presence.set(presence, |mine| mine.identity.word()))
    }

    fn take_identity(&self) -> Result<(Identity, Token)> {
        let failed = |error| self.file.failed("attach to", error);
        // Enough to step over every identity that can be alive, twice.
        for _ in 0..2 * LIMIT {
            // Killed after this line: one identity goes unused.
            let earlier = self.layout().header.identities.fetch_add(1, SeqCst);
            let identity = Identity::nth(earlier);
            let open = || self.file.reopen();
            let token = Token::take(open, identity.byte(), self.profile.inherited);
            let Some(token) = token.map_err(failed)? else {
                continue;
            };
            // After a wrap, a dead user's claims would seem to be ours and never be buried. They
            // do not move, and with the token held no new ones appear, so one search settles it.
            let bears = |word| Identity::of(word) == identity;
            if earlier < Identity::COUNT
                || !sys::fs::any_word(&self.file.file, bears).map_err(failed)?
            {
                return Ok((identity, token));
            }
        }
        let text = "no identity is free; end any other program that locks this file";
        Err(Error::new(ErrorKind::TooManyRequests, self.name(), text))
    }

    /// Whether somebody holds the token of `identity`.
    pub(crate) fn is_alive(&self, identity: Identity) -> bool {
        identity != Identity::NOBODY
            && (identity.word() == self.identity_word().load(Acquire)
                || lock::is_contested(&self.file.file, Lock::Read, Bytes::At(identity.byte())))
    }

    /// Runs `bury` if `identity` is dead, and keeps it from being given out again meanwhile.
    ///
    /// This is the only ground on which anybody's word may be cleared by another.
    pub(crate) fn if_dead(&self, identity: Identity, bury: impl FnOnce()) -> bool {
        if identity == Identity::NOBODY {
            bury();
            return true;
        }
        if self.is_alive(identity) {
            return false;
        }
        // Locks of one description merge, so each burier brings its own if it can get one.
        let own = self.file.reopen();
        let file: &File = own.as_ref().unwrap_or(&self.file.file);
        let byte = Bytes::At(identity.byte());
        let dead = lock::set(file, Lock::Read, byte).unwrap_or(false);
        if dead {
            bury();
            let _ = lock::set(file, Lock::None, byte);
        }
        dead
    }

    /// Gives storage to `items` if they lie in the fixed part of the file.
    pub(crate) fn reserve<T>(&self, items: &[T]) -> Result<()> {
        let Some(bytes) = self.memory.0.range_of(items) else {
            return Ok(());
        };
        sys::fs::reserve(&self.file.file, &self.memory.0, 0, bytes)
            .map_err(|error| self.file.failed("reserve space in", error))
    }

    /// This process's sleeping tasks.
    pub(crate) fn tasks(&self) -> Result<&Tasks> {
        Ok(&self.presence()?.tasks)
    }

    /// Wakes `task` of the user at `mailbox`. False if its process should have stirred and did not.
    pub(crate) fn post(&self, mailbox: u32, task: u32) -> bool {
        match self.presence.get() {
            Some(mine) if mine.entry.index() == mailbox => mine.tasks.wake(task),
            _ => {
                return self
                    .users()
                    .get(mailbox as usize)
                    .is_none_or(|user| tasks::post(user, task));
            }
        }
        true
    }

    /// Has `alarm` called, from a helper thread, when the process of any of `holders` ends.
    ///
    /// A hint only. `None` if not all of them can be watched.
    pub(crate) fn watch(
        &self,
        holders: &[Identity],
        alarm: impl Fn() + Send + 'static,
    ) -> Option<Watch> {
        let mine = self.presence.get()?;
        let others = holders.iter().filter(|&&holder| holder != mine.identity);
        let pids: Option<Vec<u32>> = others.map(|&holder| self.pid_of(holder)).collect();
        mine.watcher.watch(&pids?, Box::new(alarm))
    }
}

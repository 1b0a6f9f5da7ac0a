//! A process's attachment to the gate: its identity, who is alive, and its one async task.

use std::any::Any;
use std::ffi::OsStr;
use std::io;
use std::path::Path;
use std::sync::Arc;
use std::sync::atomic::Ordering::{Relaxed, SeqCst};
use std::task::Waker;

use crate::error::{Result, Subject};
use crate::explore::{self, USERS};
use crate::format::gate::GateState;
use crate::format::identity::Identity;
use crate::seam::AtomicU32;
use crate::sys::{self, Nanos};

/// What all users share.
pub(crate) struct Memory {
    /// A [`GateState`] of any size.
    words: Arc<dyn Any + Send + Sync>,
    mailboxes: [Mailbox; USERS],
}

impl Memory {
    pub(crate) fn new(words: Arc<dyn Any + Send + Sync>) -> Arc<Self> {
        let mailboxes = Default::default();
        Arc::new(Self { words, mailboxes })
    }
}

pub(crate) struct Name;

impl Subject for Name {
    fn given(&self) -> &OsStr {
        OsStr::new("model")
    }

    fn path(&self) -> &Path {
        Path::new("model")
    }
}

pub(crate) struct Layout {
    pub(crate) gate: GateState<1>,
}

pub(crate) struct Host {
    memory: Arc<Memory>,
    user: usize,
    identity: std::sync::atomic::AtomicU64,
}

/// The identity of the process that user number `process` leads.
pub(crate) fn identity_of(process: usize) -> Identity {
    Identity::nth(process as u64)
}

fn process_of(identity: Identity) -> usize {
    identity.byte() as usize - 1
}

impl Host {
    pub(crate) fn attach(memory: &Arc<Memory>, user: usize, process: usize) -> Arc<Self> {
        Arc::new(Self {
            memory: Arc::clone(memory),
            user,
            identity: identity_of(process).word().into(),
        })
    }

    pub(crate) fn gate<const N: usize>(&self) -> &GateState<N> {
        self.memory.words.downcast_ref().unwrap()
    }

    pub(crate) fn name(&self) -> &Name {
        &Name
    }

    pub(crate) fn layout(&self) -> &Layout {
        unreachable!("the model has no file")
    }

    pub(crate) fn name_holders<T>(&self, _holders: impl FnOnce() -> T) -> Option<String> {
        None
    }

    pub(crate) fn has_data(&self) -> bool {
        false
    }

    pub(crate) fn identity_word(&self) -> &std::sync::atomic::AtomicU64 {
        &self.identity
    }

    pub(crate) fn identity(&self) -> Result<Identity> {
        Ok(Identity::of(self.identity.load(Relaxed)))
    }

    #[track_caller]
    pub(crate) fn if_dead(&self, identity: Identity, reclaim: impl FnOnce()) -> bool {
        explore::step();
        let dead = identity == Identity::NOBODY || explore::user(process_of(identity)).is_dead();
        if dead {
            reclaim();
        }
        dead
    }

    pub(crate) fn check_before_wait(&self, _is_busy: impl FnOnce() -> bool) -> Result<NameCheck> {
        Ok(NameCheck)
    }

    pub(crate) fn check_while_waiting(&self, _check: NameCheck) -> Result<()> {
        Ok(())
    }

    pub(crate) fn check_attached(&self) -> Result<()> {
        Ok(())
    }

    pub(crate) fn check_contents(&self) -> Result<()> {
        Ok(())
    }

    pub(crate) fn reserve<T>(&self, _items: &[T]) -> Result<()> {
        Ok(())
    }

    pub(crate) fn task_at_mailbox(&self) -> Result<Task> {
        Ok(Task(Arc::clone(&self.memory), self.user))
    }

    pub(crate) fn task_at_word(&self, _word: &AtomicU32) -> Result<Task> {
        unreachable!("the model's tasks wait in lines")
    }

    /// What an executor does between two polls.
    pub(crate) fn sleep_as_task(&self) {
        let Mailbox { parked, due } = &self.memory.mailboxes[self.user];
        sys::futex_wait(parked, 1, due.load(Relaxed));
    }

    pub(crate) fn wake_task(&self, mailbox: u32, _task: u32) -> bool {
        let parked = &self.memory.mailboxes[mailbox as usize].parked;
        parked.swap(0, SeqCst) == 0 || sys::futex_wake(parked, 1) > 0
    }

    pub(crate) fn force_wake_tasks(&self, identity: Identity) {
        if identity != Identity::NOBODY {
            let parked = &self.memory.mailboxes[process_of(identity)].parked;
            parked.store(0, SeqCst);
            sys::futex_wake(parked, 1);
        }
    }

    /// The worst case: the watch is accepted and never goes off, as when a holder calls `exec`.
    pub(crate) fn watch(&self, _holders: &[Identity], _alarm: impl Fn()) -> Option<Watch> {
        Some(Watch)
    }
}

/// The model has no file that could be deleted.
#[derive(Clone, Copy)]
pub(crate) struct NameCheck;

impl NameCheck {
    pub(crate) fn postpone(&mut self, _from: Nanos) {}
}

#[derive(Default)]
pub(crate) struct NameWatch(());

impl NameWatch {
    pub(crate) fn check(&mut self, _host: &Host) -> Result<()> {
        Ok(())
    }
}

pub(crate) struct Watch;

impl Watch {
    pub(crate) fn is_spent(&self) -> bool {
        false
    }
}

#[derive(Default)]
struct Mailbox {
    parked: AtomicU32,
    due: std::sync::atomic::AtomicU64,
}

/// A user's one task. As the real one, it loses a post that comes before it has parked.
pub(crate) struct Task(Arc<Memory>, usize);

impl std::fmt::Debug for Task {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        write!(f, "the task of user {}", self.1)
    }
}

impl Task {
    pub(crate) fn on_clock() -> io::Result<Self> {
        unreachable!("the model's tasks wait in lines")
    }

    pub(crate) fn word(&self) -> &'static AtomicU32 {
        unreachable!("the model's tasks wait in lines")
    }

    pub(crate) fn is_own(&self) -> bool {
        true
    }

    pub(crate) fn mailbox(&self) -> u32 {
        self.1 as u32
    }

    pub(crate) fn number(&self) -> u32 {
        1
    }

    pub(crate) fn park(
        &self,
        _: &Waker,
        due: Nanos,
        _: Option<(&AtomicU32, u32)>,
    ) -> io::Result<bool> {
        let mailbox = &self.0.mailboxes[self.1];
        mailbox.due.store(due, Relaxed);
        mailbox.parked.store(1, SeqCst);
        Ok(true)
    }

    pub(crate) fn share_check(&self, _gate: usize, _checked: bool, _deadline: Nanos) {}
}

//! A condition variable for a lock that guards no typed data, as Python's locks are.

#![allow(clippy::missing_errors_doc, reason = "only the Python face uses it")]

use std::ffi::OsStr;
use std::pin::Pin;
use std::task::Context;

use super::notices::{ConditionState, NoticeWait, Notices};
use super::object_methods;
use super::open::open;
use super::wait::{How, Wait};
use crate::data::wakers::changed;
use crate::engine::Sleep;
use crate::error::Result;
use crate::format::objects::{CONDITION_LABEL, ObjectState};
use crate::gate::{Gate, Options};
use crate::host::Shape;

// SAFETY: `repr(C)`, and its fields are atomic integers.
unsafe impl ObjectState for ConditionState {
    const LABEL: &'static str = CONDITION_LABEL;
}

/// Every call but a wait's steps must be made while holding one and the same lock.
#[derive(Clone)]
pub struct Condition(Gate);

impl Condition {
    /// Opens the condition `name`, which has a file of its own.
    pub fn open_with(options: &Options, name: impl AsRef<OsStr>) -> Result<Self> {
        let (host, shape) = (
            options.host(name.as_ref())?,
            Shape::of_object::<ConditionState>(None),
        );
        open(options, host, &shape, |_: &ConditionState| {}, |_| Ok(())).map(Self)
    }

    /// Ends `count` waits, or as many as there are.
    pub fn notify(&self, count: u32) {
        self.notices().notify(count);
    }

    /// Ends every wait.
    pub fn notify_all(&self) {
        self.notices().notify_all();
    }

    /// Begins a wait, which also ends if a holder of `lock` dies.
    pub fn begin_wait(&self, lock: Option<Gate>) -> Result<ConditionWait> {
        Ok(ConditionWait {
            change: None,
            lock: lock.map(|lock| (lock.status().deaths, lock)),
            wait: NoticeWait::begin(self.notices())?,
            condition: self.clone(),
        })
    }

    object_methods!();

    fn gate(&self) -> &Gate {
        &self.0
    }

    fn notices(&self) -> Notices<'_> {
        let gate = &*self.0.engine;
        let state = gate.host.object();
        Notices { state, gate }
    }
}

type Change = Pin<Box<dyn Future<Output = Result<()>> + Send + Sync>>;

/// Its steps are taken without the lock, and give a result when [`Self::accept`] is worth calling.
pub struct ConditionWait {
    /// What wakes it as a task.
    change: Option<Change>,
    /// How many of the lock's holders had died when the wait began, and the lock.
    lock: Option<(u64, Gate)>,
    wait: NoticeWait,
    condition: Condition,
}

impl ConditionWait {
    /// With the lock held again: whether the wait is over. If not, it may take more steps.
    pub fn accept(&mut self) -> bool {
        self.wait.accept(self.condition.notices())
    }
}

impl Wait for ConditionWait {
    type Output = ();

    fn step(&mut self, how: How) -> Result<Option<()>> {
        let notices = self.condition.notices();
        let lock = self.lock.as_ref();
        let holder_died = || lock.is_some_and(|(deaths, lock)| lock.status().deaths != *deaths);
        self.change = None;
        self.wait.listing.check(notices.gate)?;
        let waker = match how.0 {
            Sleep::Until(deadline) => {
                return Ok(self
                    .wait
                    .sleep(notices, deadline, holder_died)
                    .then_some(()));
            }
            Sleep::Task(waker) => waker,
        };
        while !self.wait.look(notices, holder_died) {
            let (condition, seen) = (self.condition.clone(), self.wait.seen);
            let mut change: Change = Box::pin(async move {
                let Notices { state, gate } = condition.notices();
                changed(&gate.host, &state.epoch.0, seen).await
            });
            if (change.as_mut().poll(&mut Context::from_waker(waker))?).is_pending() {
                self.change = Some(change);
                return Ok(None);
            }
        }
        Ok(Some(()))
    }
}

impl Drop for ConditionWait {
    fn drop(&mut self) {
        self.wait.cancel(self.condition.notices());
    }
}

//! A condition variable for a lock that guards no typed data, as Python's locks are.

#![allow(clippy::missing_errors_doc, reason = "only the faces use it")]

use std::ffi::OsStr;

use super::notices::{ConditionState, NoticeWait, Notices};
use super::object_methods;
use super::open::open;
use crate::engine::Sleep;
use crate::error::Result;
use crate::format::objects::{CONDITION_LABEL, ObjectState};
use crate::gate::{Gate, Options};
use crate::host::Shape;
use crate::wait::Wait;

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

    /// Begins a wait, which also ends if a holder of `lock` dies, and fails if its file is emptied.
    pub fn begin_wait(&self, lock: Option<Gate>) -> Result<ConditionWait> {
        Ok(ConditionWait {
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

/// Its steps are taken without the lock, and give a result when [`Self::accept`] is worth calling.
pub struct ConditionWait {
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

    fn step(&mut self, sleep: Sleep) -> Result<Option<()>> {
        let holder_died = || {
            let Some((deaths, lock)) = &self.lock else {
                return Ok(false);
            };
            // Notifiers cannot open an emptied lock for as long as this process has it open.
            lock.current_or_latest().engine.host.check_contents()?;
            Ok(lock.status().deaths != *deaths)
        };
        self.wait.step(self.condition.notices(), sleep, holder_died)
    }
}

impl Drop for ConditionWait {
    fn drop(&mut self) {
        self.wait.cancel(self.condition.notices());
    }
}

//! One open object's dealings with the ledger: entering without a wait, and leaving.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, AtomicU64, Ordering::Relaxed};

use pyo3::exceptions::{PyOSError, PyRuntimeError, PyValueError};
use pyo3::prelude::*;
use rustix::io::Errno;
use taketurns::{Gate, Request, Turn};

use crate::convert::exception;
use crate::ledger::{Entry, Exit, Kind, Style};
use crate::owner::{Owner, this_thread};
use crate::registry::Handle;

/// A number that no other call returns.
pub(crate) fn serial() -> u64 {
    static SERIALS: AtomicU64 = AtomicU64::new(1);
    // Relaxed: the numbers need only differ.
    SERIALS.fetch_add(1, Relaxed)
}

pub(crate) fn closed() -> PyErr {
    PyValueError::new_err("this object is closed; make a new one")
}

/// A turn that is asked for, and whose it will be.
pub(crate) struct Wanted {
    pub(crate) request: Request,
    pub(crate) permits: u32,
    pub(crate) style: Style,
    /// Set for a reentrant turn, and with `block`.
    pub(crate) owner: Option<Owner>,
    /// The serial number of the `turn()` object, if it asks for permits.
    pub(crate) block: Option<u64>,
}

/// The slots of a turn that came, of which it has none unless they were asked for.
pub(crate) type Outcome = Option<Vec<u32>>;

/// The state of a lock or semaphore object while it is open.
pub(crate) struct User {
    pub(crate) handle: Arc<Handle>,
    pub(crate) kind: Kind,
    serial: u64,
    /// For the waits under way. Relaxed: used under the GIL.
    closed: AtomicBool,
}

impl User {
    pub(crate) fn new(handle: Arc<Handle>, kind: Kind) -> Self {
        Self {
            handle,
            kind,
            serial: serial(),
            closed: AtomicBool::new(false),
        }
    }

    #[inline]
    pub(crate) fn gate(&self) -> &Gate {
        &self.handle.gate
    }

    /// The object's usual turn, for the caller. May run Python code.
    #[inline]
    pub(crate) fn wanted(&self, py: Python<'_>, style: Style) -> PyResult<Wanted> {
        let reentrant = self.kind == Kind::Reentrant;
        Ok(Wanted {
            request: self.kind.request(),
            permits: 1,
            // Only its owner can end a reentrant turn, however it was taken.
            style: if reentrant {
                style.max(Style::With)
            } else {
                style
            },
            owner: reentrant.then(|| Owner::current(py)).transpose()?,
            block: None,
        })
    }

    /// The usual start of a `with` block. False means only that it takes more than this.
    #[inline(always)]
    pub(crate) fn try_enter_block(&self) -> bool {
        if self.kind == Kind::Reentrant {
            return false;
        }
        let mut ledger = self.handle.ledger();
        if self.kind == Kind::Exclusive && !ledger.is_empty() {
            return false;
        }
        let turn = self.handle.try_fast_path(self.kind.request());
        turn.map(|turn| ledger.add(self.kind, self.entry(turn, Style::With)))
            .is_some()
    }

    /// The usual end of one, likewise.
    #[inline(always)]
    pub(crate) fn try_leave_block(&self) -> bool {
        if self.kind == Kind::Reentrant {
            return false;
        }
        self.handle.before_release();
        self.handle.ledger().end_only(self.kind)
    }

    #[inline(always)]
    fn entry(&self, turn: Turn<'static>, style: Style) -> Entry {
        Entry {
            turn,
            taker: self.serial,
            thread: this_thread(),
            style,
        }
    }

    /// Enters if that needs no waiting.
    #[inline]
    pub(crate) fn try_fast_path(&self, wanted: &mut Wanted) -> PyResult<Outcome> {
        if self.kind == Kind::Reentrant && self.reenter(wanted) {
            return Ok(Some(Vec::new()));
        }
        let turn = self.handle.try_fast_path(wanted.request);
        turn.map(|turn| self.record(turn, wanted)).transpose()
    }

    /// Enters a reentrant turn again, if it is the caller's.
    pub(crate) fn reenter(&self, wanted: &mut Wanted) -> bool {
        let mut ledger = self.handle.ledger();
        // A blocking call inside a loop that the owner is running cannot wait for the owner. Once
        // a task has entered so it is the owner, and keeps the other tasks out.
        let may_enter = |caller: &mut Owner| match ledger.owner() {
            Some(owner) if wanted.style == Style::Async => owner.is(caller),
            Some(owner) => owner.encloses(caller),
            None => false,
        };
        let caller = wanted.owner.take_if(may_enter);
        caller.map(|caller| ledger.enter(caller)).is_some()
    }

    /// Writes a new turn in the ledger, and returns its slots.
    #[inline]
    pub(crate) fn record(&self, turn: Turn<'static>, wanted: &mut Wanted) -> PyResult<Vec<u32>> {
        let mut ledger = self.handle.ledger();
        if matches!(self.kind, Kind::Exclusive | Kind::Reentrant) && !ledger.is_empty() {
            return Err(self.held_at_old_file());
        }
        let slots = wanted.block.map(|_| turn.slots().collect());
        let entry = self.entry(turn, wanted.style);
        match (wanted.owner.take(), wanted.block) {
            (Some(owner), Some(block)) => ledger.add_block(block, owner, entry),
            (Some(owner), None) => {
                ledger.add(self.kind, entry);
                ledger.enter(owner);
            }
            (None, _) => ledger.add(self.kind, entry),
        }
        Ok(slots.unwrap_or_default())
    }

    /// Ends `count` turns, or raises and ends none. A reentrant turn is left once.
    #[inline]
    pub(crate) fn leave(&self, py: Python<'_>, count: usize, exit: Exit) -> PyResult<()> {
        self.handle.before_release();
        let left = match self.kind {
            Kind::Reentrant => self.leave_reentrant(py, exit)?,
            kind => self.handle.ledger().end(kind, self.serial, count, exit),
        };
        match left || (exit.of_block && self.handle.ledger().leave_inherited(self.kind)) {
            true => Ok(()),
            false => Err(self.not_held()),
        }
    }

    fn leave_reentrant(&self, py: Python<'_>, exit: Exit) -> PyResult<bool> {
        let leave_if = |may_leave: &dyn Fn(&Owner) -> bool, unfinished| {
            let mut ledger = self.handle.ledger();
            let allowed = ledger.owner().is_some_and(may_leave);
            allowed.then(|| ledger.leave(unfinished)).flatten()
        };
        let in_this_thread = |owner: &Owner| owner.thread == this_thread();
        // A signal handler can raise here, and a block has no second chance to release.
        let caller = Owner::current(py).inspect_err(|_| {
            leave_if(&|owner| exit.of_block && in_this_thread(owner), true);
        })?;
        if leave_if(&|owner| owner.encloses(&caller), exit.unfinished).is_some() {
            return Ok(true);
        }
        // The owner cannot do it: it is a generator being closed, or a task that has ended, as
        // those of `asyncio.wait_for` do before Python 3.12.
        let owner = self.handle.ledger().owner().map(|it| it.clone_ref(py));
        match owner.filter(in_this_thread) {
            Some(owner) if exit.for_owner || owner.has_ended(py)? => {
                Ok(leave_if(&|it| it.is(&owner), exit.unfinished).is_some())
            }
            _ => Ok(false),
        }
    }

    /// Ends the permits that the caller took through a `turn()` object.
    pub(crate) fn leave_block(&self, py: Python<'_>, block: u64) -> PyResult<()> {
        self.handle.before_release();
        // A signal handler can raise here, and a block has no second chance to release.
        let (caller, thread) = (Owner::current(py), Owner::thread());
        let owner = self
            .handle
            .ledger()
            .end_block(block, caller.as_ref().unwrap_or(&thread));
        match owner.is_some() || self.handle.ledger().leave_inherited(self.kind) {
            true => caller.map(drop),
            false => Err(self.not_held()),
        }
    }

    /// A handle opened after the file was replaced knows nothing of the turns held at the old one.
    #[cold]
    fn held_at_old_file(&self) -> PyErr {
        let text = format!(
            "gate {:?}: its file was deleted or replaced, and this process still holds a turn at the \
             old one; try again when that has ended, and delete gates only with `remove`",
            self.gate().name()
        );
        PyOSError::new_err((Errno::STALE.raw_os_error(), text))
    }

    #[cold]
    fn not_held(&self) -> PyErr {
        let say = |text| format!("gate {:?}: {text}", self.gate().name());
        match self.kind {
            Kind::Permit => PyValueError::new_err(say(
                "Semaphore released too many times; a process gives back only the permits that it \
                 holds, and those of turn() only at the end of its block; use resize() to add some",
            )),
            Kind::Reentrant => PyRuntimeError::new_err(say(
                "cannot release un-acquired lock; only the thread, task or greenlet that holds it can",
            )),
            Kind::Exclusive | Kind::Shared => PyRuntimeError::new_err(say(
                "release unlocked lock; only the process that holds it can release it, once",
            )),
        }
    }

    /// How often the caller has entered a reentrant object and not left.
    pub(crate) fn depth(&self, py: Python<'_>) -> PyResult<usize> {
        let caller = Owner::current(py)?;
        Ok(self.handle.ledger().depth_of(&caller))
    }

    pub(crate) fn recovered(&self) -> bool {
        let held = self.handle.ledger().recovered();
        held.unwrap_or_else(|| self.gate().status().recovered)
    }

    pub(crate) fn mark_repaired(&self, py: Python<'_>) -> PyResult<()> {
        self.handle.before_release();
        let is_holder = self.kind != Kind::Reentrant || self.depth(py)? > 0;
        match is_holder
            .then(|| self.handle.ledger().mark_repaired(self.kind))
            .flatten()
        {
            Some(result) => result.map_err(exception),
            None => Err(PyRuntimeError::new_err(format!(
                "gate {:?}: only an exclusive holder can mark it repaired; \
                 call this on a Lock, an RLock or a write() of that name, while holding it",
                self.gate().name()
            ))),
        }
    }

    /// Abandons the turns taken through this object, and makes its waits fail.
    pub(crate) fn close(&self) {
        self.closed.store(true, Relaxed);
        self.handle.before_release();
        let _owners = self.handle.ledger().abandon(self.serial);
    }

    pub(crate) fn check_open(&self) -> PyResult<()> {
        match self.closed.load(Relaxed) {
            true => Err(closed()),
            false => Ok(()),
        }
    }
}

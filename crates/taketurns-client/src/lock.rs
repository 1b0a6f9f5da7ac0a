//! Locks and semaphores whose release names no turn: who holds what, and re-entry.

use std::ffi::OsStr;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, AtomicU64, Ordering::Relaxed};

use taketurns::{ErrorKind, Mode, Request, Result, Status};

use crate::blocking::blocking;
use crate::gate::Gate;
use crate::ledger::{self, Entry, Exit, Holder, Kind, Ledger, Style};
use crate::name;
use crate::options::Options;
use crate::owner::{Owner, this_thread};
use crate::registry::Handle;
use crate::turn::{Turn, TurnWatch};
use crate::wait::Outcome;

/// A number that no other call returns.
pub fn serial() -> u64 {
    static SERIALS: AtomicU64 = AtomicU64::new(1);
    // Relaxed: the numbers need only differ.
    SERIALS.fetch_add(1, Relaxed)
}

/// A turn that is asked for, and whose it will be.
pub struct Wanted {
    /// How it is taken.
    pub style: Style,
    /// Needed if the lock [has owners](Lock::has_owners), and with `scope`.
    pub owner: Option<Owner>,
    /// Other permits than a single one, and a [`serial`] number that their [`Exit`] must give too.
    pub scope: Option<(Request, u64)>,
}

/// Takes and ends turns of one kind at one gate, local or remote.
///
/// The locks of one gate in a process share their turns, so one may end what another took. Dropping
/// a lock ends no turn.
pub struct Lock {
    pub(crate) handle: Arc<Handle>,
    kind: Kind,
    has_owners: bool,
    serial: u64,
    /// Relaxed: a wait that misses it sees it at its next step.
    is_closed: AtomicBool,
}

impl Options {
    /// Opens the gate `name`, or a new nameless one. It follows its name, and a remote one opens
    /// even during an outage.
    pub fn open_lock(&self, name: Option<&OsStr>, kind: Kind) -> Result<Lock> {
        Ok(Lock::new(Handle::open(self, name)?, kind))
    }
}

impl Lock {
    fn new(handle: Arc<Handle>, kind: Kind) -> Self {
        Self {
            has_owners: kind == Kind::Reentrant || handle.gate.local().is_none(),
            handle,
            kind,
            serial: serial(),
            is_closed: AtomicBool::new(false),
        }
    }

    /// A lock of `kind` on the same handle.
    pub fn sibling(&self, kind: Kind) -> Self {
        Self::new(Arc::clone(&self.handle), kind)
    }

    /// Its gate.
    #[inline]
    pub fn gate(&self) -> &Gate {
        &self.handle.gate
    }

    /// Which turns it takes.
    pub fn kind(&self) -> Kind {
        self.kind
    }

    /// Whether its calls must say who makes them: it is reentrant, or its turns can be lost.
    pub fn has_owners(&self) -> bool {
        self.has_owners
    }

    /// The usual start of a block. False means only that it takes more than this.
    #[inline(always)]
    pub fn try_enter_block(&self) -> bool {
        if self.has_owners {
            return false;
        }
        let mut ledger = self.handle.ledger();
        if self.kind == Kind::Exclusive && !ledger.entries.is_empty() {
            return false;
        }
        let Some(turn) = self.handle.try_fast_path(self.kind.request()) else {
            return false;
        };
        let holder = self.holder(Style::Block);
        ledger.entries.push(Entry { turn, holder });
        true
    }

    /// The usual end of a turn, likewise.
    #[inline(always)]
    pub fn try_release(&self) -> bool {
        if self.has_owners {
            return false;
        }
        self.handle.before_release();
        self.handle.ledger().end_only(self.kind)
    }

    #[inline(always)]
    fn holder(&self, style: Style) -> Holder {
        Holder {
            kind: self.kind,
            style,
            thread: this_thread(),
            lock: self.serial,
            scope: None,
            owners: Vec::new(),
            unfinished: false,
        }
    }

    pub(crate) fn request(&self, wanted: &Wanted) -> Request {
        (wanted.scope).map_or(self.kind.request(), |(request, _)| request)
    }

    /// Enters if that needs no waiting. `None` says nothing about the gate.
    #[inline]
    pub fn try_enter(&self, wanted: &mut Wanted) -> Result<Option<Outcome>> {
        if let Some(entered) = self.reenter(wanted) {
            return Ok(Some(entered));
        }
        let turn = self.handle.try_fast_path(self.request(wanted));
        turn.map(|turn| self.enter(turn, wanted)).transpose()
    }

    /// The place of the turn that `wanted` may enter again.
    pub(crate) fn reentry(&self, ledger: &Ledger, wanted: &Wanted) -> Option<usize> {
        let caller = (wanted.owner.as_ref()).filter(|_| self.kind == Kind::Reentrant)?;
        // A blocking call inside a loop that the owner is running cannot wait for the owner. Once
        // a task has entered so it is the owner, and keeps the other tasks out.
        let may_enter = |owner: &Owner| match wanted.style {
            Style::Task => owner == caller,
            _ => owner.encloses(caller),
        };
        ledger.find_reentrant(|holder| holder.owner_is(may_enter))
    }

    /// Enters a reentrant turn again, if it is the caller's.
    #[inline]
    pub(crate) fn reenter(&self, wanted: &mut Wanted) -> Option<Outcome> {
        let mut ledger = (self.kind == Kind::Reentrant).then(|| self.handle.ledger())?;
        let index = self.reentry(&ledger, wanted)?;
        let entry = &mut ledger.entries[index];
        entry.holder.owners.extend(wanted.owner.take());
        let (slots, watch) = (Vec::new(), entry.turn.watch());
        Some(Outcome::Entered { slots, watch })
    }

    /// Gives the caller a turn that has just come.
    #[inline]
    pub(crate) fn enter(&self, turn: Turn, wanted: &mut Wanted) -> Result<Outcome> {
        let mut holder = self.holder(wanted.style);
        if self.kind == Kind::Reentrant {
            // Only its owner can end it, however it was taken.
            holder.style = holder.style.max(Style::Block);
        }
        holder.scope = wanted.scope.map(|(_, scope)| scope);
        holder.owners.extend(wanted.owner.take());
        let slots = wanted.scope.map(|_| turn.slots()).unwrap_or_default();
        let watch = turn.watch();
        self.record(Entry { turn, holder })?;
        Ok(Outcome::Entered { slots, watch })
    }

    #[inline]
    pub(crate) fn record(&self, entry: Entry) -> Result<()> {
        let mut ledger = self.handle.ledger();
        // A handle opened after the file was replaced knows nothing of the turns at the old one.
        if self.kind.is_exclusive() && !ledger.entries.is_empty() && self.gate().local().is_some() {
            let text = "its file was deleted or replaced, and this process still holds a turn at the \
                        old one; try again when that has ended, and delete gates only with `remove`";
            return Err(name::error(ErrorKind::Removed, self.gate().name(), text));
        }
        ledger.entries.push(entry);
        Ok(())
    }

    /// Ends `count` turns, or none if this process has fewer, and says which. A reentrant turn is
    /// left once. Fails with `Lost`, after ending them all, if any was lost.
    pub fn leave(&self, count: usize, exit: Exit) -> Result<bool> {
        self.handle.before_release();
        let left = if self.kind == Kind::Reentrant {
            self.leave_reentrant(exit)?
        } else {
            self.leave_plain(count, exit)?
        };
        Ok(left || (exit.of_block && self.handle.ledger().leave_inherited(self.kind)))
    }

    fn leave_plain(&self, count: usize, exit: Exit) -> Result<bool> {
        let mut ledger = self.handle.ledger();
        if exit.of_block && ledger.leave_emptied(self.kind) {
            return Ok(true);
        }
        let is_alike =
            |entry: &&Entry| (entry.holder.kind, entry.holder.scope) == (self.kind, exit.scope);
        if ledger.entries.iter().filter(is_alike).take(count).count() < count {
            return Ok(false);
        }
        let mut take = || {
            let index = ledger.find(self.kind, self.serial, exit)?;
            Some(ledger.entries.remove(index))
        };
        // Kept apart, so that the usual release allocates nothing.
        let (first, rest) = (take(), Vec::from_iter((1..count).filter_map(|_| take())));
        drop(ledger);
        let ends = (first.into_iter().chain(rest)).map(|entry| end(entry, exit.unfinished));
        ends.fold(Ok(()), Result::and).map(|()| true)
    }

    fn leave_reentrant(&self, exit: Exit) -> Result<bool> {
        let owned_by =
            |caller: &Owner, holder: &Holder| holder.owner_is(|owner| owner.encloses(caller));
        let leave_for = |caller: &Owner| {
            let mut ledger = self.handle.ledger();
            let index = ledger.find_reentrant(|holder| owned_by(caller, holder))?;
            let holder = &mut ledger.entries[index].holder;
            holder.unfinished |= exit.unfinished;
            let owner = holder.owners.pop();
            let entry = (holder.owners.is_empty()).then(|| ledger.entries.remove(index));
            drop((ledger, owner));
            Some(entry.map_or(Ok(()), |entry| end(entry, false)))
        };
        // The owner cannot leave by itself if it is a generator being closed, or a task that has
        // ended, as those of `asyncio.wait_for` do before Python 3.12.
        let helpless_owner = || {
            let ledger = self.handle.ledger();
            let index = ledger.find_reentrant(|holder| holder.thread == this_thread())?;
            let owner = ledger.entries[index].holder.owners.last().cloned();
            drop(ledger);
            owner.filter(|owner| exit.for_owner || owner.has_ended())
        };
        let left = (exit.caller.and_then(leave_for))
            .or_else(|| (self.handle.ledger().leave_emptied(self.kind)).then_some(Ok(())))
            .or_else(|| leave_for(&helpless_owner()?));
        Ok(left.transpose()?.is_some())
    }

    /// The place of the caller's turn of this lock's kind; unless reentrant, failing that of any.
    pub(crate) fn own(&self, ledger: &Ledger, caller: Option<&Owner>) -> Option<usize> {
        if self.kind == Kind::Reentrant {
            let caller = caller?;
            return ledger.find_reentrant(|holder| holder.owner_is(|owner| owner.encloses(caller)));
        }
        let likeness = |holder: &Holder| {
            let is_callers = holder.owners.last() == caller;
            (holder.kind == self.kind).then_some((is_callers, holder.lock == self.serial))
        };
        let places = ledger.entries.iter().enumerate();
        let alike = places.filter_map(|(index, entry)| Some((likeness(&entry.holder)?, index)));
        alike.max().map(|(_, index)| index)
    }

    /// How often the caller may leave a reentrant lock. For the other kinds, how many turns this
    /// process has at the gate.
    pub fn depth(&self, caller: Option<&Owner>) -> usize {
        let ledger = self.handle.ledger();
        if self.kind != Kind::Reentrant {
            return ledger.entries.len();
        }
        self.own(&ledger, caller).map_or(0, |index| {
            let innermost_first = ledger.entries[index].holder.owners.iter().rev();
            let is_callers = |owner: &&Owner| caller.is_some_and(|caller| owner.encloses(caller));
            innermost_first.take_while(is_callers).count()
        })
    }

    /// The caller's latest turn of this kind, or else this process's, if the gate is remote.
    pub fn watch(&self, caller: Option<&Owner>) -> Option<TurnWatch> {
        let ledger = self.handle.ledger();
        let any = || ledger.find_reentrant(|_| self.kind == Kind::Reentrant);
        let index = self.own(&ledger, caller).or_else(any)?;
        ledger.entries[index].turn.watch()
    }

    /// Who holds and who waits.
    pub fn status(&self) -> Result<Status> {
        blocking(|| self.gate().status())
    }

    /// Sets the width.
    pub fn resize(&self, width: u32) -> Result<()> {
        blocking(|| self.gate().resize(width))
    }

    /// Whether live holders, in any process, leave no space for another turn of this kind.
    pub fn is_locked(&self) -> Result<bool> {
        let status = self.status()?;
        let held = Vec::from_iter(status.holders.iter().map(|holder| holder.mode));
        let wanted = taketurns::remote::mode(self.kind.request());
        Ok(ledger::excludes(&held, wanted, status.width))
    }

    /// Whether the turns that this thread took, in `style` or a later one, keep `wanted` out.
    pub fn is_blocked_by_thread(&self, wanted: &Wanted, style: Style) -> bool {
        let mode = taketurns::remote::mode(self.request(wanted));
        let ledger = self.handle.ledger();
        let held = ledger.modes_in_thread(style);
        if held.is_empty() || self.reentry(&ledger, wanted).is_some() {
            return false;
        }
        drop(ledger);
        // The width of a remote gate is not worth a round trip.
        let width = (self.gate().local()).map_or(u32::MAX, |gate| blocking(|| gate.width()));
        // The library says why such a request fails or is paused.
        let never_fits = matches!(mode, Mode::Permits(count) if !(1..=width).contains(&count));
        !never_fits && ledger::excludes(&held, mode, width)
    }

    /// Whether an exclusive holder has died or left its work unfinished since the last repair.
    pub fn recovered(&self) -> Result<bool> {
        let is_recovered = |entry: &Entry| entry.turn.recovered() || entry.holder.unfinished;
        let known = self.handle.ledger().entries.last().map(is_recovered);
        known.map_or_else(|| Ok(self.status()?.recovered), Ok)
    }

    /// Says that whatever the gate guards is in order again. False without an exclusive turn.
    pub fn mark_repaired(&self, caller: Option<&Owner>) -> Result<bool> {
        self.handle.before_release();
        let mut ledger = self.handle.ledger();
        let Some(index) = (self.own(&ledger, caller)).filter(|_| self.kind.is_exclusive()) else {
            return Ok(false);
        };
        let entry = &mut ledger.entries[index];
        entry.holder.unfinished = false;
        let Some(remote) = entry.turn.watch() else {
            return entry.turn.mark_repaired().map(|()| true);
        };
        drop(ledger);
        remote.mark_repaired().map(|()| true)
    }

    /// Abandons the turns taken through this lock, and makes its waits fail.
    pub fn close(&self) {
        self.is_closed.store(true, Relaxed);
        self.handle.before_release();
        let entries = (self.handle.ledger()).take_all(|entry| entry.holder.lock == self.serial);
        entries.into_iter().for_each(|entry| _ = end(entry, true));
    }

    pub(crate) fn check_open(&self) -> Result<()> {
        if self.is_closed.load(Relaxed) {
            return Err(closed());
        }
        Ok(())
    }
}

/// The error of any call on something that has been closed.
#[cold]
pub fn closed() -> taketurns::Error {
    let text = "this object is closed; make a new one";
    taketurns::remote::error(ErrorKind::InvalidInput, text)
}

/// Fails only with `Lost`. If a remote store cannot be told, the lease ends the turn.
#[inline]
pub(crate) fn end_turn(turn: Turn, unfinished: bool) -> Result<()> {
    let ended = if unfinished {
        turn.abandon()
    } else {
        turn.release()
    };
    match ended {
        Err(error) if error.kind() == ErrorKind::Lost => Err(error),
        _ => Ok(()),
    }
}

#[inline]
fn end(Entry { turn, holder }: Entry, unfinished: bool) -> Result<()> {
    end_turn(turn, unfinished || holder.unfinished)
}

//! The guard of a turn.

use std::fmt;
use std::mem::ManuallyDrop;

use crate::engine::Grant;
use crate::error::{ErrorKind, Result};
use crate::format::request::Mode;
use crate::gate::Gate;
use crate::gate::GateRef;

/// A turn at a [`Gate`], which ends when this is dropped. It may move between threads.
///
/// A copy that a child inherits through `fork` is not a turn: dropping it releases nothing.
///
/// ```
/// use taketurns::{Gate, Request};
///
/// # let directory = tempfile::tempdir()?;
/// let gpus = Gate::options().width(4).open(directory.path().join("gpus"))?;
/// let turn = gpus.acquire(Request::permits(2).with_slots())?.into_owned();
/// std::thread::spawn(move || assert_eq!(Vec::from_iter(turn.slots()), [0, 1])).join().unwrap();
/// # Ok::<(), Box<dyn std::error::Error>>(())
/// ```
#[doc(alias("permit", "guard", "SemaphorePermit"))]
#[must_use = "the turn ends when this is dropped"]
pub struct Turn<'a> {
    /// This and `merged` are dropped by hand, which keeps that code out of an uncontended turn.
    pub(crate) gate: ManuallyDrop<GateRef<'a>>,
    pub(crate) grant: Grant,
    merged: ManuallyDrop<Option<Box<Merged>>>,
}

/// The further grants of a turn that has taken over others. Each is at another seat.
struct Merged(Vec<Grant>);

impl<'a> Turn<'a> {
    #[inline(always)]
    pub(crate) fn new(gate: &'a Gate, grant: Grant) -> Self {
        Self::of(GateRef::borrowed(gate), grant)
    }

    #[inline(always)]
    pub(super) fn of(gate: GateRef<'a>, grant: Grant) -> Self {
        Self {
            gate: ManuallyDrop::new(gate),
            grant,
            merged: ManuallyDrop::new(None),
        }
    }

    /// Moves all its grants out. What is left holds nothing.
    pub(super) fn take_grants(&mut self) -> Vec<Grant> {
        let mut grants = self.merged.take().map_or_else(Vec::new, |merged| merged.0);
        grants.push(self.grant.take());
        grants
    }

    /// Gives `grants` to a turn that holds nothing.
    pub(super) fn set_grants(&mut self, mut grants: Vec<Grant>) {
        self.grant = grants.pop().unwrap_or(self.grant);
        *self.merged = (!grants.is_empty()).then(|| Box::new(Merged(grants)));
        // So that `drop` has one flag to test.
        if self.merged.is_some() && !self.gate.is_owned() {
            *self.gate = GateRef::owned(&self.gate);
        }
    }

    /// Leaves it to the caller to end the turn, which must not have been merged with another.
    #[inline(always)]
    pub(crate) fn into_parts(self) -> (GateRef<'a>, Grant) {
        let this = ManuallyDrop::new(self);
        // SAFETY: `this` is never used or dropped again, so the field is moved.
        (unsafe { std::ptr::read(&*this.gate) }, this.grant)
    }

    /// What the turn holds.
    pub fn mode(&self) -> Mode {
        match &*self.merged {
            None => self.grant.mode(),
            Some(merged) => Mode::Permits(
                merged
                    .0
                    .iter()
                    .chain([&self.grant])
                    .map(Grant::permits)
                    .sum(),
            ),
        }
    }

    /// Whether an exclusive holder has died or [abandoned](Self::abandon) its turn, and no
    /// exclusive holder has [marked the gate repaired](Self::mark_repaired) since.
    #[inline]
    pub fn recovered(&self) -> bool {
        self.grant.recovered()
    }

    /// Says that whatever the gate guards is in order again, so later turns are not recovered.
    ///
    /// # Errors
    ///
    /// [`InvalidInput`](ErrorKind::InvalidInput) if the turn is not exclusive or came through
    /// `fork`, and at a gate that guards a typed lock's value, which only that lock can repair.
    pub fn mark_repaired(&mut self) -> Result<()> {
        let engine = &self.gate.engine;
        let text = if !self.grant.is_exclusive() {
            "only an exclusive turn can mark it repaired; take one"
        } else if !engine.is_mine(&self.grant) {
            "this turn belongs to the process that forked this one; take a turn here"
        } else if engine.guards_data() && !engine.host.holds_region() {
            "it guards typed data, which only its typed lock can repair; use that"
        } else {
            engine.mark_repaired(&mut self.grant);
            return Ok(());
        };
        Err(engine.error(ErrorKind::InvalidInput, text))
    }

    /// Ends the turn with its work unfinished. If it was exclusive, later turns are
    /// [`recovered`](Self::recovered), as after a death.
    pub fn abandon(mut self) {
        self.grant.abandon();
    }

    /// Whether this is a copy that came through `fork`, and so holds nothing.
    pub fn is_inherited(&self) -> bool {
        !self.gate.engine.is_mine(&self.grant)
    }

    /// One number per permit, lowest first, if the request was made
    /// [`with_slots`](crate::Request::with_slots).
    ///
    /// Each is below the width at the grant and belongs to no other live holder. A resize does not
    /// change them. Use them to pick a GPU or a port.
    pub fn slots(&self) -> impl Iterator<Item = u32> + '_ {
        self.gate.engine.slots_of(self.grant)
    }

    /// The same turn, keeping its gate open by itself.
    #[doc(alias("acquire_owned", "OwnedSemaphorePermit"))]
    pub fn into_owned(mut self) -> Turn<'static> {
        let merged = self.merged.take();
        let (gate, grant) = self.into_parts();
        let mut owned = Turn::of(GateRef::owned(&gate), grant);
        *owned.merged = merged;
        owned
    }
}

impl Drop for Turn<'_> {
    #[inline(always)]
    fn drop(&mut self) {
        if self.gate.is_owned() || !self.gate.engine.release_plain(self.grant) {
            // SAFETY: the fields are not used again.
            let (gate, merged) = unsafe {
                (
                    ManuallyDrop::take(&mut self.gate),
                    ManuallyDrop::take(&mut self.merged),
                )
            };
            end_and_close(gate, self.grant, merged);
        }
    }
}

#[cold]
#[inline(never)]
fn end_and_close(gate: GateRef<'_>, grant: Grant, merged: Option<Box<Merged>>) {
    gate.engine.release(grant);
    if let Some(merged) = merged {
        merged
            .0
            .iter()
            .for_each(|&other| gate.engine.release(other));
    }
}

impl fmt::Debug for Turn<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Turn")
            .field("gate", &self.gate.name())
            .field("mode", &self.mode())
            .field("recovered", &self.recovered())
            .finish()
    }
}

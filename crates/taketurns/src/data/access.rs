//! A turn together with the memory that it gives access to: the core of every guard.

use std::marker::PhantomData;
use std::mem::ManuallyDrop;
use std::ops::{Deref, DerefMut};
use std::ptr::{self, NonNull};
use std::thread;

use crate::engine::{Grant, Upgrade, awaited};
use crate::error::{Error, ErrorKind, Result};
use crate::format::request::Request;
use crate::gate::{Gate, GateRef, Turn};
use crate::sys::{NEVER, Nanos};

/// The error for a turn that found the value in need of repair.
#[cold]
pub(crate) fn needs_repair(gate: &Gate) -> Error {
    let text = "a writer died or panicked, so its data may be half-written; \
                repair it with `lock_or_repair` or `write_or_repair`";
    gate.engine.error(ErrorKind::NeedsRepair, text)
}

/// The error for a guard that holds nothing: it came through `fork`, or its file was emptied.
#[cold]
fn inherited(gate: &Gate) -> Error {
    let text = "this guard belongs to the process that forked this one; lock again here";
    let emptied = gate.engine.host.check_contents().err();
    emptied.unwrap_or_else(|| gate.engine.error(ErrorKind::InvalidInput, text))
}

#[cold]
#[inline(never)]
fn used_after_fork(gate: &Gate) -> ! {
    panic!("{}", inherited(gate))
}

/// A value and the gate that guards it, with no turn of its own.
///
/// `value` is valid while `gate` is open, and that gate guards it as I11 says.
pub(super) struct Unlocked<'a, T: ?Sized> {
    gate: GateRef<'a>,
    value: NonNull<T>,
}

// SAFETY: this gives no access by itself. `Writing` and `Reading` say what theirs needs.
unsafe impl<T: ?Sized> Send for Unlocked<'_, T> {}
// SAFETY: as for `Send`.
unsafe impl<T: ?Sized> Sync for Unlocked<'_, T> {}

impl<'a, T: ?Sized + 'a> Unlocked<'a, T> {
    pub(super) fn gate(&self) -> &Gate {
        &self.gate
    }

    /// Waits for an exclusive turn. The value may need repair.
    pub(super) fn lock(self) -> Result<Writing<'a, T>> {
        let (_, grant) = self.gate.acquire(Request::exclusive())?.into_parts();
        Ok(self.with_grant(grant))
    }

    pub(super) async fn lock_async(self) -> Result<Writing<'a, T>> {
        let (_, grant) = (self.gate.acquire_async(Request::exclusive()).await?).into_parts();
        Ok(self.with_grant(grant))
    }

    #[inline(always)]
    fn with_grant(self, grant: Grant) -> Writing<'a, T> {
        Writing {
            target: ManuallyDrop::new(self),
            grant,
            was_panicking: thread::panicking(),
            access: PhantomData,
        }
    }

    /// The value's address, for a guard that holds `grant`. Panics if that came through `fork`.
    #[inline(always)]
    fn address(&self, grant: &Grant) -> NonNull<T> {
        if !self.gate.engine.is_mine(grant) {
            used_after_fork(&self.gate);
        }
        self.value
    }

    /// Refuses a `grant` that came through `fork`.
    fn check_holder(&self, grant: &Grant) -> Result<()> {
        if self.gate.engine.is_mine(grant) {
            Ok(())
        } else {
            Err(inherited(&self.gate))
        }
    }

    /// The same gate, with `part` for its value.
    fn narrowed<U: ?Sized>(self, part: NonNull<U>) -> Unlocked<'a, U> {
        Unlocked {
            gate: self.gate,
            value: part,
        }
    }

    fn to_owned(&self) -> Unlocked<'static, T> {
        Unlocked {
            gate: GateRef::owned(&self.gate),
            value: self.value,
        }
    }
}

/// An exclusive turn at the gate of `target`. It acts as a `&'a mut T`.
pub(super) struct Writing<'a, T: ?Sized> {
    /// Dropped by hand, which keeps that code out of an uncontended turn.
    target: ManuallyDrop<Unlocked<'a, T>>,
    grant: Grant,
    /// Whether the thread was already panicking at the grant, as in a destructor. That panic did
    /// not interrupt this turn.
    was_panicking: bool,
    access: PhantomData<&'a mut T>,
}

impl<'a, T: ?Sized> Writing<'a, T> {
    /// # Safety
    ///
    /// `turn` is exclusive, and its gate guards `value` as [`Unlocked`] says.
    #[inline(always)]
    pub(super) unsafe fn new(turn: Turn<'a>, value: NonNull<T>) -> Self {
        let (gate, grant) = turn.into_parts();
        Unlocked { gate, value }.with_grant(grant)
    }

    /// The same turn, unless the value needs repair.
    #[inline(always)]
    pub(super) fn intact(self) -> Result<Self> {
        if self.grant.recovered() {
            let (target, grant) = self.into_parts();
            return Err(refuse(target.gate, grant));
        }
        Ok(self)
    }

    /// The same turn, after `repair` if the value needs it.
    #[inline(always)]
    pub(super) fn repaired(mut self, repair: impl FnOnce(&mut T)) -> Self {
        if self.grant.recovered() {
            // Killed, or panicking, in here: the gate is still recovered.
            repair(&mut self);
            let engine = &self.target.gate.engine;
            if engine.is_mine(&self.grant) {
                engine.mark_repaired(&mut self.grant);
            }
        }
        self
    }

    pub(super) fn abandon(mut self) {
        self.grant.abandon();
    }

    pub(super) fn downgrade(mut self) -> Result<Reading<'a, T>> {
        self.target.check_holder(&self.grant)?;
        self.target.gate.engine.downgrade(&mut self.grant)?;
        let (target, grant) = self.into_parts();
        Ok(Reading::of(target, grant))
    }

    /// Leaves it to the caller to end the turn. `T` must be the lock's whole value, since a part
    /// need not be valid after another's turn.
    pub(super) fn take_grant(self) -> Result<(Unlocked<'a, T>, Grant)> {
        self.target.check_holder(&self.grant)?;
        Ok(self.into_parts())
    }

    pub(super) fn filter_map<U: ?Sized>(
        mut self,
        pick: impl FnOnce(&mut T) -> Option<&mut U>,
    ) -> Result<Writing<'a, U>, Self> {
        // `pick` works for any lifetime, so the part is valid for as long as the turn.
        let Some(part) = pick(&mut self).map(NonNull::from) else {
            return Err(self);
        };
        let was_panicking = self.was_panicking;
        let (target, grant) = self.into_parts();
        let mut mapped = target.narrowed(part).with_grant(grant);
        mapped.was_panicking = was_panicking;
        Ok(mapped)
    }

    pub(super) fn into_owned(self) -> Writing<'static, T> {
        let was_panicking = self.was_panicking;
        let (target, grant) = self.into_parts();
        let mut owned = target.to_owned().with_grant(grant);
        owned.was_panicking = was_panicking;
        owned
    }

    #[inline(always)]
    fn into_parts(self) -> (Unlocked<'a, T>, Grant) {
        let this = ManuallyDrop::new(self);
        // SAFETY: `this` is never used or dropped again, so the field is moved.
        (unsafe { ptr::read(&*this.target) }, this.grant)
    }
}

/// Ends a turn that found the value in need of repair.
#[cold]
fn refuse(gate: GateRef<'_>, grant: Grant) -> Error {
    gate.engine.release(grant);
    needs_repair(&gate)
}

impl<T: ?Sized> Deref for Writing<'_, T> {
    type Target = T;

    #[inline(always)]
    fn deref(&self) -> &T {
        // SAFETY: I11. This process holds the only turn until `self` is gone.
        unsafe { self.target.address(&self.grant).as_ref() }
    }
}

impl<T: ?Sized> DerefMut for Writing<'_, T> {
    #[inline(always)]
    fn deref_mut(&mut self) -> &mut T {
        // SAFETY: as in `deref`, and `self` is the turn's only guard.
        unsafe { self.target.address(&self.grant).as_mut() }
    }
}

impl<T: ?Sized> Drop for Writing<'_, T> {
    #[inline(always)]
    fn drop(&mut self) {
        let (gate, grant) = (&self.target.gate, self.grant.known_exclusive());
        if gate.is_owned() || thread::panicking() || !gate.engine.release_plain(grant) {
            // SAFETY: the field is not used again.
            let target = unsafe { ManuallyDrop::take(&mut self.target) };
            end_and_close(target.gate, grant, self.was_panicking);
        }
    }
}

/// The rare cases of dropping a guard, kept together so that the usual one is small enough to inline.
#[cold]
#[inline(never)]
fn end_and_close(gate: GateRef<'_>, mut grant: Grant, was_panicking: bool) {
    if grant.is_exclusive() && thread::panicking() && !was_panicking {
        grant.abandon();
    }
    gate.engine.release(grant);
}

/// A turn at the gate of `target` that keeps writers out. It acts as a `&'a T`.
pub(super) struct Reading<'a, T: ?Sized> {
    /// Dropped by hand, which keeps that code out of an uncontended turn.
    target: ManuallyDrop<Unlocked<'a, T>>,
    grant: Grant,
    access: PhantomData<&'a T>,
}

impl<'a, T: ?Sized> Reading<'a, T> {
    /// Fails if the value needs repair.
    ///
    /// # Safety
    ///
    /// The gate of `turn` guards `value` as [`Unlocked`] says.
    #[inline(always)]
    pub(super) unsafe fn new(turn: Turn<'a>, value: NonNull<T>) -> Result<Self> {
        let (gate, grant) = turn.into_parts();
        match grant.recovered() {
            true => Err(refuse(gate, grant)),
            false => Ok(Self::of(Unlocked { gate, value }, grant)),
        }
    }

    #[inline(always)]
    fn of(target: Unlocked<'a, T>, grant: Grant) -> Self {
        Self {
            target: ManuallyDrop::new(target),
            grant,
            access: PhantomData,
        }
    }

    pub(super) fn filter_map<U: ?Sized>(
        self,
        pick: impl FnOnce(&T) -> Option<&U>,
    ) -> Result<Reading<'a, U>, Self> {
        // As in `Writing::filter_map`.
        let Some(part) = pick(&self).map(NonNull::from) else {
            return Err(self);
        };
        let (target, grant) = self.into_parts();
        Ok(Reading::of(target.narrowed(part), grant))
    }

    pub(super) fn into_owned(self) -> Reading<'static, T> {
        let (target, grant) = self.into_parts();
        Reading::of(target.to_owned(), grant)
    }

    fn into_parts(self) -> (Unlocked<'a, T>, Grant) {
        let this = ManuallyDrop::new(self);
        // SAFETY: `this` is never used or dropped again, so the field is moved.
        (unsafe { ptr::read(&*this.target) }, this.grant)
    }
}

/// For the turn of an upgradable read, which holds all the gate's permits. `T` must be the lock's
/// whole value, since a part that was picked for reading may not be written.
impl<'a, T> Reading<'a, T> {
    pub(super) fn upgrade(self) -> Result<Writing<'a, T>> {
        loop {
            if let Some(grant) = self.wait_to_upgrade(NEVER)? {
                return Ok(self.into_parts().0.with_grant(grant));
            }
        }
    }

    /// Gives the guard back at the deadline, and where [`Self::upgrade`] would fail.
    pub(super) fn upgrade_until(self, deadline: Nanos) -> Result<Writing<'a, T>, Self> {
        match self.wait_to_upgrade(deadline) {
            Ok(Some(grant)) => Ok(self.into_parts().0.with_grant(grant)),
            Ok(None) | Err(_) => Err(self),
        }
    }

    /// The grant that it returns replaces this guard's.
    fn wait_to_upgrade(&self, deadline: Nanos) -> Result<Option<Grant>> {
        self.target.check_holder(&self.grant)?;
        Upgrade::new(&self.target.gate.engine, self.grant).wait(deadline)
    }

    pub(super) async fn upgrade_async(self) -> Result<Writing<'a, T>> {
        let mut upgrade = Upgrade::new(&self.target.gate.engine, self.grant);
        let (target, seat) = (&self.target, self.grant);
        let grant = awaited(|sleep| {
            target
                .check_holder(&seat)
                .and_then(|()| upgrade.step(sleep))
        });
        let grant = grant.await?;
        drop(upgrade);
        Ok(self.into_parts().0.with_grant(grant))
    }

    /// Goes on as a plain reader.
    pub(super) fn give_up_permits(mut self) -> Self {
        let engine = &self.target.gate.engine;
        if engine.is_mine(&self.grant) {
            engine.give_up_permits(&mut self.grant);
        }
        self
    }
}

impl<T: ?Sized> Deref for Reading<'_, T> {
    type Target = T;

    #[inline(always)]
    fn deref(&self) -> &T {
        // SAFETY: I11. This process holds a turn until `self` is gone, so nobody writes.
        unsafe { self.target.address(&self.grant).as_ref() }
    }
}

impl<T: ?Sized> Drop for Reading<'_, T> {
    #[inline(always)]
    fn drop(&mut self) {
        let gate = &self.target.gate;
        if gate.is_owned() || !gate.engine.release_plain(self.grant) {
            // SAFETY: the field is not used again.
            let target = unsafe { ManuallyDrop::take(&mut self.target) };
            end_and_close(target.gate, self.grant, false);
        }
    }
}

//! A value behind a gate, and the two kinds of access to it: the core of `Mutex` and `RwLock`.

use std::cell::UnsafeCell;
use std::ffi::OsStr;
use std::mem::ManuallyDrop;
use std::ops::{Deref, DerefMut};
use std::thread;
use std::time::Duration;

use taketurns_core::{Field, Layout, Shareable};

use crate::data::region::Mapped;
use crate::engine::{Engine, Grant};
use crate::error::{Error, ErrorKind, Result};
use crate::format::request::Request;
use crate::gate::Gate;
use crate::gate::Options;
use crate::host::Kind;

/// A lock's value, as it lies in the file.
#[repr(transparent)]
pub(crate) struct Value<T>(UnsafeCell<T>);

// SAFETY: through `&self` the value is reached only as invariant 6 says.
unsafe impl<T: Send + Sync> Sync for Value<T> {}

// SAFETY: `repr(transparent)` over a shareable type in a cell.
unsafe impl<T: Shareable> Shareable for Value<T> {
    const LAYOUT: Layout = Layout::of_struct::<Self>(&[Field::cell::<T>("guarded", 0)]);
}

impl<T> Value<T> {
    pub(crate) const fn new(value: T) -> Self {
        Self(UnsafeCell::new(value))
    }

    pub(crate) fn get_mut(&mut self) -> &mut T {
        self.0.get_mut()
    }
}

/// Invariant 6: in every process, `value` is read only during a turn at `gate`, and written only
/// during an exclusive one.
pub(crate) struct Guarded<T> {
    gate: Gate,
    value: Mapped<Value<T>>,
}

impl<T: Shareable> Guarded<T> {
    pub(super) fn open(
        options: &Options,
        name: &OsStr,
        build: impl FnOnce(&mut T),
    ) -> Result<Self> {
        let build = |value: &mut Value<T>| build(value.get_mut());
        // Invariant 6: data of this kind is opened nowhere else.
        let (gate, value) = Mapped::open(options, name, Kind::Lock, build)?;
        Ok(Self { gate, value })
    }

    /// # Safety
    ///
    /// Every handle on `value`, in every process, must be made with the same gate.
    pub(crate) unsafe fn new(gate: Gate, value: Mapped<Value<T>>) -> Self {
        Self { gate, value }
    }

    pub(crate) fn gate(&self) -> &Gate {
        &self.gate
    }

    #[inline(always)]
    fn engine(&self) -> &Engine {
        &self.gate.engine
    }

    /// Takes an exclusive turn in the way of `acquire`. The value may need repair.
    #[inline(always)]
    pub(super) fn write(&self, acquire: impl Acquire) -> Result<Writing<'_, T>> {
        Ok(self.writing(acquire(self.engine(), Request::exclusive())?))
    }

    pub(super) async fn write_async(&self) -> Result<Writing<'_, T>> {
        let mut turn = self.gate.acquire_async(Request::exclusive()).await?;
        Ok(self.writing(turn.grant.take()))
    }

    /// Takes a shared turn in the way of `acquire`, unless the value needs repair.
    #[inline(always)]
    pub(super) fn read(&self, acquire: impl Acquire) -> Result<Reading<'_, T>> {
        self.reading(acquire(self.engine(), Request::shared())?)
    }

    pub(super) async fn read_async(&self) -> Result<Reading<'_, T>> {
        let mut turn = self.gate.acquire_async(Request::shared()).await?;
        self.reading(turn.grant.take())
    }

    #[inline(always)]
    fn writing(&self, grant: Grant) -> Writing<'_, T> {
        Writing {
            lock: self,
            grant,
            was_panicking: thread::panicking(),
        }
    }

    #[inline(always)]
    fn reading(&self, grant: Grant) -> Result<Reading<'_, T>> {
        match grant.recovered() {
            true => Err(refuse(self.engine(), grant)),
            false => Ok(Reading { lock: self, grant }),
        }
    }

    /// The value's address, for a guard that holds `grant`. Panics if the guard came through `fork`.
    #[inline(always)]
    fn address(&self, grant: &Grant) -> *mut T {
        if !self.engine().is_mine(grant) {
            used_after_fork(self.engine());
        }
        self.value.0.get()
    }
}

impl<T> Clone for Guarded<T> {
    fn clone(&self) -> Self {
        Self {
            gate: self.gate.clone(),
            value: self.value.clone(),
        }
    }
}

/// One of the engine's ways in. It must return a turn granted by that engine for that request.
pub(super) trait Acquire: FnOnce(&Engine, Request) -> Result<Grant> {}

impl<F: FnOnce(&Engine, Request) -> Result<Grant>> Acquire for F {}

/// The way in that gives up after `timeout`.
#[inline(always)]
pub(super) fn within(timeout: Duration) -> impl Acquire {
    move |engine: &Engine, request| engine.acquire_timeout(request, timeout)
}

/// Gives back a turn that found the value in need of repair.
#[cold]
pub(crate) fn refuse(engine: &Engine, grant: Grant) -> Error {
    engine.release(grant);
    let text = "a writer died or panicked, so its data may be half-written; \
                repair it with `lock_or_repair` or `write_or_repair`";
    engine.error(ErrorKind::NeedsRepair, text)
}

#[cold]
fn inherited(engine: &Engine) -> Error {
    let text = "this guard belongs to the process that forked this one; lock again here";
    engine.error(ErrorKind::InvalidInput, text)
}

#[cold]
#[inline(never)]
fn used_after_fork(engine: &Engine) -> ! {
    panic!("{}", inherited(engine))
}

/// An exclusive turn at the gate of `lock`.
pub(super) struct Writing<'a, T: Shareable> {
    lock: &'a Guarded<T>,
    grant: Grant,
    /// A turn taken during unwinding, as by a destructor, is not the one that was cut short.
    was_panicking: bool,
}

impl<'a, T: Shareable> Writing<'a, T> {
    /// The same turn, unless the value needs repair.
    #[inline(always)]
    pub(super) fn intact(self) -> Result<Self> {
        match self.grant.recovered() {
            true => Err(refuse(self.lock.engine(), ManuallyDrop::new(self).grant)),
            false => Ok(self),
        }
    }

    /// The same turn, after `repair` if the value needs it.
    #[inline(always)]
    pub(super) fn repaired(mut self, repair: impl FnOnce(&mut T)) -> Self {
        if self.grant.recovered() {
            // Killed, or panicking, in here: the gate is still recovered.
            repair(&mut self);
            if self.lock.engine().is_mine(&self.grant) {
                self.lock.engine().mark_repaired(&mut self.grant);
            }
        }
        self
    }

    pub(super) fn abandon(mut self) {
        self.grant.abandon();
    }

    pub(super) fn downgrade(mut self) -> Result<Reading<'a, T>> {
        self.check()?;
        self.lock.engine().downgrade(&mut self.grant)?;
        let this = ManuallyDrop::new(self);
        Ok(Reading {
            lock: this.lock,
            grant: this.grant,
        })
    }

    /// Has `rest` end the turn, and then waits for a new one, in which the value may need repair.
    pub(super) fn suspend<R>(self, rest: impl FnOnce(&Engine, Grant) -> R) -> Result<(Self, R)> {
        self.check()?;
        let Self { lock, grant, .. } = *ManuallyDrop::new(self);
        let rested = rest(lock.engine(), grant);
        Ok((lock.write(Engine::acquire)?, rested))
    }

    fn check(&self) -> Result<()> {
        match self.lock.engine().is_mine(&self.grant) {
            true => Ok(()),
            false => Err(inherited(self.lock.engine())),
        }
    }
}

impl<T: Shareable> Deref for Writing<'_, T> {
    type Target = T;

    #[inline(always)]
    fn deref(&self) -> &T {
        // SAFETY: invariant 6. This process holds the only turn until `self` is gone, and whatever
        // an earlier writer left is a valid `T`, since it is shareable.
        unsafe { &*self.lock.address(&self.grant) }
    }
}

impl<T: Shareable> DerefMut for Writing<'_, T> {
    #[inline(always)]
    fn deref_mut(&mut self) -> &mut T {
        // SAFETY: as in `deref`, and `self` is the turn's only guard.
        unsafe { &mut *self.lock.address(&self.grant) }
    }
}

impl<T: Shareable> Drop for Writing<'_, T> {
    #[inline(always)]
    fn drop(&mut self) {
        let mut grant = self.grant;
        if thread::panicking() && !self.was_panicking {
            grant.abandon();
        }
        self.lock.engine().release_exclusive(grant);
    }
}

/// A shared turn at the gate of `lock`.
pub(super) struct Reading<'a, T: Shareable> {
    lock: &'a Guarded<T>,
    grant: Grant,
}

impl<T: Shareable> Deref for Reading<'_, T> {
    type Target = T;

    #[inline(always)]
    fn deref(&self) -> &T {
        // SAFETY: invariant 6. This process holds a turn until `self` is gone, so nobody writes.
        unsafe { &*self.lock.address(&self.grant) }
    }
}

impl<T: Shareable> Drop for Reading<'_, T> {
    #[inline(always)]
    fn drop(&mut self) {
        self.lock.engine().release(self.grant);
    }
}

//! The catalogue's locks as raw locks of the [`lock_api`] crate, which adds data and guards.
//!
//! | Type | Implements | With the `Futex` bell, also |
//! |---|---|---|
//! | [`WaitingSwitch`] | `RawMutex` | `RawMutexTimed` |
//! | [`NumberDispenser`] | `RawMutex`, `RawMutexFair` | `RawMutexTimed` |
//! | [`SimpleSeLock`] | `RawRwLock`, `RawRwLockDowngrade`; it spins | |
//! | [`SeLock`] | `RawRwLock`, `RawRwLockFair`, `RawRwLockDowngrade` | `RawRwLockTimed` |
//!
//! The traits cannot refuse, so a caller that finds all numbers out waits for one, and arrives when
//! it gets it. A `SimpleDispenser` has no try and lets two in when its numbers run out, and a
//! `Funnel` admits several, so neither meets a contract.
//!
//! ```
//! use taketurns_core::NumberDispenser;
//!
//! static JOBS: lock_api::Mutex<NumberDispenser<u8>, u32> = lock_api::Mutex::new(0);
//!
//! *JOBS.lock() += 1;
//! assert_eq!(JOBS.try_lock().as_deref(), Some(&1));
//! ```

use core::convert::Infallible;

use lock_api::{
    GuardSend, RawMutex, RawMutexFair, RawMutexTimed, RawRwLock, RawRwLockDowngrade, RawRwLockFair,
    RawRwLockTimed,
};

use crate::SeMode::{self, Exclusive, Shared};
use crate::{
    Bell, Error, FifoTurn, NoBell, Number, NumberDispenser, Resource, SeLock, SimpleSeLock, Spin,
    Turn, Wait, WaitingSwitch, seam,
};

/// A bell that also says how `lock_api`'s calls wait: spinning for [`NoBell`], and sleeping for the
/// `Futex` of the `taketurns` crate.
pub trait Blocking: Bell {
    /// A strategy that never gives up.
    fn strategy() -> impl Wait<Self, Error = Infallible>;

    /// Pauses briefly, before another try for a number.
    fn pause();
}

/// A [`Blocking`] bell that also has a clock.
pub trait TimedBlocking: Blocking {
    /// A length of time.
    type Duration;
    /// A point in time.
    type Instant: Copy;

    /// The time that is `timeout` from now, or `None` if the clock never gets there.
    fn deadline_after(timeout: Self::Duration) -> Option<Self::Instant>;

    /// Whether it is `deadline` or later.
    fn has_passed(deadline: Self::Instant) -> bool;

    /// A strategy that gives up at `deadline`, if there is one.
    fn strategy_until(deadline: Option<Self::Instant>) -> impl Wait<Self>;
}

impl Blocking for NoBell {
    fn strategy() -> impl Wait<Self, Error = Infallible> {
        Spin
    }

    fn pause() {
        seam::spin_loop();
    }
}

/// Takes a number, waiting for one if they are all out.
fn number<B: Blocking, T>(take: impl Fn() -> Result<T, Error>) -> T {
    loop {
        match take() {
            Ok(ticket) => return ticket,
            Err(_) => B::pause(),
        }
    }
}

/// As [`number`], giving up at `deadline`.
fn number_until<B: TimedBlocking, T>(
    deadline: Option<B::Instant>,
    take: impl Fn() -> Result<T, Error>,
) -> Option<T> {
    loop {
        match take() {
            Ok(ticket) => return Some(ticket),
            Err(_) if deadline.is_some_and(B::has_passed) => return None,
            Err(_) => B::pause(),
        }
    }
}

// SAFETY: of all who find the switch down, one moves it up.
unsafe impl<B: Blocking> RawMutex for WaitingSwitch<B> {
    const INIT: Self = Self::down();
    type GuardMarker = GuardSend;

    fn lock(&self) {
        let Ok(()) = self.wait_for_up_with(B::strategy());
    }

    fn try_lock(&self) -> bool {
        self.set_to_up()
    }

    unsafe fn unlock(&self) {
        self.set_to_down();
    }

    fn is_locked(&self) -> bool {
        self.is_up()
    }
}

// SAFETY: as for `RawMutex`.
unsafe impl<B: TimedBlocking> RawMutexTimed for WaitingSwitch<B> {
    type Duration = B::Duration;
    type Instant = B::Instant;

    fn try_lock_for(&self, timeout: B::Duration) -> bool {
        (self.wait_for_up_with(B::strategy_until(B::deadline_after(timeout)))).is_ok()
    }

    fn try_lock_until(&self, deadline: B::Instant) -> bool {
        (self.wait_for_up_with(B::strategy_until(Some(deadline)))).is_ok()
    }
}

// SAFETY: a dispenser gives one turn at a time, and each call that succeeds keeps one.
unsafe impl<N: Number, const CAPACITY: usize, B: Blocking> RawMutex
    for NumberDispenser<N, CAPACITY, B>
{
    const INIT: Self = Self::new();
    type GuardMarker = GuardSend;

    fn lock(&self) {
        let Ok(turn) = number::<B, _>(|| self.take_a_number()).wait(B::strategy());
        let _ = turn.into_raw();
    }

    fn try_lock(&self) -> bool {
        self.may_proceed_immediately().map(Turn::into_raw).is_some()
    }

    unsafe fn unlock(&self) {
        // SAFETY: the caller holds the lock, so the number being served is that of its turn.
        drop(unsafe { self.turn_from_raw(self.served_number()) });
    }

    fn is_locked(&self) -> bool {
        self.numbers_out() != 0
    }
}

// SAFETY: every unlock calls the next number.
unsafe impl<N: Number, const CAPACITY: usize, B: Blocking> RawMutexFair
    for NumberDispenser<N, CAPACITY, B>
{
    unsafe fn unlock_fair(&self) {
        // SAFETY: the caller's promise.
        unsafe { self.unlock() }
    }
}

impl<N: Number, const CAPACITY: usize, B: TimedBlocking> NumberDispenser<N, CAPACITY, B> {
    fn lock_until(&self, deadline: Option<B::Instant>) -> bool {
        let ticket = number_until::<B, _>(deadline, || self.take_a_number());
        let turn = ticket.and_then(|ticket| ticket.wait(B::strategy_until(deadline)).ok());
        turn.map(Turn::into_raw).is_some()
    }
}

// SAFETY: as for `RawMutex`.
unsafe impl<N: Number, const CAPACITY: usize, B: TimedBlocking> RawMutexTimed
    for NumberDispenser<N, CAPACITY, B>
{
    type Duration = B::Duration;
    type Instant = B::Instant;

    fn try_lock_for(&self, timeout: B::Duration) -> bool {
        self.lock_until(B::deadline_after(timeout))
    }

    fn try_lock_until(&self, deadline: B::Instant) -> bool {
        self.lock_until(Some(deadline))
    }
}

impl SimpleSeLock {
    fn spin_for(&self, mode: SeMode) {
        let Ok(()) = Spin.wait(&NoBell, 0, || self.try_enter(mode).then_some(()));
    }
}

// SAFETY: `try_enter` admits sharers or one exclusive holder, and each unlock ends one entry.
unsafe impl RawRwLock for SimpleSeLock {
    const INIT: Self = Self::new();
    type GuardMarker = GuardSend;

    fn lock_shared(&self) {
        self.spin_for(Shared);
    }

    fn try_lock_shared(&self) -> bool {
        self.try_enter(Shared)
    }

    unsafe fn unlock_shared(&self) {
        // SAFETY: the caller's promise.
        unsafe { self.leave(Shared) }
    }

    fn lock_exclusive(&self) {
        self.spin_for(Exclusive);
    }

    fn try_lock_exclusive(&self) -> bool {
        self.try_enter(Exclusive)
    }

    unsafe fn unlock_exclusive(&self) {
        // SAFETY: the caller's promise.
        unsafe { self.leave(Exclusive) }
    }

    fn is_locked(&self) -> bool {
        self.held().is_some()
    }

    fn is_locked_exclusive(&self) -> bool {
        self.held() == Some(Exclusive)
    }
}

// SAFETY: one store changes the mode, so no exclusive request can enter in between.
unsafe impl RawRwLockDowngrade for SimpleSeLock {
    unsafe fn downgrade(&self) {
        // SAFETY: the caller's promise.
        unsafe { self.exclusive_to_shared() }
    }
}

impl<N: Number, const CAPACITY: usize, B: Blocking> SeLock<N, CAPACITY, B> {
    fn lock(&self, mode: SeMode) {
        let Ok(turn) = number::<B, _>(|| self.take_a_number()).wait_with(mode, B::strategy());
        turn.into_raw();
    }

    fn try_lock(&self, mode: SeMode) -> bool {
        let turn = self.fifo.may_proceed_immediately_with(mode);
        turn.map(FifoTurn::into_raw).is_some()
    }
}

// SAFETY: as for `SimpleSeLock`, which decides who is inside.
unsafe impl<N: Number, const CAPACITY: usize, B: Blocking> RawRwLock for SeLock<N, CAPACITY, B> {
    const INIT: Self = Self::new();
    type GuardMarker = GuardSend;

    fn lock_shared(&self) {
        self.lock(Shared);
    }

    fn try_lock_shared(&self) -> bool {
        self.try_lock(Shared)
    }

    unsafe fn unlock_shared(&self) {
        // SAFETY: the caller's promise.
        drop(unsafe { self.turn_from_raw(Shared) });
    }

    fn lock_exclusive(&self) {
        self.lock(Exclusive);
    }

    fn try_lock_exclusive(&self) -> bool {
        self.try_lock(Exclusive)
    }

    unsafe fn unlock_exclusive(&self) {
        // SAFETY: the caller's promise.
        drop(unsafe { self.turn_from_raw(Exclusive) });
    }

    fn is_locked(&self) -> bool {
        self.fifo.resource().is_locked()
    }

    fn is_locked_exclusive(&self) -> bool {
        self.fifo.resource().is_locked_exclusive()
    }
}

// SAFETY: nobody passes a waiter, so every unlock is fair.
unsafe impl<N: Number, const CAPACITY: usize, B: Blocking> RawRwLockFair
    for SeLock<N, CAPACITY, B>
{
    unsafe fn unlock_shared_fair(&self) {
        // SAFETY: the caller's promise.
        unsafe { self.unlock_shared() }
    }

    unsafe fn unlock_exclusive_fair(&self) {
        // SAFETY: the caller's promise.
        unsafe { self.unlock_exclusive() }
    }
}

// SAFETY: as for `SimpleSeLock`.
unsafe impl<N: Number, const CAPACITY: usize, B: Blocking> RawRwLockDowngrade
    for SeLock<N, CAPACITY, B>
{
    unsafe fn downgrade(&self) {
        // SAFETY: the caller's promise.
        unsafe { self.fifo.resource().exclusive_to_shared() };
        self.fifo.wake_front();
    }
}

impl<N: Number, const CAPACITY: usize, B: TimedBlocking> SeLock<N, CAPACITY, B> {
    fn lock_until(&self, mode: SeMode, deadline: Option<B::Instant>) -> bool {
        let ticket = number_until::<B, _>(deadline, || self.take_a_number());
        let turn =
            ticket.and_then(|ticket| ticket.wait_with(mode, B::strategy_until(deadline)).ok());
        turn.map(FifoTurn::into_raw).is_some()
    }
}

// SAFETY: as for `RawRwLock`.
unsafe impl<N: Number, const CAPACITY: usize, B: TimedBlocking> RawRwLockTimed
    for SeLock<N, CAPACITY, B>
{
    type Duration = B::Duration;
    type Instant = B::Instant;

    fn try_lock_shared_for(&self, timeout: B::Duration) -> bool {
        self.lock_until(Shared, B::deadline_after(timeout))
    }

    fn try_lock_shared_until(&self, deadline: B::Instant) -> bool {
        self.lock_until(Shared, Some(deadline))
    }

    fn try_lock_exclusive_for(&self, timeout: B::Duration) -> bool {
        self.lock_until(Exclusive, B::deadline_after(timeout))
    }

    fn try_lock_exclusive_until(&self, deadline: B::Instant) -> bool {
        self.lock_until(Exclusive, Some(deadline))
    }
}

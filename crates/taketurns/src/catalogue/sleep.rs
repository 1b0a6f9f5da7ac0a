//! Sleeping on the catalogue's primitives, between threads and between processes.

use std::convert::Infallible;
use std::fmt;
use std::time::{Duration, Instant};

use taketurns_core::seam::AtomicU32;
use taketurns_core::seam::Ordering::Relaxed;
use taketurns_core::{Backoff, Bell, Wait, barrier};

use crate::Shareable;
use crate::sys::{self, NEVER, Nanos};

/// Places share this many futex words, so a ring wakes about one sleeper in eight.
const LANES: usize = 8;

/// The lowest bit of a lane. A waiter sets it before it sleeps, and a ringer clears it by adding one,
/// which carries into a count of rings. If it is set in vain, one wake finds nobody.
const SLEEPERS: u32 = 1;

/// The bell that lets a primitive's waiters [`Sleep`].
///
/// It adds 32 bytes, and a fence to a release. A system call is made
/// only for a waiter that was ready to sleep. It works wherever the primitive is mapped.
///
/// ```
/// use taketurns::catalogue::{Futex, Sleep, WaitingSwitch};
///
/// static LOCK: WaitingSwitch<Futex> = WaitingSwitch::up();
///
/// let sleeper = std::thread::spawn(|| LOCK.wait_for_up_with(Sleep));
/// LOCK.set_to_down();
/// assert!(sleeper.join().unwrap().is_ok());
/// ```
#[derive(Debug, Default, Shareable)]
#[repr(C)]
pub struct Futex {
    lanes: [AtomicU32; LANES],
}

impl Bell for Futex {
    #[inline]
    fn ring(&self, place: impl FnOnce() -> Option<usize>) {
        // Pairs with the barrier in `sleep`: either the waiter's poll sees the caller's change, or
        // the loads below see the waiter's place and its bit.
        barrier();
        let Some(place) = place() else { return };
        let lane = &self.lanes[place % LANES];
        let seen = lane.load(Relaxed);
        if seen & SLEEPERS != 0 {
            wake(lane, seen);
        }
    }
}

#[cold]
fn wake(lane: &AtomicU32, seen: u32) {
    // If this fails, another ringer has got there first and wakes the same sleepers.
    // Killed after this line: they sleep on, until their deadlines or the next wake of this lane.
    if lane
        .compare_exchange(seen, seen.wrapping_add(1), Relaxed, Relaxed)
        .is_ok()
    {
        sys::futex_wake(lane, u32::MAX);
    }
}

impl Futex {
    /// Polls until `poll` succeeds or the deadline passes. The clock is read only if it comes to
    /// sleeping.
    #[inline]
    fn wait<T>(
        &self,
        place: usize,
        deadline: impl FnOnce() -> Nanos,
        mut poll: impl FnMut() -> Option<T>,
    ) -> Option<T> {
        let mut backoff = Backoff::new();
        loop {
            match poll() {
                None if backoff.is_exhausted() => return self.sleep(place, deadline(), poll),
                None => backoff.spin(),
                done => return done,
            }
        }
    }

    #[cold]
    fn sleep<T>(
        &self,
        place: usize,
        deadline: Nanos,
        mut poll: impl FnMut() -> Option<T>,
    ) -> Option<T> {
        let lane = &self.lanes[place % LANES];
        while deadline == NEVER || sys::now() < deadline {
            // Killed after this line: the bit is set in vain.
            let announced = lane.fetch_or(SLEEPERS, Relaxed) | SLEEPERS;
            // Pairs with the barrier in `ring`.
            barrier();
            // Any ring since `announced` has changed the lane, and then this does not sleep. Why it
            // returns does not matter: the deadline is absolute, so a signal cannot move it.
            let done = poll().or_else(|| {
                sys::futex_wait(lane, announced, deadline);
                // Before setting the bit again, which would cost the next ringer a system call.
                poll()
            });
            if done.is_some() {
                return done;
            }
        }
        None
    }
}

/// Waits by sleeping, after a few microseconds of spinning. The primitive needs a [`Futex`].
///
/// Signals neither end nor extend a wait.
///
/// ```
/// use std::time::Duration;
/// use taketurns::catalogue::{Funnel, Futex, Sleep};
///
/// static GPUS: Funnel<u8, 32, Futex> = Funnel::new(1);
///
/// let Ok(turn) = GPUS.take_a_number()?.wait(Sleep);
///
/// let briefly = Sleep::at_most(Duration::from_millis(5));
/// assert!(GPUS.take_a_number()?.wait(briefly).is_err());
/// assert_eq!(GPUS.numbers_out(), 0); // The number was given back.
/// # Ok::<(), Box<dyn std::error::Error>>(())
/// ```
#[derive(Clone, Copy, Debug, Default)]
pub struct Sleep;

impl Sleep {
    /// Gives up at `deadline`. A turn that is free is taken even after that.
    pub const fn until(deadline: Instant) -> TimedSleep {
        TimedSleep(TimeLimit::Until(deadline))
    }

    /// Gives up when a wait has lasted `timeout`. A turn that is free is taken even with zero.
    pub const fn at_most(timeout: Duration) -> TimedSleep {
        TimedSleep(TimeLimit::AtMost(timeout))
    }
}

impl Wait<Futex> for Sleep {
    type Error = Infallible;

    #[inline]
    fn wait<T>(
        self,
        bell: &Futex,
        place: usize,
        poll: impl FnMut() -> Option<T>,
    ) -> Result<T, Infallible> {
        Ok(bell
            .wait(place, || NEVER, poll)
            .expect("a wait without a deadline does not end unserved"))
    }
}

/// [`Sleep`] with a deadline on the monotonic clock, from [`Sleep::until`] or [`Sleep::at_most`].
///
/// ```
/// use std::time::Instant;
/// use taketurns::catalogue::{Futex, Sleep, TimedSleep, WaitingSwitch};
///
/// let no_later: TimedSleep = Sleep::until(Instant::now());
/// assert!(WaitingSwitch::<Futex>::down().wait_for_up_with(no_later).is_ok());
/// ```
#[derive(Clone, Copy, Debug)]
pub struct TimedSleep(TimeLimit);

#[derive(Clone, Copy, Debug)]
enum TimeLimit {
    Until(Instant),
    AtMost(Duration),
}

impl Wait<Futex> for TimedSleep {
    type Error = TimedOut;

    #[inline]
    fn wait<T>(
        self,
        bell: &Futex,
        place: usize,
        poll: impl FnMut() -> Option<T>,
    ) -> Result<T, TimedOut> {
        let deadline = || {
            sys::after(match self.0 {
                TimeLimit::Until(deadline) => deadline.saturating_duration_since(Instant::now()),
                TimeLimit::AtMost(timeout) => timeout,
            })
        };
        bell.wait(place, deadline, poll).ok_or(TimedOut)
    }
}

/// A [`TimedSleep`] reached its deadline. If it had a number, that has been given back.
///
/// ```
/// use std::time::Duration;
/// use taketurns::catalogue::{Futex, Sleep, TimedOut, WaitingSwitch};
///
/// let taken = WaitingSwitch::<Futex>::up();
/// let waited: Result<(), TimedOut> = taken.wait_for_up_with(Sleep::at_most(Duration::ZERO));
/// assert!(waited.is_err());
/// ```
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct TimedOut;

impl fmt::Display for TimedOut {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        out.write_str("the deadline passed before the turn came: allow more time, or look for a holder that never leaves")
    }
}

impl std::error::Error for TimedOut {}

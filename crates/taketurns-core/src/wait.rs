//! Waiting, as a layer above the primitives.
//!
//! A primitive only polls. A [`Wait`] strategy decides what happens between polls, and a [`Bell`]
//! in the primitive lets whoever makes room wake those who sleep.

use core::convert::Infallible;

use crate::{Backoff, Shareable};

/// What a waiter does between polls of a primitive whose bell is a `B`.
///
/// [`Spin`] works with any bell. `Sleep`, in the `taketurns` crate, sleeps on a futex and can have a
/// deadline. A strategy that gives up makes the ticket give its number back:
///
/// ```
/// use taketurns_core::{NumberDispenser, Wait};
///
/// /// Gives the processor to other threads, a limited number of times.
/// struct Yield(u32);
///
/// impl<B> Wait<B> for Yield {
///     type Error = &'static str;
///
///     fn wait<T>(self, _: &B, _: usize, mut poll: impl FnMut() -> Option<T>) -> Result<T, Self::Error> {
///         for _ in 0..self.0 {
///             match poll() {
///                 Some(done) => return Ok(done),
///                 None => std::thread::yield_now(),
///             }
///         }
///         Err("gave up")
///     }
/// }
///
/// let dispenser = NumberDispenser::<u8>::new();
/// let _turn = dispenser.may_proceed_immediately().unwrap();
/// assert_eq!(dispenser.take_a_number()?.wait(Yield(3)).unwrap_err(), "gave up");
/// assert_eq!(dispenser.numbers_out(), 1);
/// # Ok::<(), taketurns_core::Error>(())
/// ```
pub trait Wait<B> {
    /// Why it gave up; [`Infallible`] if it never does.
    type Error;

    /// Calls `poll` until that returns a value, or gives up.
    ///
    /// After a change that may let `poll` succeed, the primitive rings `bell` for `place`.
    ///
    /// # Errors
    ///
    /// Why it gave up.
    fn wait<T>(
        self,
        bell: &B,
        place: usize,
        poll: impl FnMut() -> Option<T>,
    ) -> Result<T, Self::Error>;
}

/// The part of a primitive through which sleeping waiters are woken.
///
/// It is a type parameter for two reasons: every process that uses an object must wake sleepers in
/// the same way, and objects without sleepers should pay nothing. Its default must be all zeros.
///
/// ```
/// use taketurns_core::{Bell, Shareable, WaitingSwitch, barrier};
///
/// #[derive(Default, Shareable)]
/// #[repr(C)]
/// struct SendEvent;
///
/// impl Bell for SendEvent {
///     fn ring(&self, _place: impl FnOnce() -> Option<usize>) {
///         barrier();
///         // On a Cortex-M: `sev`, for a strategy that pauses with `wfe`.
///     }
/// }
///
/// assert!(WaitingSwitch::<SendEvent>::up().set_to_down());
/// ```
pub trait Bell: Shareable + Default {
    /// Wakes at least those who wait for the place that `place` returns, if it returns one.
    ///
    /// The primitive has just been changed, perhaps with no more than `Release`. To lose no wake-up,
    /// a bell makes a [`barrier`](crate::barrier) before it calls `place` or looks for sleepers, and
    /// a sleeper makes one between announcing itself and its last poll.
    fn ring(&self, place: impl FnOnce() -> Option<usize>);
}

/// The bell of a primitive on which nobody sleeps. It takes no space and no time.
///
/// ```
/// use taketurns_core::{NoBell, WaitingSwitch};
///
/// assert_eq!(size_of::<WaitingSwitch<NoBell>>(), 1);
/// ```
#[derive(Clone, Copy, Debug, Default, Shareable)]
#[repr(C)]
pub struct NoBell;

impl Bell for NoBell {
    #[inline]
    fn ring(&self, _place: impl FnOnce() -> Option<usize>) {}
}

/// Waits by spinning with [`Backoff`], for as long as it takes.
///
/// That suits short turns among users who each have a core. With more users than cores, a spinner
/// can use up the time that the one at the front needs; sleep instead.
///
/// ```
/// use taketurns_core::{NumberDispenser, Spin};
///
/// let dispenser = NumberDispenser::<u8>::new();
/// let Ok(turn) = dispenser.take_a_number()?.wait(Spin); // It cannot fail.
/// turn.am_done();
/// # Ok::<(), taketurns_core::Error>(())
/// ```
#[derive(Clone, Copy, Debug, Default)]
pub struct Spin;

impl<B> Wait<B> for Spin {
    type Error = Infallible;

    #[inline]
    fn wait<T>(
        self,
        _bell: &B,
        _place: usize,
        mut poll: impl FnMut() -> Option<T>,
    ) -> Result<T, Infallible> {
        let mut backoff = Backoff::new();
        loop {
            if let Some(done) = poll() {
                return Ok(done);
            }
            backoff.spin();
        }
    }
}

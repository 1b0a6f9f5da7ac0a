//! First come, first served, from nothing but read and increment.

use core::convert::Infallible;
use core::mem::ManuallyDrop;

use crate::seam::constructor;
use crate::shareable::zeroed;
use crate::value::{cast, widen, wrap};
use crate::{Bell, NoBell, Shareable, Unsigned, Wait, Word};

/// The classic ticket lock, which needs only read and increment from the processor.
///
/// It is smaller than a [`NumberDispenser`](crate::NumberDispenser), and taking a number is one
/// step however many try at once. The price:
///
/// - **It cannot refuse.** With more numbers out than `N` has values (256 for `u8`), two users have
///   the same number and enter together. Choose an `N` that your users cannot exhaust.
/// - **It cannot give a number back.** A ticket dropped before it is called stops the line for ever.
/// - It has no immediate entry.
///
/// A turn sees everything that earlier turns did. All-zero bytes are a dispenser with no number out.
///
/// ```
/// use taketurns_core::{SimpleDispenser, Spin};
///
/// static DESK: SimpleDispenser<u32> = SimpleDispenser::new();
///
/// let (first, second) = (DESK.take_a_number(), DESK.take_a_number());
/// assert!(!second.may_proceed());
/// first.wait(Spin).am_done();
/// second.wait(Spin).am_done();
/// ```
#[derive(Debug, Default, Shareable)]
#[repr(C)]
pub struct SimpleDispenser<N: Unsigned, B: Bell = NoBell> {
    next: Word<N>,
    /// Only the holder writes it, so its increment need not be indivisible.
    serving: Word<N>,
    bell: B,
}

/// A number of a [`SimpleDispenser`] that has not had its turn.
///
/// Dropped after it was called, it calls the next number. Dropped before, it stops the line.
///
/// ```
/// let desk = taketurns_core::SimpleDispenser::<u32>::new();
/// let ticket = desk.take_a_number();
/// assert!(ticket.number() == 0 && ticket.may_proceed());
/// ```
#[derive(Debug)]
#[must_use = "a number that is not used stops the line"]
pub struct SimpleTicket<'a, N: Unsigned, B: Bell = NoBell> {
    dispenser: &'a SimpleDispenser<N, B>,
    number: N,
}

/// The turn of one user of a [`SimpleDispenser`]. Dropping it calls the next number.
///
/// ```
/// let desk = taketurns_core::SimpleDispenser::<u32>::new();
/// let turn = desk.take_a_number().wait(taketurns_core::Spin);
/// turn.am_done();
/// ```
#[derive(Debug)]
#[must_use = "dropping a turn ends it"]
pub struct SimpleTurn<'a, N: Unsigned, B: Bell = NoBell>(SimpleTicket<'a, N, B>);

/// The place for which the bell rings: a number's lowest byte, which wraps together with any `N`.
fn place_of<N: Unsigned>(number: N) -> u8 {
    cast(number)
}

impl<N: Unsigned, B: Bell> SimpleDispenser<N, B> {
    constructor! {
        /// A dispenser with no number out.
        pub const fn new() -> Self {
            zeroed()
        }
    }

    /// Joins the end of the line.
    #[inline]
    pub fn take_a_number(&self) -> SimpleTicket<'_, N, B> {
        // Killed after this line: the line stops when it gets to this number.
        SimpleTicket {
            dispenser: self,
            number: self.next.fetch_increment(),
        }
    }

    /// The ticket that [`SimpleTicket::into_raw`] or [`SimpleTurn::into_raw`] turned into `number`.
    /// That of a turn may proceed at once.
    ///
    /// # Safety
    ///
    /// `number` came from this dispenser and has not been turned back since. Otherwise two users can
    /// be inside at once.
    pub unsafe fn ticket_from_raw(&self, number: N) -> SimpleTicket<'_, N, B> {
        SimpleTicket {
            dispenser: self,
            number,
        }
    }
}

impl<'a, N: Unsigned, B: Bell> SimpleTicket<'a, N, B> {
    /// The number.
    pub fn number(&self) -> N {
        self.number
    }

    /// Whether this number has been called. Once true, it stays true.
    #[inline]
    pub fn may_proceed(&self) -> bool {
        self.dispenser.serving.read() == self.number
    }

    /// The turn if this number has been called.
    ///
    /// # Errors
    ///
    /// The same ticket, which keeps its place, if it cannot enter yet.
    #[inline]
    pub fn proceed(self) -> Result<SimpleTurn<'a, N, B>, Self> {
        if self.may_proceed() {
            Ok(SimpleTurn(self))
        } else {
            Err(self)
        }
    }

    /// Waits until this number is called. A strategy that could give up does not compile.
    #[inline]
    pub fn wait(self, strategy: impl Wait<B, Error = Infallible>) -> SimpleTurn<'a, N, B> {
        let poll = || self.may_proceed().then_some(());
        let Ok(()) = strategy.wait(&self.dispenser.bell, place_of(self.number).into(), poll);
        SimpleTurn(self)
    }

    /// Keeps the number out without a ticket, for [`SimpleDispenser::ticket_from_raw`].
    #[must_use = "the line stops at this number unless it becomes a ticket again"]
    pub fn into_raw(self) -> N {
        ManuallyDrop::new(self).number
    }
}

impl<N: Unsigned, B: Bell> Drop for SimpleTicket<'_, N, B> {
    #[inline]
    fn drop(&mut self) {
        if self.may_proceed() {
            let next = wrap(widen(self.number) + 1);
            // Release: publishes the turn's work to the read in `may_proceed`.
            // Killed after this line: the next number is called, but not woken.
            self.dispenser.serving.release(next);
            self.dispenser.bell.ring(|| Some(place_of(next).into()));
        }
    }
}

impl<N: Unsigned, B: Bell> SimpleTurn<'_, N, B> {
    /// The number being served.
    pub fn number(&self) -> N {
        self.0.number
    }

    /// Ends the turn and calls the next number, as dropping it does.
    #[inline]
    pub fn am_done(self) {}

    /// Stays inside without a `SimpleTurn`, for [`SimpleDispenser::ticket_from_raw`].
    #[must_use = "the turn never ends unless it becomes a ticket again"]
    pub fn into_raw(self) -> N {
        self.0.into_raw()
    }
}

//! A fair shared/exclusive lock: [`Fifo`] over [`SimpleSeLock`].

use crate::SeMode::{self, Exclusive, Shared};
use crate::seam::constructor;
use crate::{
    Bell, Error, Fifo, FifoTicket, FifoTurn, NoBell, Number, Shareable, SimpleSeLock, Wait,
};

/// A lock for many sharers or one exclusive holder, served in the order of their numbers.
///
/// Nobody starves, and sharers who are neighbours in the line overlap. `CAPACITY` limits the
/// waiters, not the holders. All-zero bytes are a free lock.
///
/// ```
/// use taketurns_core::{SeLock, Spin};
///
/// static TABLE: SeLock<u8> = SeLock::new();
///
/// let reader = TABLE.may_proceed_shared_immediately().unwrap();
/// let writer = TABLE.take_a_number()?.may_proceed_exclusive().unwrap_err();
/// // A second reader would fit, but the writer came first.
/// let late = TABLE.take_a_number()?.may_proceed_shared().unwrap_err();
///
/// reader.am_done();
/// let Ok(writing) = writer.wait_exclusive(Spin);
/// writing.am_done();
/// assert!(late.may_proceed_shared().is_ok());
/// # Ok::<(), taketurns_core::Error>(())
/// ```
#[derive(Debug, Default, Shareable)]
#[repr(C)]
#[doc(alias("rwlock", "reader-writer lock"))]
pub struct SeLock<N: Number, const CAPACITY: usize = 32, B: Bell = NoBell> {
    pub(crate) fifo: Fifo<SimpleSeLock, N, CAPACITY, B>,
}

impl<N: Number, const CAPACITY: usize, B: Bell> SeLock<N, CAPACITY, B> {
    constructor! {
        /// A free lock.
        pub const fn new() -> Self {
            Self { fifo: Fifo::new(SimpleSeLock::new()) }
        }
    }

    /// Joins the end of the line.
    ///
    /// # Errors
    ///
    /// [`Error::TooManyNumbers`] while `CAPACITY` numbers are out.
    #[inline]
    pub fn take_a_number(&self) -> Result<FifoTicket<'_, SimpleSeLock, N, CAPACITY, B>, Error> {
        self.fifo.take_a_number()
    }

    /// Enters as a sharer if nobody waits or holds it exclusively. Otherwise it leaves no trace.
    #[inline]
    pub fn may_proceed_shared_immediately(
        &self,
    ) -> Option<FifoTurn<'_, SimpleSeLock, N, CAPACITY, B>> {
        self.fifo.may_proceed_immediately_with(Shared)
    }

    /// Enters alone if nobody is in or waiting. Otherwise it leaves no trace.
    #[inline]
    pub fn may_proceed_exclusive_immediately(
        &self,
    ) -> Option<FifoTurn<'_, SimpleSeLock, N, CAPACITY, B>> {
        self.fifo.may_proceed_immediately_with(Exclusive)
    }

    /// How many numbers count against the capacity at this moment.
    pub fn numbers_out(&self) -> usize {
        self.fifo.numbers_out()
    }

    /// The ticket that [`FifoTicket::into_raw`] turned into `number`, perhaps in another process.
    ///
    /// # Safety
    ///
    /// `number` came from a ticket of this lock and has not been turned back since.
    pub unsafe fn ticket_from_raw(
        &self,
        number: N,
    ) -> FifoTicket<'_, SimpleSeLock, N, CAPACITY, B> {
        // SAFETY: the caller's promise.
        unsafe { self.fifo.ticket_from_raw(number) }
    }

    /// The turn that [`FifoTurn::into_raw`] turned into `mode`, perhaps in another process.
    ///
    /// # Safety
    ///
    /// `mode` came from a turn of this lock and has not been turned back since.
    pub unsafe fn turn_from_raw(&self, mode: SeMode) -> FifoTurn<'_, SimpleSeLock, N, CAPACITY, B> {
        // SAFETY: the caller's promise.
        unsafe { self.fifo.turn_from_raw(mode) }
    }
}

/// The methods of an [`SeLock`]'s ticket.
impl<'a, N: Number, const CAPACITY: usize, B: Bell> FifoTicket<'a, SimpleSeLock, N, CAPACITY, B> {
    /// A shared turn if this ticket is at the front and no holder is exclusive.
    ///
    /// # Errors
    ///
    /// The same ticket, which keeps its place, if it cannot enter yet.
    #[inline]
    pub fn may_proceed_shared(self) -> Result<FifoTurn<'a, SimpleSeLock, N, CAPACITY, B>, Self> {
        self.may_proceed_with(Shared)
    }

    /// An exclusive turn if this ticket is at the front and nobody is inside.
    ///
    /// # Errors
    ///
    /// The same ticket, which keeps its place, if it cannot enter yet.
    #[inline]
    pub fn may_proceed_exclusive(self) -> Result<FifoTurn<'a, SimpleSeLock, N, CAPACITY, B>, Self> {
        self.may_proceed_with(Exclusive)
    }

    /// Waits for a shared turn.
    ///
    /// # Errors
    ///
    /// The strategy's, if it gives up. The number is then given back.
    #[inline]
    pub fn wait_shared<W: Wait<B>>(
        self,
        strategy: W,
    ) -> Result<FifoTurn<'a, SimpleSeLock, N, CAPACITY, B>, W::Error> {
        self.wait_with(Shared, strategy)
    }

    /// Waits for an exclusive turn.
    ///
    /// # Errors
    ///
    /// The strategy's, if it gives up. The number is then given back.
    #[inline]
    pub fn wait_exclusive<W: Wait<B>>(
        self,
        strategy: W,
    ) -> Result<FifoTurn<'a, SimpleSeLock, N, CAPACITY, B>, W::Error> {
        self.wait_with(Exclusive, strategy)
    }
}

//! A line in front of any resource that has a "try".

use core::{fmt, mem};

use crate::seam::constructor;
use crate::{Bell, Error, NoBell, Number, NumberDispenser, Shareable, Ticket, Wait};

/// Something with a "try", which a [`Fifo`] can hand out in order. See the example there.
///
/// The resource alone decides who may be inside together, and orders their memory accesses. Its
/// methods are called from several threads at once.
pub trait Resource {
    /// What a user asks for: `()`, an amount, a mode.
    type Request: Copy;

    /// Grants `request` if it can, without waiting. A refusal must leave no trace, even for a
    /// moment, because it wakes nobody.
    fn try_enter(&self, request: Self::Request) -> bool;

    /// Takes back what `try_enter` granted.
    ///
    /// # Safety
    ///
    /// The caller ends one successful `try_enter` of this resource with this request, and does so
    /// once. Users may rely on the resource for exclusion.
    unsafe fn leave(&self, request: Self::Request);
}

/// A [`NumberDispenser`] in front of a [`Resource`], which makes the resource fair.
///
/// Only the front number may try the resource. When it succeeds the next number is called at once,
/// so users overlap as far as the resource allows, and they leave in any order. `CAPACITY` limits
/// the waiters, not the holders. All-zero bytes are an empty line and an all-zero resource.
///
/// ```
/// use taketurns_core::{BoundedCounter, Fifo, Resource};
///
/// /// Megabytes of memory to hand out.
/// struct Budget(BoundedCounter<u32>);
///
/// impl Resource for Budget {
///     type Request = u32;
///
///     fn try_enter(&self, megabytes: u32) -> bool {
///         self.0.subtract(megabytes).is_ok()
///     }
///
///     unsafe fn leave(&self, megabytes: u32) {
///         self.0.add(megabytes).expect("they were subtracted before");
///     }
/// }
///
/// let memory = Fifo::<_, u8>::new(Budget(BoundedCounter::new(100, 0..=100)?));
/// let running = memory.may_proceed_immediately_with(60).unwrap();
///
/// let large = memory.take_a_number()?.may_proceed_with(80).unwrap_err();
/// // Ten are free, but the large request came first.
/// let small = memory.take_a_number()?.may_proceed_with(10).unwrap_err();
///
/// running.am_done();
/// let turns = (large.may_proceed_with(80).unwrap(), small.may_proceed_with(10).unwrap());
/// assert_eq!(memory.resource().0.value(), 10);
/// # Ok::<(), taketurns_core::Error>(())
/// ```
#[derive(Default, Shareable)]
#[repr(C)]
pub struct Fifo<R, N: Number, const CAPACITY: usize = 32, B: Bell = NoBell> {
    resource: R,
    dispenser: NumberDispenser<N, CAPACITY, B>,
}

/// A place in the line of a [`Fifo`], [`Funnel`](crate::Funnel) or [`SeLock`](crate::SeLock).
///
/// Polling consumes it and gives either the turn or the ticket again, so an admitted ticket cannot
/// be polled. Dropping it gives the number back, as with a [`Ticket`].
///
/// ```
/// let funnel = taketurns_core::Funnel::<u8>::new(0);
/// let ticket = funnel.take_a_number()?.may_proceed().unwrap_err();
/// funnel.widen()?;
/// assert!(ticket.may_proceed().is_ok());
/// # Ok::<(), taketurns_core::Error>(())
/// ```
#[must_use = "dropping a ticket gives its number back"]
pub struct FifoTicket<'a, R, N: Number, const CAPACITY: usize = 32, B: Bell = NoBell> {
    fifo: &'a Fifo<R, N, CAPACITY, B>,
    ticket: Ticket<'a, N, CAPACITY, B>,
}

/// A user's hold on the resource of a [`Fifo`], [`Funnel`](crate::Funnel) or
/// [`SeLock`](crate::SeLock). Dropping it leaves.
///
/// ```
/// let funnel = taketurns_core::Funnel::<u8>::new(1);
/// let turn = funnel.may_proceed_immediately().unwrap();
/// assert_eq!(funnel.inside(), 1);
/// turn.am_done();
/// ```
#[must_use = "dropping a turn ends it"]
pub struct FifoTurn<'a, R: Resource, N: Number, const CAPACITY: usize = 32, B: Bell = NoBell> {
    fifo: &'a Fifo<R, N, CAPACITY, B>,
    request: R::Request,
}

impl<R: Resource, N: Number, const CAPACITY: usize, B: Bell> Fifo<R, N, CAPACITY, B> {
    constructor! {
        /// An empty line in front of `resource`.
        pub const fn new(resource: R) -> Self {
            Self { resource, dispenser: NumberDispenser::new() }
        }
    }

    /// Joins the end of the line.
    ///
    /// # Errors
    ///
    /// [`Error::TooManyNumbers`] while `CAPACITY` numbers are out.
    #[inline]
    pub fn take_a_number(&self) -> Result<FifoTicket<'_, R, N, CAPACITY, B>, Error> {
        Ok(FifoTicket {
            fifo: self,
            ticket: self.dispenser.take_a_number()?,
        })
    }

    /// Tries the resource without a number, if nobody waits.
    #[inline]
    pub fn may_proceed_immediately_with(
        &self,
        request: R::Request,
    ) -> Option<FifoTurn<'_, R, N, CAPACITY, B>> {
        // It only looks at the line. Holding a number here would turn away others who come at the
        // same moment. Whoever takes a number after the look has arrived later than this caller.
        if self.numbers_out() == 0 {
            self.try_enter(request)
        } else {
            None
        }
    }

    /// How many numbers count against the capacity at this moment.
    #[inline]
    pub fn numbers_out(&self) -> usize {
        self.dispenser.numbers_out()
    }

    /// The resource. After making room in it, call [`wake_front`](Self::wake_front).
    pub const fn resource(&self) -> &R {
        &self.resource
    }

    /// Makes a sleeper at the front try again. Ending a turn does this by itself.
    #[inline]
    pub fn wake_front(&self) {
        self.dispenser.ring_front();
    }

    /// The ticket that [`FifoTicket::into_raw`] turned into `number`, perhaps in another process.
    ///
    /// # Safety
    ///
    /// `number` came from a ticket of this object and has not been turned back since.
    pub unsafe fn ticket_from_raw(&self, number: N) -> FifoTicket<'_, R, N, CAPACITY, B> {
        // SAFETY: the caller's promise, since each ticket of this object is one of its dispenser.
        let ticket = unsafe { self.dispenser.ticket_from_raw(number) };
        FifoTicket { fifo: self, ticket }
    }

    /// The turn that [`FifoTurn::into_raw`] turned into `request`, perhaps in another process.
    ///
    /// # Safety
    ///
    /// `request` came from a turn of this object and has not been turned back since.
    pub unsafe fn turn_from_raw(&self, request: R::Request) -> FifoTurn<'_, R, N, CAPACITY, B> {
        FifoTurn {
            fifo: self,
            request,
        }
    }

    #[inline]
    fn try_enter(&self, request: R::Request) -> Option<FifoTurn<'_, R, N, CAPACITY, B>> {
        self.resource.try_enter(request).then(|| FifoTurn {
            fifo: self,
            request,
        })
    }

    #[inline]
    fn admit<'a>(
        &'a self,
        ticket: Ticket<'a, N, CAPACITY, B>,
        request: R::Request,
    ) -> Result<FifoTurn<'a, R, N, CAPACITY, B>, Ticket<'a, N, CAPACITY, B>> {
        if !ticket.may_proceed() {
            return Err(ticket);
        }
        // On success the ticket is dropped, which calls the next number.
        self.try_enter(request).ok_or(ticket)
    }
}

impl<R: Resource<Request = ()>, N: Number, const CAPACITY: usize, B: Bell> Fifo<R, N, CAPACITY, B> {
    /// Tries the resource without a number, if nobody waits.
    #[inline]
    pub fn may_proceed_immediately(&self) -> Option<FifoTurn<'_, R, N, CAPACITY, B>> {
        self.may_proceed_immediately_with(())
    }
}

impl<'a, R: Resource, N: Number, const CAPACITY: usize, B: Bell> FifoTicket<'a, R, N, CAPACITY, B> {
    /// The number.
    pub fn number(&self) -> N {
        self.ticket.number()
    }

    /// The turn if this ticket is at the front and `request` is granted.
    ///
    /// # Errors
    ///
    /// The same ticket, which keeps its place, if it cannot enter yet.
    #[inline]
    pub fn may_proceed_with(
        self,
        request: R::Request,
    ) -> Result<FifoTurn<'a, R, N, CAPACITY, B>, Self> {
        let Self { fifo, ticket } = self;
        fifo.admit(ticket, request)
            .map_err(|ticket| Self { fifo, ticket })
    }

    /// Waits until `request` is granted.
    ///
    /// # Errors
    ///
    /// The strategy's, if it gives up. The number is then given back.
    #[inline]
    pub fn wait_with<W: Wait<B>>(
        self,
        request: R::Request,
        strategy: W,
    ) -> Result<FifoTurn<'a, R, N, CAPACITY, B>, W::Error> {
        let Self { fifo, ticket } = self;
        ticket.wait_until(strategy, |ticket| fifo.admit(ticket, request))
    }

    /// Keeps the number out without a ticket, for its object's `ticket_from_raw`.
    #[must_use = "the line stops at this number unless it becomes a ticket again"]
    pub fn into_raw(self) -> N {
        self.ticket.into_raw()
    }
}

impl<'a, R: Resource<Request = ()>, N: Number, const CAPACITY: usize, B: Bell>
    FifoTicket<'a, R, N, CAPACITY, B>
{
    /// The turn if this ticket is at the front and there is room.
    ///
    /// # Errors
    ///
    /// The same ticket, which keeps its place, if it cannot enter yet.
    #[inline]
    pub fn may_proceed(self) -> Result<FifoTurn<'a, R, N, CAPACITY, B>, Self> {
        self.may_proceed_with(())
    }

    /// Waits to be admitted.
    ///
    /// # Errors
    ///
    /// The strategy's, if it gives up. The number is then given back.
    #[inline]
    pub fn wait<W: Wait<B>>(
        self,
        strategy: W,
    ) -> Result<FifoTurn<'a, R, N, CAPACITY, B>, W::Error> {
        self.wait_with((), strategy)
    }
}

impl<R: Resource, N: Number, const CAPACITY: usize, B: Bell> FifoTurn<'_, R, N, CAPACITY, B> {
    /// Leaves the resource, as dropping the turn does.
    #[inline]
    pub fn am_done(self) {}

    /// Stays inside without a `FifoTurn`, for its object's `turn_from_raw`. Returns the request.
    pub fn into_raw(self) -> R::Request {
        mem::ManuallyDrop::new(self).request
    }
}

impl<R: Resource, N: Number, const CAPACITY: usize, B: Bell> Drop
    for FifoTurn<'_, R, N, CAPACITY, B>
{
    #[inline]
    fn drop(&mut self) {
        // SAFETY: a turn stands for one successful `try_enter` with this request, and drops once.
        unsafe { self.fifo.resource.leave(self.request) };
        // Killed before this: there is room, but a sleeping front is not told.
        self.fifo.wake_front();
    }
}

impl<R: fmt::Debug, N: Number, const CAPACITY: usize, B: Bell> fmt::Debug
    for Fifo<R, N, CAPACITY, B>
{
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        out.debug_struct("Fifo")
            .field("resource", &self.resource)
            .field("dispenser", &self.dispenser)
            .finish()
    }
}

impl<R, N: Number, const CAPACITY: usize, B: Bell> fmt::Debug
    for FifoTicket<'_, R, N, CAPACITY, B>
{
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        out.debug_tuple("FifoTicket")
            .field(&self.ticket.number())
            .finish()
    }
}

impl<R: Resource, N: Number, const CAPACITY: usize, B: Bell> fmt::Debug
    for FifoTurn<'_, R, N, CAPACITY, B>
{
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        out.debug_struct("FifoTurn").finish_non_exhaustive()
    }
}

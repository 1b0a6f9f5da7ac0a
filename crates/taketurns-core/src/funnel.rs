//! A fair counting semaphore: [`Fifo`] over a count.

use core::fmt;

use crate::seam::Ordering::{self, Acquire, Release};
use crate::seam::constructor;
use crate::value::{join, split, widen, wrap};
use crate::{Bell, Error, Fifo, FifoTicket, FifoTurn, NoBell, Number, Resource, Shareable, Word};

/// Lets at most `width` users in. They are admitted in the order of their numbers and leave in any.
///
/// The width can change while it runs, from 0 up to `N::MAX`. A user that never leaves costs only
/// its own place. `CAPACITY` limits the waiters, not the holders. All-zero bytes are a funnel of
/// width 0, which admits nobody until it is widened.
///
/// ```
/// use taketurns_core::{Error, Funnel};
///
/// static GPUS: Funnel<u8> = Funnel::new(1);
///
/// let first = GPUS.may_proceed_immediately().unwrap();
/// let ticket = GPUS.take_a_number()?.may_proceed().unwrap_err(); // Full.
///
/// GPUS.widen()?;
/// let second = ticket.may_proceed().unwrap();
/// assert_eq!(GPUS.narrow(), Err(Error::NoFreePlace));
///
/// first.am_done();
/// GPUS.narrow()?;
/// assert_eq!((GPUS.width(), GPUS.inside()), (1, 1));
/// # Ok::<(), Error>(())
/// ```
#[derive(Debug, Default, Shareable)]
#[repr(C)]
#[doc(alias("semaphore"))]
pub struct Funnel<N: Number, const CAPACITY: usize = 32, B: Bell = NoBell> {
    fifo: Fifo<FunnelRoom<N>, N, CAPACITY, B>,
}

impl<N: Number, const CAPACITY: usize, B: Bell> Funnel<N, CAPACITY, B> {
    constructor! {
        /// An empty funnel of this width.
        pub const fn new(width: N) -> Self {
            let places = Word::new(join::<N>(widen(width) as u64, 0));
            Self { fifo: Fifo::new(FunnelRoom { places }) }
        }
    }

    /// Joins the end of the line.
    ///
    /// # Errors
    ///
    /// [`Error::TooManyNumbers`] while `CAPACITY` numbers are out.
    #[inline]
    pub fn take_a_number(&self) -> Result<FifoTicket<'_, FunnelRoom<N>, N, CAPACITY, B>, Error> {
        self.fifo.take_a_number()
    }

    /// Enters if a place is free and nobody waits. Otherwise it leaves no trace.
    #[inline]
    pub fn may_proceed_immediately(&self) -> Option<FifoTurn<'_, FunnelRoom<N>, N, CAPACITY, B>> {
        self.fifo.may_proceed_immediately()
    }

    /// How many may be inside at once.
    pub fn width(&self) -> N {
        self.fifo.resource().read().0
    }

    /// How many are inside at this moment.
    pub fn inside(&self) -> N {
        self.fifo.resource().read().1
    }

    /// How many numbers count against the capacity at this moment.
    pub fn numbers_out(&self) -> usize {
        self.fifo.numbers_out()
    }

    /// Adds a place, and returns the width it found.
    ///
    /// # Errors
    ///
    /// [`Error::WidthAtMaximum`] at `N::MAX`.
    pub fn widen(&self) -> Result<N, Error> {
        // Release: publishes whatever the new place stands for to the Acquire in `try_enter`.
        let found = self.fifo.resource().change(Release, |width, inside| {
            (width < N::HIGHEST as u64).then(|| (width + 1, inside))
        });
        let width = found.ok_or(Error::WidthAtMaximum)?;
        // Killed before this: there is room, but a sleeping front is not told.
        self.fifo.wake_front();
        Ok(width)
    }

    /// Removes a free place, and returns the width it found.
    ///
    /// # Errors
    ///
    /// [`Error::NoFreePlace`] if every place is taken.
    pub fn narrow(&self) -> Result<N, Error> {
        // Acquire: pairs with the Release in `leave`, as an entry does.
        let found = self.fifo.resource().change(Acquire, |width, inside| {
            (inside < width).then(|| (width - 1, inside))
        });
        found.ok_or(Error::NoFreePlace)
    }

    /// The ticket that [`FifoTicket::into_raw`] turned into `number`, perhaps in another process.
    ///
    /// # Safety
    ///
    /// `number` came from a ticket of this funnel and has not been turned back since.
    pub unsafe fn ticket_from_raw(
        &self,
        number: N,
    ) -> FifoTicket<'_, FunnelRoom<N>, N, CAPACITY, B> {
        // SAFETY: the caller's promise.
        unsafe { self.fifo.ticket_from_raw(number) }
    }

    /// A turn that [`FifoTurn::into_raw`] left inside, perhaps in another process.
    ///
    /// # Safety
    ///
    /// Each call must match one earlier `into_raw` of a turn of this funnel.
    pub unsafe fn turn_from_raw(&self) -> FifoTurn<'_, FunnelRoom<N>, N, CAPACITY, B> {
        // SAFETY: the caller's promise.
        unsafe { self.fifo.turn_from_raw(()) }
    }
}

/// The [`Resource`] behind a [`Funnel`]: a width, and a count of those inside.
///
/// ```
/// use taketurns_core::{FifoTurn, Funnel, FunnelRoom};
///
/// static GPUS: Funnel<u8> = Funnel::new(2);
/// let turn: Option<FifoTurn<'static, FunnelRoom<u8>, u8>> = GPUS.may_proceed_immediately();
/// ```
#[derive(Default, Shareable)]
#[repr(C)]
pub struct FunnelRoom<N: Number> {
    /// The width in the low bits and the count above it. In one word they always agree, whoever is
    /// killed; a killed holder's place just stays taken.
    places: Word<N::Pair>,
}

impl<N: Number> FunnelRoom<N> {
    /// The width and the count.
    fn read(&self) -> (N, N) {
        let (width, inside) = split::<N>(self.places.read());
        (wrap(width.into()), wrap(inside.into()))
    }

    /// Changes width and count in one step and returns the width it found, unless `change` refuses.
    #[inline]
    fn change(
        &self,
        order: Ordering,
        change: impl Fn(u64, u64) -> Option<(u64, u64)>,
    ) -> Option<N> {
        let found = self.places.update(order, |places| {
            let (width, inside) = split::<N>(places);
            change(width, inside).map(|(width, inside)| join::<N>(width, inside))
        });
        Some(wrap(split::<N>(found.ok()?).0.into()))
    }
}

impl<N: Number> Resource for FunnelRoom<N> {
    type Request = ();

    #[inline]
    fn try_enter(&self, (): ()) -> bool {
        // Acquire: pairs with the Release in `leave` and in `widen`.
        self.change(Acquire, |width, inside| {
            (inside < width).then(|| (width, inside + 1))
        })
        .is_some()
    }

    #[inline]
    unsafe fn leave(&self, (): ()) {
        // Release: publishes the turn's work to the Acquire in `try_enter` and in `narrow`.
        self.change(Release, |width, inside| {
            Some((width, inside.checked_sub(1)?))
        });
    }
}

impl<N: Number> fmt::Debug for FunnelRoom<N> {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        let (width, inside) = self.read();
        out.debug_struct("FunnelRoom")
            .field("width", &width)
            .field("inside", &inside)
            .finish()
    }
}

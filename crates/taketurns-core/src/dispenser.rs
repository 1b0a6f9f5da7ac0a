//! First come, first served, one at a time, with numbers that can be given back.
//!
//! Invariant: each number that is out has one *owner*. That is its ticket or turn, or its mark in
//! `given_back`, or the one call of `leave` that is dealing with it. Only the owner takes a number
//! out of the queue, and only at one of its ends. The module `line` explains queue and leader.

use core::{fmt, mem};

use crate::line::{Line, Stamp};
use crate::seam::constructor;
use crate::shareable::zeroed;
use crate::value::Widest;
use crate::{Bell, Error, NoBell, Number, Shareable, Wait, Word};

/// A lock that serves its users one at a time, in the order in which they took a number.
///
/// At most `CAPACITY` numbers are out at once, the holder's included; it may be anything from 1 to
/// the range of `N` (256 for `u8`). Numbers start at 0 and wrap at the largest multiple of the
/// capacity in that range. All-zero bytes are a dispenser with no number out.
///
/// A turn sees everything that earlier turns did. To let waiters sleep, name a [`Bell`] as `B`.
///
/// ```
/// use taketurns_core::NumberDispenser;
///
/// static DESK: NumberDispenser<u8> = NumberDispenser::new();
///
/// let first = DESK.take_a_number()?;
/// let second = DESK.take_a_number()?;
/// let third = DESK.take_a_number()?;
/// assert!(first.may_proceed() && !second.may_proceed());
///
/// let turn = first.proceed().unwrap();
/// drop(second); // Gives its number back.
/// turn.am_done();
/// assert!(third.may_proceed());
/// # Ok::<(), taketurns_core::Error>(())
/// ```
#[derive(Shareable)]
#[repr(C)]
#[doc(alias("ticket lock", "fair mutex"))]
pub struct NumberDispenser<N: Number, const CAPACITY: usize = 32, B: Bell = NoBell> {
    /// A packed [`Line`]. Every access is `SeqCst`, and every write a compare-and-swap: the one in
    /// `leave` publishes a turn's work to the read in `may_proceed` or the write in `join`.
    line: Word<Widest>,
    /// The stamp of the last leader that has left. Only the leader writes it, so it only grows.
    left: Word<Stamp>,
    /// Puts `N` in the fingerprint.
    kind: [N; 0],
    bell: B,
    /// For each place, whether its number was given back and awaits removal from the line.
    given_back: [Word<bool>; CAPACITY],
}

/// A number of a [`NumberDispenser`] that has not had its turn.
///
/// Dropping it gives the number back and never waits. A number given back between two others counts
/// against the capacity until all before it, or all behind it, have gone.
///
/// ```
/// let desk = taketurns_core::NumberDispenser::<u8>::new();
/// let (first, second) = (desk.take_a_number()?, desk.take_a_number()?);
/// drop(first);
/// assert!(second.proceed().is_ok());
/// # Ok::<(), taketurns_core::Error>(())
/// ```
#[must_use = "dropping a ticket gives its number back"]
pub struct Ticket<'a, N: Number, const CAPACITY: usize = 32, B: Bell = NoBell> {
    dispenser: &'a NumberDispenser<N, CAPACITY, B>,
    number: N,
    /// Its stamp, if this is the leader.
    lead: Option<Stamp>,
}

/// The turn of one user of a [`NumberDispenser`]. Dropping it calls the next number.
///
/// ```
/// let desk = taketurns_core::NumberDispenser::<u8>::new();
/// let turn = desk.may_proceed_immediately().unwrap();
/// assert_eq!(turn.number(), 0);
/// turn.am_done();
/// ```
#[must_use = "dropping a turn ends it"]
pub struct Turn<'a, N: Number, const CAPACITY: usize = 32, B: Bell = NoBell>(
    Ticket<'a, N, CAPACITY, B>,
);

impl<N: Number, const CAPACITY: usize, B: Bell> NumberDispenser<N, CAPACITY, B> {
    constructor! {
        /// A dispenser with no number out. A capacity that `N` cannot hold does not compile.
        pub const fn new() -> Self {
            let _ = Line::<N, CAPACITY>::PERIOD;
            zeroed()
        }
    }

    /// Joins the end of the line.
    ///
    /// # Errors
    ///
    /// [`Error::TooManyNumbers`] while `CAPACITY` numbers are out.
    #[inline]
    pub fn take_a_number(&self) -> Result<Ticket<'_, N, CAPACITY, B>, Error> {
        self.take(CAPACITY).ok_or(Error::TooManyNumbers)
    }

    /// Enters if nobody is in or waiting. Otherwise it leaves no trace.
    ///
    /// ```
    /// let desk = taketurns_core::NumberDispenser::<u8>::new();
    /// let turn = desk.may_proceed_immediately();
    /// assert!(turn.is_some() && desk.may_proceed_immediately().is_none());
    /// ```
    #[inline]
    pub fn may_proceed_immediately(&self) -> Option<Turn<'_, N, CAPACITY, B>> {
        self.take(1).map(Turn)
    }

    /// How many numbers count against the capacity at this moment.
    #[inline]
    pub fn numbers_out(&self) -> usize {
        loop {
            // The line is read before `left`. If it is still the same afterwards, they agree.
            let word = self.line.read();
            let out = self.settle(word).out();
            if out == Line::<N, CAPACITY>::unpack(word).out() || self.line.read() == word {
                return out;
            }
        }
    }

    /// The ticket that [`Ticket::into_raw`] turned into `number`, perhaps in another process.
    ///
    /// ```
    /// let desk = taketurns_core::NumberDispenser::<u8>::new();
    /// let number: u8 = desk.take_a_number()?.into_raw();
    /// // SAFETY: the number is from this dispenser, and is used once.
    /// let ticket = unsafe { desk.ticket_from_raw(number) };
    /// assert!(ticket.may_proceed());
    /// # Ok::<(), taketurns_core::Error>(())
    /// ```
    ///
    /// # Safety
    ///
    /// `number` came from a ticket of this dispenser and has not been turned back since. Otherwise
    /// two users can be inside at once.
    pub unsafe fn ticket_from_raw(&self, number: N) -> Ticket<'_, N, CAPACITY, B> {
        let leader = self.line().leader().filter(|leader| leader.0 == number);
        self.ticket(number, leader.map(|(_, stamp)| stamp))
    }

    /// The turn that [`Turn::into_raw`] turned into `number`, perhaps in another process.
    ///
    /// # Safety
    ///
    /// `number` came from a turn of this dispenser and has not been turned back since.
    pub unsafe fn turn_from_raw(&self, number: N) -> Turn<'_, N, CAPACITY, B> {
        // SAFETY: the caller's promise, since a turn is a ticket that has been called.
        Turn(unsafe { self.ticket_from_raw(number) })
    }

    /// The number being served. The caller must be its holder, so that it stays the same.
    #[cfg(all(feature = "lock_api", not(loom)))]
    #[inline]
    pub(crate) fn served_number(&self) -> N {
        self.line().served_number()
    }

    /// Wakes the front after a change outside the line, such as in the resource that it waits for.
    #[inline]
    pub(crate) fn ring_front(&self) {
        self.bell.ring(|| self.line().served());
    }

    #[inline]
    fn ticket(&self, number: N, lead: Option<Stamp>) -> Ticket<'_, N, CAPACITY, B> {
        Ticket {
            dispenser: self,
            number,
            lead,
        }
    }

    #[inline]
    fn line(&self) -> Line<N, CAPACITY> {
        self.settle(self.line.read())
    }

    /// The line in `word`, without its leader if that has left. A leader that has not left yet was
    /// also there when `word` was read, so this never counts more numbers than were out then.
    #[inline]
    fn settle(&self, word: Widest) -> Line<N, CAPACITY> {
        let line = Line::unpack(word);
        match line.leader() {
            Some((_, stamp)) if self.left.read() >= stamp => line.settled(),
            _ => line,
        }
    }

    /// Applies `change` in one step, and returns the line before and after it. If the leader leaves
    /// meanwhile, it stays in the word for the next change to settle.
    #[inline]
    fn change_line(
        &self,
        change: impl Fn(Line<N, CAPACITY>) -> Option<Line<N, CAPACITY>>,
    ) -> Option<[Line<N, CAPACITY>; 2]> {
        let mut word = self.line.read();
        loop {
            let before = self.settle(word);
            let after = change(before)?;
            match self.line.compare_and_swap(word, after.pack()) {
                found if found == word => return Some([before, after]),
                found => word = found,
            }
        }
    }

    /// Takes a number if fewer than `limit` are out.
    #[inline]
    fn take(&self, limit: usize) -> Option<Ticket<'_, N, CAPACITY, B>> {
        // A line that equals `left` holds nothing but a leader that has left.
        let left = self.left.read();
        let (number, lead) = match Line::<N, CAPACITY>::leader_after(left) {
            // Killed after this line: the number has no owner, and the line stops there.
            Some((number, stamp)) if self.line.compare_and_swap(left, stamp) == left => {
                (number, Some(stamp))
            }
            _ => self.join(limit)?,
        };
        Some(self.ticket(number, lead))
    }

    /// As `take`, whatever the line holds. Returns the number, and its stamp if it leads.
    #[cold]
    fn join(&self, limit: usize) -> Option<(N, Option<Stamp>)> {
        // Killed after this line: the number has no owner, and the line stops when it gets there.
        let [before, after] = self.change_line(|line| line.extended(limit))?;
        let leader = after.leader().filter(|_| before.out() == 0);
        Some((before.next_number(), leader.map(|(_, stamp)| stamp)))
    }

    /// Disposes of the number at `place` in the queue, which the caller owns, and of any given-back
    /// numbers that this leaves at an end of the queue.
    ///
    /// One user marks a place and then looks at the line, while another shortens the line and then
    /// looks at the mark. All four steps are `SeqCst`, so at least one sees the other's write, and
    /// `adopt` picks exactly one.
    #[inline(never)]
    fn leave(&self, mut place: usize) {
        loop {
            // Killed after this line: the line has moved, but its new front is not woken, and if
            // that was given back the line stops there.
            let Some([before, after]) = self.change_line(|line| line.without(place)) else {
                if self.mark(place) {
                    return;
                }
                continue;
            };
            let called_next = before.front() == Some(place);
            let Some(exposed) = (if called_next {
                after.front()
            } else {
                after.back()
            }) else {
                return;
            };
            if !self.adopt(exposed) {
                // Ring even if there is a leader, since it may have just left and woken only the
                // old front.
                if called_next {
                    self.bell.ring(|| Some(exposed));
                }
                return;
            }
            // If this thread was delayed, the mark may be that of a later number with the same
            // place. The next round looks at the line afresh, and then simply marks it again.
            place = exposed;
        }
    }

    /// Leaves the caller's number for others to remove. Returns false if it has meanwhile reached an
    /// end of the queue and is still the caller's.
    #[cold]
    fn mark(&self, place: usize) -> bool {
        // Killed after this line: the number is given back, unless the line has just reached it.
        self.given_back[place].write(true);
        let line = Line::<N, CAPACITY>::unpack(self.line.read());
        line.without(place).is_none() || !self.adopt(place)
    }

    /// Makes the caller the owner of the number at `place`, if that was given back.
    #[inline]
    fn adopt(&self, place: usize) -> bool {
        // Killed after the swap: as after `take`.
        self.given_back[place].read() && self.given_back[place].test_and_unset()
    }
}

impl<'a, N: Number, const CAPACITY: usize, B: Bell> Ticket<'a, N, CAPACITY, B> {
    /// The number. One given back at the end of the line is handed out again.
    pub fn number(&self) -> N {
        self.number
    }

    /// Whether this number has been called. Once true, it stays true.
    #[inline]
    pub fn may_proceed(&self) -> bool {
        self.lead.is_some() || self.dispenser.line().served() == Some(self.place())
    }

    /// The turn if this number has been called.
    ///
    /// # Errors
    ///
    /// The same ticket, which keeps its place, if it cannot enter yet.
    #[inline]
    pub fn proceed(self) -> Result<Turn<'a, N, CAPACITY, B>, Self> {
        if self.may_proceed() {
            Ok(Turn(self))
        } else {
            Err(self)
        }
    }

    /// Waits until this number is called.
    ///
    /// # Errors
    ///
    /// The strategy's, if it gives up. The number is then given back.
    #[inline]
    pub fn wait<W: Wait<B>>(self, strategy: W) -> Result<Turn<'a, N, CAPACITY, B>, W::Error> {
        self.wait_until(strategy, Self::proceed)
    }

    /// Keeps the number out without a ticket, for [`NumberDispenser::ticket_from_raw`].
    #[must_use = "the line stops at this number unless it becomes a ticket again"]
    pub fn into_raw(self) -> N {
        mem::ManuallyDrop::new(self).number
    }

    /// Waits until `attempt` succeeds. Each time that it fails, it returns the ticket.
    #[inline]
    pub(crate) fn wait_until<T, W: Wait<B>>(
        self,
        strategy: W,
        attempt: impl Fn(Self) -> Result<T, Self>,
    ) -> Result<T, W::Error> {
        let (bell, place) = (&self.dispenser.bell, self.place());
        let mut waiting = Some(self);
        strategy.wait(bell, place, || {
            attempt(waiting.take()?)
                .map_err(|again| waiting = Some(again))
                .ok()
        })
    }

    fn place(&self) -> usize {
        Line::<N, CAPACITY>::place_of(self.number)
    }
}

impl<N: Number, const CAPACITY: usize, B: Bell> Drop for Ticket<'_, N, CAPACITY, B> {
    #[inline]
    fn drop(&mut self) {
        let Some(stamp) = self.lead else {
            return self.dispenser.leave(self.place());
        };
        // Release: publishes the turn's work to the reads of `left` in `take` and `settle`.
        // Killed after this line: the next number is called, but not woken.
        self.dispenser.left.release(stamp);
        self.dispenser.ring_front();
    }
}

impl<N: Number, const CAPACITY: usize, B: Bell> Turn<'_, N, CAPACITY, B> {
    /// The number being served.
    pub fn number(&self) -> N {
        self.0.number
    }

    /// Ends the turn and calls the next number, as dropping it does.
    #[inline]
    pub fn am_done(self) {}

    /// Stays inside without a `Turn`, for [`NumberDispenser::turn_from_raw`].
    #[must_use = "the turn never ends unless it becomes a `Turn` again"]
    pub fn into_raw(self) -> N {
        self.0.into_raw()
    }
}

impl<N: Number, const CAPACITY: usize, B: Bell> Default for NumberDispenser<N, CAPACITY, B> {
    fn default() -> Self {
        Self {
            line: Word::default(),
            left: Word::default(),
            kind: [],
            bell: B::default(),
            given_back: core::array::from_fn(|_| Word::default()),
        }
    }
}

impl<N: Number, const CAPACITY: usize, B: Bell> fmt::Debug for NumberDispenser<N, CAPACITY, B> {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        let line = self.line();
        out.debug_struct("NumberDispenser")
            .field("next", &line.next_number())
            .field("out", &line.out())
            .finish()
    }
}

impl<N: Number, const CAPACITY: usize, B: Bell> fmt::Debug for Ticket<'_, N, CAPACITY, B> {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        out.debug_tuple("Ticket").field(&self.number).finish()
    }
}

impl<N: Number, const CAPACITY: usize, B: Bell> fmt::Debug for Turn<'_, N, CAPACITY, B> {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        out.debug_tuple("Turn").field(&self.number()).finish()
    }
}

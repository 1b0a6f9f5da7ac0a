//! The arithmetic of a dispenser's line. It touches no shared memory.
//!
//! The numbers that are out are consecutive, and fall into two parts:
//!
//! - Whoever finds nothing out becomes the *leader*. It leaves without changing the line, by
//!   writing its [`Stamp`] to a second word; the next to change the line *settles* that. Numbers
//!   given back directly behind the leader go when it goes.
//! - All others are in the *queue*, which is changed only in the line's word, and only at its ends.
//!
//! So giving back never needs the leader's help, and the leader need not look for it when it leaves.
//!
//! Numbers are counted in far more bits than their type has, and no two leaders ever have the same
//! count: when it reaches its last lap it stays in that lap, and everybody joins the queue. There, a
//! compare-and-swap that meets the same word again meets the same state.

use core::marker::PhantomData;

use crate::Number;
use crate::value::{Widest, bits, cast, wrap};

/// The word of a line that holds a leader and nothing else. Later leaders have greater stamps. Zero
/// stands for a leader before number 0, which has left.
pub(crate) type Stamp = Widest;

/// Which numbers are out. From the lowest bit, its word holds `queued`, `ahead ^ 1` and `base`.
///
/// A number's *place* is its remainder by the capacity. No two numbers that are out share a place.
#[derive(Clone, Copy)]
pub(crate) struct Line<N, const CAPACITY: usize> {
    /// The count of the number after the leader's; without a leader, that of the queue's front.
    base: Widest,
    /// The leader and the numbers that go with it, or 0 without a leader.
    ahead: Widest,
    queued: Widest,
    number: PhantomData<N>,
}

impl<N: Number, const CAPACITY: usize> Line<N, CAPACITY> {
    /// Numbers wrap at a multiple of the capacity, so that places stay consecutive.
    pub(crate) const PERIOD: Widest = {
        let (range, capacity) = (N::HIGHEST + 1, CAPACITY as i128);
        assert!(capacity >= 1, "the capacity must be at least 1");
        assert!(
            capacity <= range,
            "the capacity exceeds the number type's range: use a larger type"
        );
        assert!(
            Self::QUEUED_BITS + bits::<N>() <= Widest::BITS,
            "the capacity does not fit in a word of this target: lower it"
        );
        (range - range % capacity) as Widest
    };

    const QUEUED_BITS: u32 = usize::BITS - CAPACITY.leading_zeros();
    /// With fewer than 40 bits for the count, it would soon reach its last lap, where nobody leads.
    const HAS_LEADERS: bool = 2 * Self::QUEUED_BITS + 40 <= Widest::BITS;
    const AHEAD_BITS: u32 = Self::QUEUED_BITS * Self::HAS_LEADERS as u32;
    const BASE_SHIFT: u32 = Self::QUEUED_BITS + Self::AHEAD_BITS;
    /// The count at which the last lap starts.
    const LAST_LAP: Widest = if Self::HAS_LEADERS {
        ((Widest::MAX >> Self::BASE_SHIFT) / Self::PERIOD - 1) * Self::PERIOD
    } else {
        0
    };

    fn new(base: Widest, ahead: Widest, queued: Widest) -> Self {
        Self {
            base,
            ahead,
            queued,
            number: PhantomData,
        }
    }

    pub(crate) fn unpack(word: Widest) -> Self {
        let ahead = (word >> Self::QUEUED_BITS ^ 1) & ((1 << Self::AHEAD_BITS) - 1);
        let queued = word & ((1 << Self::QUEUED_BITS) - 1);
        Self::new(word >> Self::BASE_SHIFT, ahead, queued)
    }

    pub(crate) fn pack(self) -> Widest {
        let ahead = (self.ahead ^ 1) & ((1 << Self::AHEAD_BITS) - 1);
        self.base << Self::BASE_SHIFT | ahead << Self::QUEUED_BITS | self.queued
    }

    /// The number and stamp of a leader who directly follows the one with `stamp`, if there can be one.
    #[inline]
    pub(crate) fn leader_after(stamp: Stamp) -> Option<(N, Stamp)> {
        (stamp < Self::LAST_LAP << Self::BASE_SHIFT).then(|| {
            let number = Self::number(stamp >> Self::BASE_SHIFT);
            (number, stamp + (1 << Self::BASE_SHIFT))
        })
    }

    pub(crate) fn place_of(number: N) -> usize {
        cast::<N, u32>(number) as usize % CAPACITY
    }

    fn number(count: Widest) -> N {
        wrap((count % Self::PERIOD).into())
    }

    /// The count of the queue's front.
    fn first(self) -> Widest {
        self.base + self.ahead.saturating_sub(1)
    }

    pub(crate) fn out(self) -> usize {
        (self.ahead + self.queued) as usize
    }

    pub(crate) fn next_number(self) -> N {
        Self::number(self.first() + self.queued)
    }

    /// The leader's number and stamp, if there is one.
    pub(crate) fn leader(self) -> Option<(N, Stamp)> {
        (self.ahead > 0).then(|| {
            let number = Self::number(self.base + Self::PERIOD - 1);
            (number, self.base << Self::BASE_SHIFT)
        })
    }

    /// The number being served. One must be out.
    #[cfg(all(feature = "lock_api", not(loom)))]
    pub(crate) fn served_number(self) -> N {
        (self.leader()).map_or(Self::number(self.first()), |(number, _)| number)
    }

    /// The place of the number being served, if any is out.
    pub(crate) fn served(self) -> Option<usize> {
        let leader = self.leader().map(|(number, _)| Self::place_of(number));
        leader.or(self.front())
    }

    /// The place of the queue's first number, if it has any.
    pub(crate) fn front(self) -> Option<usize> {
        (self.queued > 0).then(|| Self::place_of(Self::number(self.first())))
    }

    /// The place of the queue's last number, if it has any.
    pub(crate) fn back(self) -> Option<usize> {
        (self.queued > 0).then(|| Self::place_of(Self::number(self.first() + self.queued - 1)))
    }

    /// The line once its leader has left.
    pub(crate) fn settled(self) -> Self {
        Self::new(self.first(), 0, self.queued)
    }

    /// The line with the next number taken, if fewer than `limit` are out.
    pub(crate) fn extended(self, limit: usize) -> Option<Self> {
        if self.out() == 0 && self.base < Self::LAST_LAP {
            Some(Self::new(self.base + 1, 1, 0))
        } else {
            (self.out() < limit).then(|| Self::new(self.base, self.ahead, self.queued + 1))
        }
    }

    /// The line without the number at `place`, if that is at one of the queue's ends.
    pub(crate) fn without(self, place: usize) -> Option<Self> {
        let (base, ahead) = if self.front() != Some(place) {
            (self.back() == Some(place)).then_some((self.base, self.ahead))?
        } else if self.ahead > 0 {
            // With nobody behind them, the numbers given back after the leader's are free again.
            (self.base, if self.queued > 1 { self.ahead + 1 } else { 1 })
        } else if self.base + 1 == Self::LAST_LAP + Self::PERIOD {
            (Self::LAST_LAP, 0)
        } else {
            (self.base + 1, 0)
        };
        Some(Self::new(base, ahead, self.queued - 1))
    }
}

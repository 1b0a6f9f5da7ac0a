//! The arithmetic of a dispenser's line. It touches no shared memory.

use core::marker::PhantomData;

use crate::Number;
use crate::value::sealed::Range;
use crate::value::{bits, cast, join, split, wrap};

/// Which numbers are out: `out` consecutive ones, starting at `serving`.
///
/// Both live in one word, so a reader never sees one without the other, and a compare-and-swap that
/// meets the same word again after the numbers have wrapped meets the same state.
///
/// A number's *place* is its remainder by the capacity. No two numbers that are out share a place.
#[derive(Clone, Copy)]
pub(crate) struct Line<N, const CAPACITY: usize> {
    serving: u64,
    out: u64,
    number: PhantomData<N>,
}

impl<N: Number, const CAPACITY: usize> Line<N, CAPACITY> {
    /// Numbers wrap at a multiple of the capacity, so that places stay consecutive.
    pub(crate) const PERIOD: u64 = {
        let (range, capacity) = (N::HIGHEST + 1, CAPACITY as i128);
        assert!(capacity >= 1, "the capacity must be at least 1");
        assert!(
            capacity <= range,
            "the capacity exceeds the number type's range: use a larger type"
        );
        assert!(
            capacity <= N::Pair::HIGHEST >> bits::<N>(),
            "the capacity does not fit in a word of this target: lower it"
        );
        (range - range % capacity) as u64
    };

    fn new(serving: u64, out: u64) -> Self {
        Self {
            serving,
            out,
            number: PhantomData,
        }
    }

    pub(crate) fn unpack(word: N::Pair) -> Self {
        let (serving, out) = split::<N>(word);
        Self::new(serving, out)
    }

    pub(crate) fn pack(self) -> N::Pair {
        join::<N>(self.serving, self.out)
    }

    pub(crate) fn place_of(number: N) -> usize {
        cast::<N, u32>(number) as usize % CAPACITY
    }

    pub(crate) fn out(self) -> usize {
        self.out as usize
    }

    /// The number `distance` behind the one being served.
    fn number(self, distance: u64) -> N {
        wrap(((self.serving + distance) % Self::PERIOD).into())
    }

    pub(crate) fn next_number(self) -> N {
        self.number(self.out)
    }

    /// The place of the number being served, if any is out.
    pub(crate) fn front(self) -> Option<usize> {
        (self.out > 0).then(|| Self::place_of(self.number(0)))
    }

    /// The place of the number taken last, if any is out.
    pub(crate) fn back(self) -> Option<usize> {
        (self.out > 0).then(|| Self::place_of(self.number(self.out - 1)))
    }

    /// The line with the next number taken, if fewer than `limit` are out.
    pub(crate) fn extended(self, limit: usize) -> Option<Self> {
        (self.out < limit as u64).then(|| Self::new(self.serving, self.out + 1))
    }

    /// The line without the number at `place`, if that is at one of its ends.
    pub(crate) fn without(self, place: usize) -> Option<Self> {
        if self.front() == Some(place) {
            Some(Self::new((self.serving + 1) % Self::PERIOD, self.out - 1))
        } else if self.back() == Some(place) {
            Some(Self::new(self.serving, self.out - 1))
        } else {
            None
        }
    }
}

//! The name that a process writes on everything it claims.

/// Stands for one handle's use of one file by one process.
///
/// Every word that contains an identity is an aligned `u64` with the identity in its top 30 bits.
/// That lets an opener search a whole file for one without knowing what the file holds.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub(crate) struct Identity(u64);

impl Identity {
    const SHIFT: u32 = 34;
    /// How many there are: 1 up to and including this.
    pub(crate) const COUNT: u64 = u64::MAX >> Self::SHIFT;
    /// What free words contain. It is never alive.
    pub(crate) const NOBODY: Self = Self(0);

    /// The identity given out after `earlier` others.
    pub(crate) fn nth(earlier: u64) -> Self {
        Self((earlier % Self::COUNT + 1) << Self::SHIFT)
    }

    /// The identity in `word`.
    #[inline]
    pub(crate) fn of(word: u64) -> Self {
        Self(word & (u64::MAX << Self::SHIFT))
    }

    /// A word that contains this identity and nothing else.
    #[inline]
    pub(crate) fn word(self) -> u64 {
        self.0
    }

    /// The byte of the file that its token locks.
    pub(crate) fn byte(self) -> u32 {
        (self.0 >> Self::SHIFT) as u32
    }
}

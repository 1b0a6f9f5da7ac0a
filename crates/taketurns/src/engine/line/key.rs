//! A place's key: its waiter's number, and two flags.

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) struct Key(pub(super) u64);

impl Key {
    /// Clear while the waiter is passed, and while it leaves.
    const PRESENT: u64 = 1;
    /// Set if the waiter has no patience left.
    const STRICT: u64 = 2;

    pub(super) fn new(number: u64, strict: bool) -> Self {
        let key = Self((number << 2) | Self::PRESENT);
        if strict { key.strict() } else { key }
    }

    pub(super) fn number(self) -> u64 {
        self.0 >> 2
    }

    /// Numbers start at 1, so that a passed waiter's key is never mistaken for a free one.
    pub(super) fn is_taken(self) -> bool {
        self.0 != 0
    }

    pub(super) fn is_present(self) -> bool {
        self.0 & Self::PRESENT != 0
    }

    pub(super) fn is_strict(self) -> bool {
        self.0 & Self::STRICT != 0
    }

    pub(super) fn strict(self) -> Self {
        Self(self.0 | Self::STRICT)
    }

    pub(super) fn absent(self) -> Self {
        Self(self.0 & !Self::PRESENT)
    }
}

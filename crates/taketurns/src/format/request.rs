//! What a turn is asked for.

/// How a turn shares the gate.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum Mode {
    /// Overlaps no other turn.
    Exclusive,
    /// Weighs nothing, and conflicts only with an exclusive turn.
    Shared,
    /// Takes this many permits of the gate's width.
    Permits(u32),
}

/// A request for a turn at a [`Gate`](crate::Gate).
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[must_use]
pub struct Request {
    // Not a `Mode`, so that the whole request fits in a register.
    exclusive: bool,
    counted: bool,
    permits: u32,
    pub(crate) slots: bool,
    pub(crate) timed: bool,
}

impl Request {
    /// A turn that overlaps no other. On a semaphore, this drains it.
    #[inline]
    pub const fn exclusive() -> Self {
        Self::new(Mode::Exclusive)
    }

    /// A turn that overlaps any but an exclusive one, whatever the width.
    #[inline]
    pub const fn shared() -> Self {
        Self::new(Mode::Shared)
    }

    /// A turn with `count` permits, granted all at once.
    #[inline]
    pub const fn permits(count: u32) -> Self {
        Self::new(Mode::Permits(count))
    }

    #[inline]
    pub(crate) const fn new(mode: Mode) -> Self {
        Self {
            exclusive: matches!(mode, Mode::Exclusive),
            counted: matches!(mode, Mode::Permits(_)),
            permits: if let Mode::Permits(count) = mode {
                count
            } else {
                0
            },
            slots: false,
            timed: false,
        }
    }

    #[inline(always)]
    pub(crate) const fn mode(self) -> Mode {
        match (self.exclusive, self.counted) {
            (true, _) => Mode::Exclusive,
            (_, true) => Mode::Permits(self.permits),
            _ => Mode::Shared,
        }
    }

    /// Also asks for one slot number per permit: see [`Turn::slots`](crate::Turn::slots).
    ///
    /// The gate may be at most 1,024 wide. Without permits this does nothing.
    pub const fn with_slots(mut self) -> Self {
        self.slots = self.counted;
        self
    }

    /// Reads the clock at the grant, so that [`Status`](crate::Status) shows the turn's age.
    pub const fn timed(mut self) -> Self {
        self.timed = true;
        self
    }
}

//! Switches: one byte that is up or down.

use crate::seam::Ordering::{AcqRel, Acquire};
use crate::seam::{AtomicU8, constructor};
use crate::shareable::zeroed;
use crate::{Bell, NoBell, Shareable, Spin, Wait};

const DOWN: u8 = 0;
const UP: u8 = 1;

/// One byte that is up or down, and tells each caller whether it was the one who moved it.
///
/// It needs only swap from the processor, and serves as a try-lock: whoever moves it sees all that
/// earlier movers did before their moves. All-zero bytes are down.
///
/// ```
/// use taketurns_core::BinarySwitch;
///
/// static BUSY: BinarySwitch = BinarySwitch::down();
///
/// assert!(BUSY.set_to_up()); // Locked.
/// assert!(!BUSY.set_to_up()); // Anybody else is refused.
/// assert!(BUSY.set_to_down());
/// ```
#[derive(Debug, Default, Shareable)]
#[repr(C)]
pub struct BinarySwitch {
    /// Anything but `DOWN` is up.
    position: AtomicU8,
}

impl BinarySwitch {
    constructor! {
        /// A switch that is down.
        pub const fn down() -> Self {
            Self { position: AtomicU8::new(DOWN) }
        }
    }

    constructor! {
        /// A switch that is up.
        pub const fn up() -> Self {
            Self { position: AtomicU8::new(UP) }
        }
    }

    /// Whether it is up. Another user may move it at any moment.
    #[inline]
    pub fn is_up(&self) -> bool {
        // Acquire: pairs with the swap that left it in this position.
        self.position.load(Acquire) != DOWN
    }

    /// Leaves it up, and returns whether this call moved it.
    #[inline]
    #[must_use = "the switch may have been up already"]
    pub fn set_to_up(&self) -> bool {
        // AcqRel, here and in `set_to_down`: the two pair with each other, and either position may
        // stand for "locked". Killed after this line: the switch stays where it was put.
        self.position.swap(UP, AcqRel) == DOWN
    }

    /// Leaves it down, and returns whether this call moved it.
    #[inline]
    pub fn set_to_down(&self) -> bool {
        self.position.swap(DOWN, AcqRel) != DOWN
    }
}

/// A [`BinarySwitch`] for which one can wait: the smallest lock.
///
/// Waiters are served in no order, so one can starve. All-zero bytes are down.
///
/// ```
/// use taketurns_core::WaitingSwitch;
///
/// static LOCK: WaitingSwitch = WaitingSwitch::up();
///
/// let waiter = std::thread::spawn(|| LOCK.wait_for_up());
/// LOCK.set_to_down();
/// waiter.join().unwrap();
/// assert!(LOCK.is_up()); // The waiter has moved it up again.
/// ```
#[derive(Debug, Default, Shareable)]
#[repr(C)]
#[doc(alias("spinlock"))]
pub struct WaitingSwitch<B: Bell = NoBell> {
    switch: BinarySwitch,
    bell: B,
}

impl<B: Bell> WaitingSwitch<B> {
    /// There is no line, so all wait for the same place.
    const PLACE: usize = 0;

    constructor! {
        /// A switch that is down.
        pub const fn down() -> Self {
            zeroed()
        }
    }

    constructor! {
        /// A switch that is up.
        pub const fn up() -> Self {
            Self { switch: BinarySwitch::up(), bell: zeroed() }
        }
    }

    /// Whether it is up. Another user may move it at any moment.
    #[inline]
    pub fn is_up(&self) -> bool {
        self.switch.is_up()
    }

    /// Leaves it up, and returns whether this call moved it.
    #[inline]
    #[must_use = "the switch may have been up already"]
    pub fn set_to_up(&self) -> bool {
        self.switch.set_to_up()
    }

    /// Leaves it down, and returns whether this call moved it.
    #[inline]
    pub fn set_to_down(&self) -> bool {
        let moved = self.switch.set_to_down();
        // Killed before this: the switch is down, and sleepers stay asleep until it is next put down.
        self.bell.ring(|| Some(Self::PLACE));
        moved
    }

    /// Spins until this caller has moved it up.
    #[inline]
    pub fn wait_for_up(&self) {
        let Ok(()) = self.wait_for_up_with(Spin);
    }

    /// Waits until this caller has moved it up.
    ///
    /// # Errors
    ///
    /// The strategy's, if it gives up.
    #[inline]
    pub fn wait_for_up_with<W: Wait<B>>(&self, strategy: W) -> Result<(), W::Error> {
        // Looking first keeps waiters from taking the cache line away from the holder.
        let poll = || (!self.is_up() && self.set_to_up()).then_some(());
        strategy.wait(&self.bell, Self::PLACE, poll)
    }
}

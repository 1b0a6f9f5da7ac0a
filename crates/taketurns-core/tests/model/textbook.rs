//! The primitives as textbooks give them, each correct for one user at a time.

use taketurns_core::{BinarySwitch, BoundedCounter, Word};

#[derive(Default)]
pub struct Dispenser {
    next: Word<u8>,
    serving: Word<u8>,
}

impl Dispenser {
    pub fn take_a_number(&self) -> Option<u8> {
        loop {
            let next = self.next.read();
            if self.serving.read().wrapping_sub(next) == 1 {
                return None;
            }
            if self.advance_next(next) {
                return Some(next);
            }
        }
    }

    pub fn may_proceed_immediately(&self) -> bool {
        self.advance_next(self.serving.read())
    }

    pub fn am_done(&self) {
        self.serving.fetch_increment();
    }

    fn advance_next(&self, from: u8) -> bool {
        self.next.compare_and_swap(from, from.wrapping_add(1)) == from
    }
}

/// The shared half of a shared/exclusive lock.
#[derive(Default)]
pub struct SeLock {
    exclusive: BinarySwitch,
    sharers: Word<u8>,
}

impl SeLock {
    pub fn try_shared(&self) -> bool {
        let passed = self.exclusive.set_to_up();
        if passed {
            self.sharers.fetch_increment();
            self.exclusive.set_to_down();
        }
        passed
    }
}

#[derive(Default)]
pub struct Funnel {
    dispenser: Dispenser,
    width: BoundedCounter<u8>,
    free: BoundedCounter<u8>,
}

impl Funnel {
    pub fn new(width: u8) -> Self {
        let funnel = Self::default();
        (0..width).for_each(|_| funnel.widen());
        funnel
    }

    pub fn may_proceed_immediately(&self) -> bool {
        if !self.dispenser.may_proceed_immediately() {
            return false;
        }
        let entered = self.free.decrement().is_ok();
        self.dispenser.am_done();
        entered
    }

    pub fn width(&self) -> u8 {
        self.width.value()
    }

    pub fn widen(&self) {
        self.width.increment().unwrap();
        self.free.increment().unwrap();
    }

    pub fn narrow(&self) -> bool {
        self.free.decrement().is_ok() && self.width.decrement().is_ok()
    }
}

//! What a gate should do, said with two lists and no concurrency.

use taketurns::Mode;

#[derive(Clone, Copy, Debug)]
pub struct User {
    pub handle: usize,
    pub mode: Mode,
    pub patient: bool,
}

#[derive(Debug, Default)]
pub struct Model {
    pub width: u32,
    pub stated: Option<u32>,
    pub recovered: bool,
    pub deaths: u64,
    pub holders: Vec<User>,
    /// In the order of arrival.
    pub line: Vec<User>,
    /// Whether anybody has died holding or waiting, and so may not have been reclaimed yet.
    pub haunted: bool,
}

pub fn permits(mode: Mode) -> u32 {
    match mode {
        Mode::Permits(count) => count,
        _ => 0,
    }
}

impl Model {
    pub fn is_too_wide(&self, mode: Mode) -> bool {
        self.width != 0 && permits(mode) > self.width
    }

    fn has_space(&self, mode: Mode) -> bool {
        let held: u32 = self.holders.iter().map(|holder| permits(holder.mode)).sum();
        match mode {
            _ if self
                .holders
                .iter()
                .any(|holder| holder.mode == Mode::Exclusive) =>
            {
                false
            }
            Mode::Exclusive => self.holders.is_empty(),
            Mode::Permits(count) => held + count <= self.width,
            _ => true,
        }
    }

    /// A waiter that wants more than the width blocks nobody.
    fn counts(&self, waiter: &User) -> bool {
        permits(waiter.mode) <= self.width
    }

    pub fn front(&self) -> Option<usize> {
        self.line.iter().position(|waiter| self.counts(waiter))
    }

    pub fn is_turn_of(&self, waiter: usize) -> bool {
        self.front() == Some(waiter) && self.has_space(self.line[waiter].mode)
    }

    /// Whether a try succeeds. `None` where it may overtake patient waiters, but need not.
    pub fn grants_try(&self, mode: Mode) -> Option<bool> {
        let strict = || self.line.iter().filter(|waiter| !waiter.patient);
        if !self.has_space(mode) || strict().any(|waiter| self.counts(waiter)) {
            return Some(false);
        }
        (self.front().is_none() || (strict().count() == 0 && !self.haunted)).then_some(true)
    }

    pub fn state(&mut self, width: u32) {
        if self.stated.replace(width) != Some(width) && self.width != 0 {
            self.width = width;
        }
    }

    pub fn kill(&mut self, handle: usize) {
        for holder in self.holders.iter().filter(|holder| holder.handle == handle) {
            self.deaths += 1;
            self.recovered |= holder.mode == Mode::Exclusive;
        }
        for users in [&mut self.holders, &mut self.line] {
            self.haunted |= users.iter().any(|user| user.handle == handle);
            users.retain(|user| user.handle != handle);
        }
    }
}
